"""One-step transitions, with a target that the user writes."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import torch
from torch import Tensor

from tdprop_edu.deep.td.returns import Returns
from tdprop_edu.deep.td.rollout import as_tensor, move, to_device
from tdprop_edu.deep.td.samples import Samples
from tdprop_edu.errors import InputError


class Transitions(Samples):
    """v_i = Q(s_i, a_i) and G = target(Q(next_states)), on the device and in the dtype of `like`.

    The value of bootstrap state i is G_i itself, so `returns` gives it to sample i with weight 1.
    """

    def __init__(
        self,
        states: Any,
        actions: Any,
        next_states: Any,
        target: Callable[[Any], Any],
        like: Tensor,
    ) -> None:
        self.states = move(as_tensor(states), like.device, like.dtype)
        shape = tuple(self.states.shape)
        if not shape or shape[0] == 0:
            raise InputError(f"states must have a row for each sample, not shape {shape}")
        actions = _one_for_each("actions", as_tensor(actions), shape[0])
        if actions.is_floating_point():
            raise InputError(f"actions must be integers, not {actions.dtype}")
        super().__init__(to_device(actions.long(), like.device))

        if next_states is not None:
            next_states = move(as_tensor(next_states), like.device, like.dtype)
            if (found := tuple(next_states.shape)) != shape:
                raise InputError(f"next_states has shape {found}, but states has shape {shape}")
            self.states = torch.cat([self.states, next_states])
        if not callable(target):
            raise InputError(
                f"target must be a function of Q(next_states), not a {type(target).__name__}. "
                "If you have G already, pass lambda q_next: G"
            )
        self.target = target
        self.returns = _one_to_one(self.size, like.dtype, like.device)

    def targets(self, q: Tensor) -> tuple[Tensor, Tensor]:
        G = self.target(q.clone() if len(q) else None)  # a copy, since it may write `q[done] = 0`
        if G is None or isinstance(G, tuple):
            raise InputError(
                f"target must return G, not {'None' if G is None else 'a tuple'}. "
                "The largest action value is q_next.max(1).values"
            )
        G = G if isinstance(G, Tensor) else as_tensor(G)
        G = _one_for_each("the target's G", G, self.size).to(q)
        return G, G


@lru_cache(maxsize=16)
def _one_to_one(size: int, dtype: torch.dtype, device: torch.device) -> Returns:
    weights = torch.ones(size, 1, dtype=dtype, device=device)
    return Returns(weights.new_zeros(size), weights, torch.arange(size, device=device)[:, None])


def _one_for_each(name: str, values: Tensor, size: int) -> Tensor:
    """Take shape (size,) or (size, 1), and return the first."""
    if values.shape not in ((size,), (size, 1)):
        hint = ". Was a column broadcast against a row?" if values.shape == (size, size) else ""
        raise InputError(
            f"{name} must have shape ({size},) or ({size}, 1), one for each state, "
            f"not {tuple(values.shape)}{hint}"
        )
    return values.flatten()
