"""λ-returns, unrolled into rewards plus a weighted sum of bootstrap values.

The recursion is

    G_t = r_t + γ·(not terminated_t)·[(1−λ) V̄(s_{t+1}) + λ G_{t+1}],

where a return that cannot go on (the rollout is over, or a time limit struck) takes V̄ for G.
Unrolled, G_i = R_i + Σ_k w_ik V̄(s_ik) is linear in V̄, so the same weights give ∇G from ∇V̄.
"""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import embedding, embedding_bag

from tdprop_edu.deep.td.rollout import Rollout


@dataclass(frozen=True)
class Returns:
    """G_i = rewards[i] + Σ_k weights[i,k] · V̄(bootstrap state number rows[i,k])."""

    rewards: Tensor  # (samples,)
    weights: Tensor  # (samples, terms): one term if λ is 0 or 1, else n
    rows: Tensor  # (samples, terms)

    def __getitem__(self, samples: slice) -> "Returns":
        return Returns(self.rewards[samples], self.weights[samples], self.rows[samples])

    def bootstrap(self, x: Tensor) -> Tensor:
        """Σ_k w_ik x(s_ik): maps (bootstrap states, width) to (samples, width)."""
        # An "embedding bag" is a weighted sum of chosen rows, made in one pass over memory.
        rows, starts, weights = self._bags
        return embedding_bag(rows, x, starts, per_sample_weights=weights, mode="sum")

    def by_term(self, x: Tensor, weighted: bool = False) -> Tensor:
        """x(s_ik), or w_ik x(s_ik): maps (bootstrap states, width) to (terms, samples, width)."""
        chosen = embedding(self.rows, x)  # x[rows], but quicker
        return (chosen.mul_(self.weights.unsqueeze(2)) if weighted else chosen).transpose(0, 1)

    def targets(self, bootstrap_values: Tensor) -> Tensor:
        """G: maps V̄ of shape (bootstrap states,) to (samples,)."""
        return self.rewards + self.bootstrap(bootstrap_values[:, None]).squeeze(1)

    @cached_property
    def _bags(self) -> tuple[Tensor, Tensor, Tensor]:
        """Laid out once for all layers: in a small network that costs more than the sums do."""
        starts = torch.arange(0, self.rows.numel(), self.rows.shape[1], device=self.rows.device)
        return self.rows.flatten(), starts, self.weights.flatten()


def first_bootstrap_step(n: int, lam: float) -> int:
    """The first row of observations that a return bootstraps from: with λ = 1, only the last."""
    return n if lam == 1 else 1


def unroll(rollout: Rollout, final_rows: Tensor, gamma: float, lam: float) -> Returns:
    """Unroll the recursion. Sample i = t·envs + e is step t of environment e.

    The bootstrap states are numbered through `observations[first_bootstrap_step(n, lam):]` and
    then through the final observations, among which `final_rows` (n, envs) finds each step's own.
    """
    n, envs = rollout.rewards.shape
    dtype, device = rollout.rewards.dtype, rollout.rewards.device
    step = torch.arange(n, device=device)[:, None]
    goes_on = (~(rollout.terminated | rollout.truncated) & (step < n - 1)).to(dtype)

    # reach[t, u] = Π_{t ≤ j < u} γλ·goes_on_j is the weight of r_u in G_t, and 0 for u < t.
    t, u = step[:, None], step[None]
    carry = gamma * lam * goes_on.roll(1, dims=0)
    reach = torch.where(u > t, carry, 1.0).cumprod(dim=1) * (u >= t)
    rewards = (reach * rollout.rewards).sum(dim=1)
    weights = reach * gamma * ~rollout.terminated * (1 - lam * goes_on)

    # Step u leads to row u+1 of the observations, unless it was truncated.
    first = first_bootstrap_step(n, lam)
    successor = (step + 1 - first).clamp(min=0) * envs + torch.arange(envs, device=device)
    if rollout.final_observations is not None:
        successor = torch.where(rollout.truncated, (n + 1 - first) * envs + final_rows, successor)
    rows = successor.expand(n, n, envs)

    if lam in (0, 1):  # at most one weight of each return is not zero
        weights, term = weights.max(dim=1, keepdim=True)
        rows = rows.gather(1, term)
    return Returns(
        rewards.flatten(), weights.transpose(1, 2).flatten(0, 1), rows.transpose(1, 2).flatten(0, 1)
    )
