"""A Markov reward process: what is left of a decision problem once the policy is fixed."""

import copy
from collections.abc import Iterable, Sized
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from tdprop_edu.errors import InputError, check_number
from tdprop_edu.tabular.arrays import Array, distribution, finite_array
from tdprop_edu.tabular.visits import long_run_distribution, reachable

MAX_STATES = 5000
ROUNDING = 1e-12  # a row this near to 1 has no chance of ending


class MarkovRewardProcess:
    """Transitions, rewards and a discount. The arrays are read-only.

    Args:
        P: (states, states), over the non-terminal states. What a row lacks of 1 is the chance
            that the episode ends.
        r: (states,), the expected reward of a step from each state. Or (states, states + 1), the
            reward of each transition, with ending in the last column. Default: no rewards.
        gamma: the discount γ. It may be 1 if every state can reach an end.
        start: where episodes begin. Default: anywhere, with equal chance.
        names: one for each state. Default: 0, 1, 2, ...
        coordinates: (states, dimensions), where each state lies, for features and pictures.
    """

    def __init__(
        self,
        P: ArrayLike,
        r: ArrayLike | None = None,
        gamma: float = 0.99,
        *,
        start: ArrayLike | None = None,
        names: Iterable[object] | None = None,
        coordinates: ArrayLike | None = None,
    ) -> None:
        check_size(len(P) if isinstance(P, Sized) else 0)
        self.P = finite_array("P", P)
        if self.P.ndim != 2 or self.P.shape[0] != self.P.shape[1] or self.P.size == 0:
            raise InputError(f"P must be a square matrix, not of shape {self.P.shape}")
        self.num_states = n = len(self.P)
        self.names = tuple(map(str, range(n) if names is None else names))
        if len(self.names) != n:
            raise InputError(f"there are {n} states, but {len(self.names)} names")
        for name, row in zip(self.names, self.P, strict=True):
            check_probabilities(f"the row of state {name}", row)
        lack = 1 - self.P.sum(axis=1)
        self.ending = finite_array("ending", np.where(lack > ROUNDING, lack, 0))

        rewards = finite_array("r", np.zeros(n) if r is None else r)
        self.transition_rewards = rewards if rewards.shape == (n, n + 1) else None
        if self.transition_rewards is not None:
            rewards = np.einsum("ij,ij->i", self.P, rewards[:, :n]) + self.ending * rewards[:, n]
        self.r = finite_array("r", rewards, (n,))

        self.start = distribution("start", np.ones(n) if start is None else start, n)
        places = finite_array("coordinates", np.arange(n) if coordinates is None else coordinates)
        if places.shape[:1] != (n,):
            raise InputError(f"coordinates must have {n} rows, not shape {places.shape}")
        self.coordinates = places.reshape(n, -1)
        self._set_gamma(gamma)

    @property
    def gamma(self) -> float:
        """The discount γ. `with_gamma` gives the process under another."""
        return self._gamma

    def with_gamma(self, gamma: float) -> "MarkovRewardProcess":
        """The same process under another discount."""
        other = copy.copy(self)
        vars(other).pop("values", None)
        other._set_gamma(gamma)
        return other

    @cached_property
    def values(self) -> Array:
        """v = (I − γP)⁻¹ r."""
        v = np.linalg.solve(np.eye(self.num_states) - self.gamma * self.P, self.r)
        return finite_array("values", v + 0.0)  # adding zero turns −0 into 0

    @cached_property
    def visit_rates(self) -> Array:
        """μ: the long-run share of steps in each state, when each ending starts a new episode."""
        rates = long_run_distribution(self.P, self.ending, self.start)
        return finite_array("visit_rates", rates)

    def __repr__(self) -> str:
        return f"<MarkovRewardProcess: {self.num_states} states, gamma={self.gamma:g}>"

    def _set_gamma(self, gamma: float) -> None:
        check_number("gamma", gamma, 0, 1)
        if gamma == 1 and not (can_end := reachable(self.P.T, self.ending > 0)).all():
            stuck = np.flatnonzero(~can_end)
            state = stuck[self.P[stuck, stuck].argmax()]  # an absorbing state, if there is one
            raise InputError(
                f"gamma = 1 needs every state to reach an end, and state {self.names[state]} "
                "cannot. Use a smaller gamma, or give each terminal state a row of zeros"
            )
        self._gamma = float(gamma)


def check_size(count: int, what: str = "states") -> None:
    """Refuse a problem whose dense matrices would be too large. Call this before making them."""
    if count > MAX_STATES:
        raise InputError(f"{count:,} {what} are too many: the limit is {MAX_STATES:,}")


def check_probabilities(where: str, row: Array) -> None:
    """Require a row with no negative entry, and a sum of at most 1."""
    if row.min() < 0:
        raise InputError(f"{where} has the negative probability {row.min():g}")
    if row.sum() > 1 + ROUNDING:
        raise InputError(f"{where} sums to {row.sum():.13g}, which is above 1")
