"""The engines for a training loop of your own."""

from collections.abc import Callable, Iterable
from typing import Any
from weakref import WeakKeyDictionary

from torch import nn

from tdprop_edu.deep.engines.precision import own_modes
from tdprop_edu.deep.engines.selection import ENGINES, Choices, Engine
from tdprop_edu.deep.engines.statistics import TDStatistics
from tdprop_edu.deep.td.transitions import Transitions
from tdprop_edu.errors import InputError, check_choice

# Kept beside the model and not on it, so that it is copied, pickled and freed as ever.
_CHOICES: WeakKeyDictionary[nn.Module, Choices] = WeakKeyDictionary()


def td_statistics(
    model: nn.Module,
    states: Any,
    actions: Any,
    next_states: Any,
    target: Callable[[Any], Any],
    *,
    needs: Iterable[str] = ("h_squared",),
    engine: str = "auto",
) -> TDStatistics:
    """The statistics of any one-step TD error δ = G − Q(s, a), at the engines' speed.

        def target(q_next):
            return rewards + 0.99 * ~terminated * q_next.max(1).values

        statistics = td_statistics(model, states, actions, next_states, target)
        for parameter, gradient in statistics.grad.items():
            parameter.grad = gradient
        optimizer.step(h_squared=statistics.h_squared)

    The model's `.grad` is left alone. `no_grad` and autocast round the call are suspended.

    Args:
        model: maps a batch of states to (batch, actions).
        states: (N, ...), as a tensor, a NumPy array or a list. Integers, as in frames, stay so.
        actions: (N,) or (N, 1).
        next_states: like `states`, or None to save their forward pass. `target` then gets None.
        target: maps Q(next_states), (N, actions), to G, (N,) or (N, 1). h has G's gradient in it.
            If there is none, as with a target network, then h = ∇v²: TDprop is Gauss–Newton.
        needs: which of "h", "h_squared", "gauss_newton", "gauss_newton_squared" and
            "grad_squared" to compute, beside δ and the gradient.
        engine: "reference", "backpack", "fused", or "auto" for the fastest that is correct. Only
            the slow "reference" takes a G_i whose gradient comes other than through Q(s′_i).
    """
    check_choice("engine", engine, ENGINES)
    like = next((p for p in model.parameters() if p.requires_grad), None)
    if like is None:
        raise InputError("the model has no parameters to train")
    with own_modes(like.device):
        transitions = Transitions(states, actions, next_states, target, like)
        return Engine(model, engine, _CHOICES.setdefault(model, Choices()))(transitions, needs)
