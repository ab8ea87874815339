"""A Markov decision process, and the reward process that a policy makes of it."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from tdprop_edu.errors import InputError
from tdprop_edu.tabular.arrays import Array, distribution, finite_array
from tdprop_edu.tabular.process import MarkovRewardProcess, check_size

# (probability, next state or None if the episode ends, reward)
Outcome: TypeAlias = tuple[float, int | None, float]


class MarkovDecisionProcess:
    """States, actions, and what may follow each pair.

    Args:
        outcomes: `outcomes[s][a]` lists (probability, next state or None for an end, reward).
        start, names, coordinates: as for a MarkovRewardProcess.

    The outcomes are kept as three arrays of shape (states, actions, most outcomes): `chances`,
    `rewards` and `successors`, in which the number `num_states` stands for an end.
    """

    def __init__(
        self,
        outcomes: Sequence[Sequence[Sequence[Outcome]]],
        *,
        start: ArrayLike | None = None,
        names: Iterable[object] | None = None,
        coordinates: ArrayLike | None = None,
    ) -> None:
        check_size(n := len(outcomes))
        if len({len(actions) for actions in outcomes}) != 1 or not outcomes[0]:
            raise InputError("there must be a state, and each must have the same number of actions")
        self.num_states, self.num_actions = n, len(outcomes[0])
        most = max(len(listed) for actions in outcomes for listed in actions)
        table = np.zeros((n, self.num_actions, most, 3))
        for s, actions in enumerate(outcomes):
            for a, listed in enumerate(actions):
                for k, (chance, successor, reward) in enumerate(listed):
                    if successor is not None and successor not in range(n):
                        raise InputError(f"state {s}, action {a} leads to no state: {successor}")
                    table[s, a, k] = chance, n if successor is None else successor, reward
        finite_array("outcomes", table)
        self.chances = _normalised("the outcomes of (state, action)", table[..., 0])
        self.successors, self.rewards = table[..., 1].astype(np.intp), table[..., 2]
        self.start = distribution("start", np.ones(n) if start is None else start, n)
        self.names, self.coordinates = None if names is None else list(names), coordinates

    def process(self, policy: ArrayLike | None = None, gamma: float = 0.99) -> MarkovRewardProcess:
        """P(s′|s) = Σ_a π(a|s) P(s′|s,a), and the rewards to match.

        `policy` is a (states, actions) array of probabilities, one such row for all states, or
        one whole-number action for each state. The default is uniform.
        """
        n = self.num_states
        chances, payments = self._under(policy_matrix(policy, n, self.num_actions))
        rewards = np.divide(payments, chances, out=payments, where=chances > 0)
        return MarkovRewardProcess(
            chances[:, :n],
            rewards,
            gamma,
            start=self.start,
            names=self.names,
            coordinates=self.coordinates,
        )

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.num_states} states, {self.num_actions} actions>"

    def _under(self, policy: Array) -> tuple[Array, Array]:
        """Each transition's chance, and its chance times its reward, as (states, states + 1)."""
        n, joint = self.num_states, policy[..., None] * self.chances
        cells = (np.arange(n)[:, None, None] * (n + 1) + self.successors).ravel()
        chances = np.bincount(cells, joint.ravel(), n * (n + 1))
        payments = np.bincount(cells, (joint * self.rewards).ravel(), n * (n + 1))
        return chances.reshape(n, -1).astype(float), payments.reshape(n, -1).astype(float)


def policy_matrix(policy: ArrayLike | None, states: int, actions: int) -> Array:
    """π(a|s) as a (states, actions) array."""
    if policy is None:
        return np.full((states, actions), 1 / actions)
    pi = finite_array("policy", policy)
    if pi.shape == (states,) and np.asarray(policy).dtype.kind in "iu":
        if wrong := set(pi.tolist()) - set(range(actions)):
            raise InputError(f"the policy has action {min(wrong):g}, not one of 0 to {actions - 1}")
        return np.eye(actions)[pi.astype(int)]
    if pi.shape not in ((actions,), (states, actions)):
        raise InputError(
            f"a policy is ({states}, {actions}) or ({actions},) probabilities, or {states} whole "
            f"numbers; this one has shape {pi.shape}"
        )
    return _normalised("the policy in state", np.broadcast_to(pi, (states, actions)))


def _normalised(what: str, chances: Array) -> Array:
    totals = chances.sum(axis=-1)
    if (wrong := (np.abs(totals - 1) > 1e-6) | (chances < 0).any(axis=-1)).any():
        place = np.argwhere(wrong)[0].tolist()
        raise InputError(
            f"{what} {', '.join(map(str, place))} must be probabilities that sum to 1, "
            f"not {chances[tuple(place)].tolist()}"
        )
    return chances / totals[..., None]
