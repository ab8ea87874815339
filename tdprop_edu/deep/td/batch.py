"""A rollout laid out for one forward pass: the samples' states, then the bootstrap states."""

from contextlib import AbstractContextManager, nullcontext

import torch
from torch import Tensor

from tdprop_edu.deep.hardware.reuse import KnownConvolutions
from tdprop_edu.deep.td.policy import expected_value
from tdprop_edu.deep.td.returns import first_bootstrap_step, unroll
from tdprop_edu.deep.td.rollout import Rollout
from tdprop_edu.errors import InputError


class Batch:
    """`states[:size]` are predicted, and `states[size:]` are bootstrapped from.

    A state with both roles (when λ < 1) has a row for each. Every row then has one value, so one
    backward pass from the sum of the values gives every ∇v and every ∇V̄.
    """

    def __init__(self, rollout: Rollout, gamma: float, epsilon: float, lam: float) -> None:
        self.rollout, self.gamma, self.epsilon, self.lam = rollout, gamma, epsilon, lam
        self.actions = rollout.actions.flatten()
        self.size, self.shape = len(self.actions), rollout.actions.shape
        self.known_convolutions: list[list[Tensor]] = []  # by layer, of the samples' states
        finals, final_rows = rollout.final_states()
        self.returns = unroll(rollout, final_rows, gamma, lam)

        observations, n = rollout.observations, len(rollout.actions)
        first = first_bootstrap_step(n, lam)
        if first == n and len(finals) == 0:
            self.states = observations.flatten(0, 1)  # the usual case needs no copy
        else:
            parts = [observations[:n].flatten(0, 1), observations[first:].flatten(0, 1), finals]
            self.states = torch.cat(parts)

    def reusing_convolutions(self) -> AbstractContextManager[object]:
        """Wrap this round one forward pass that begins with the samples' states."""
        known = self.known_convolutions
        return KnownConvolutions(known) if known else nullcontext()

    def predictions(self, q: Tensor) -> Tensor:
        """v_i = Q(s_i, a_i), from the action values of the samples' states."""
        return q.gather(1, self.actions[:, None]).squeeze(1)

    def targets(self, q: Tensor) -> tuple[Tensor, Tensor]:
        """G without gradient, and V̄ with it, from the action values of the bootstrap states."""
        bootstrap_values = expected_value(q, self.epsilon)
        return self.returns.targets(bootstrap_values.detach()), bootstrap_values

    def check_action_values(self, q: object) -> None:
        """Refuse a model's output that is not one value for each of the actions taken."""
        if not isinstance(q, Tensor) or q.ndim != 2:
            found = f"shape {tuple(q.shape)}" if isinstance(q, Tensor) else f"a {type(q).__name__}"
            raise InputError(f"the model must return a tensor (batch, actions), not {found}")
        if self.actions.is_cpu:  # reading a tensor on a GPU would stall it
            for action in map(int, self.actions.aminmax()):
                if not 0 <= action < q.shape[1]:
                    raise InputError(
                        f"the rollout has action {action}, but the model's actions are "
                        f"0 to {q.shape[1] - 1}"
                    )
