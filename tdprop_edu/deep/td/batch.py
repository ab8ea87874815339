"""A rollout laid out for one forward pass: the samples' states, then the bootstrap states."""

import torch
from torch import Tensor

from tdprop_edu.deep.td.policy import expected_value
from tdprop_edu.deep.td.returns import first_bootstrap_step, unroll
from tdprop_edu.deep.td.rollout import Rollout
from tdprop_edu.deep.td.samples import Samples


class Batch(Samples):
    """Expected SARSA's samples. A state that is also bootstrapped from (λ < 1) has two rows."""

    def __init__(self, rollout: Rollout, gamma: float, epsilon: float, lam: float) -> None:
        self.rollout, self.gamma, self.epsilon, self.lam = rollout, gamma, epsilon, lam
        super().__init__(rollout.actions)
        finals, final_rows = rollout.final_states()
        self.returns = unroll(rollout, final_rows, gamma, lam)

        observations, n = rollout.observations, len(rollout.actions)
        first = first_bootstrap_step(n, lam)
        if first == n and len(finals) == 0:
            self.states = observations.flatten(0, 1)  # the usual case needs no copy
        else:
            parts = [observations[:n].flatten(0, 1), observations[first:].flatten(0, 1), finals]
            self.states = torch.cat(parts)

    def targets(self, q: Tensor) -> tuple[Tensor, Tensor]:
        """G without gradient, and V̄ with it, from the action values of the bootstrap states."""
        bootstrap_values = expected_value(q, self.epsilon)
        return self.returns.targets(bootstrap_values.detach()), bootstrap_values
