"""Tabular TD from samples, for every run and every step size at once."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from tdprop_edu.errors import check_choice
from tdprop_edu.tabular.arrays import Array, Indices, finite_array
from tdprop_edu.tabular.curves import LearningCurves, record, step_sizes
from tdprop_edu.tabular.experience import Experience
from tdprop_edu.tabular.inputs.labelled import by_state
from tdprop_edu.tabular.returns import check_return, td_system

METHODS = ("td", "jacobi", "learned-jacobi")


def learn(
    experience: Experience,
    method: str = "td",
    alphas: ArrayLike = 0.1,
    *,
    n: int = 1,
    lam: float | None = None,
    initial: ArrayLike | None = None,
    points: int = 51,
) -> LearningCurves:
    """v(s) ← v(s) + α·δ / d(s), with the error measured over all states alike.

    Args:
        experience: from `sample`.
        method: "td" has d = 1. "jacobi" has the true d = diag(H), which needs the model.
            "learned-jacobi" estimates it from how often each state has led back to itself.
        alphas: one step size or several.
        n, lam: the n-step return, or the λ-return by accumulating traces.
        initial: the values to begin with. Default: zeros.
        points: how many times the error is measured.
    """
    check_choice("method", method, METHODS)
    check_return(n, lam)
    process, alphas = experience.process, step_sizes(alphas)
    (steps, runs), size = experience.states.shape, process.num_states

    diagonal = _Diagonal(runs, size, is_learned=method == "learned-jacobi")
    if method == "jacobi":
        diagonal.d[:, :size] = td_system(process, n=n, lam=lam).H.diagonal()
    # One state's values under every α lie side by side. The extra state is the end, worth 0.
    v = np.zeros((runs, size + 1, len(alphas)))
    if initial is not None:
        initial = by_state("initial", initial, process.names)
        v[:, :size] = finite_array("initial", initial, (size,))[:, None]

    if lam is None:
        updates = _n_step(experience, v, alphas, None if method == "td" else diagonal, n)
    else:
        updates = _traces(experience, v, alphas, diagonal, lam)
    values = v[:, :size].swapaxes(1, 2)  # a view, which follows the updates

    def error(values: Array) -> Array:
        difference = values - process.values
        return np.sqrt(np.einsum("ras,ras->ra", difference, difference) / size)

    estimates, scale = (values for _ in updates), float(np.abs(process.values).max())
    return record(method, alphas, estimates, error, steps=steps, points=points, scale=scale)


class _Diagonal:
    """d(s) for each run. When learned, it is 1 − (discounted returns to s)/(visits to s + 1).

    The extra visit keeps d above zero while a state has done nothing but loop.
    """

    def __init__(self, runs: int, size: int, is_learned: bool) -> None:
        self.d, self._is_learned = np.ones((runs, size + 1)), is_learned
        self._visits, self._loops = np.ones(self.d.size), np.zeros(self.d.size)

    def observe(self, visited: Indices, returned_to: Indices, weight: Array) -> None:
        """Count one visit in each run, and a return of the given weight."""
        if self._is_learned:
            self._visits[visited] += 1
            self._loops[returned_to] += weight
            for rows in (visited, returned_to):
                self.d.flat[rows] = 1 - self._loops[rows] / self._visits[rows]


def _n_step(
    experience: Experience, v: Array, alphas: Array, diagonal: _Diagonal | None, n: int
) -> Iterator[None]:
    """δ = R + c·v(s′) − v(s). Yields before the first update, and after each."""
    table, offsets = _as_rows(v)
    R, c, last = experience.n_step_returns(n)
    every_alpha = np.tile(alphas, (len(v), 1))
    yield
    for s, s_last, R_t, c_t in zip(
        experience.states + offsets, last + offsets, R[..., None], c[..., None], strict=True
    ):
        value, delta = table.take(s, axis=0), table.take(s_last, axis=0)
        delta *= c_t
        delta += R_t
        delta -= value
        if diagonal is not None:
            diagonal.observe(s, s, c_t[:, 0] * (s == s_last))
            delta /= diagonal.d.take(s)[:, None]
        delta *= every_alpha
        table[s] = value + delta
        yield


def _traces(
    experience: Experience, v: Array, alphas: Array, diagonal: _Diagonal, lam: float
) -> Iterator[None]:
    """e ← γλe + 1[s], then v ← v + α·δ·e/d. Yields before the first update, and after each."""
    experience.require_trajectory()
    table, offsets = _as_rows(v)
    R, c, last = experience.n_step_returns(1)
    trace = np.zeros(v.shape[:2])
    yield
    for s, s_next, R_t, c_t in zip(experience.states + offsets, last + offsets, R, c, strict=True):
        trace.flat[s] += 1
        # H = I − (1−λ) Σ_k λᵏ (γP)ᵏ⁺¹, and the trace holds Σ_k (γλ)ᵏ over earlier visits.
        diagonal.observe(s, s_next, (1 - lam) * c_t * trace.take(s_next))
        delta = R_t[:, None] + c_t[:, None] * table[s_next] - table[s]
        v += (trace / diagonal.d)[..., None] * (alphas * delta)[:, None]
        trace *= lam * c_t[:, None]  # c is γ, or 0 after an ending
        yield


def _as_rows(v: Array) -> tuple[Array, Indices]:
    """A view with a row for each (run, state), and the row at which each run begins."""
    runs, states, alphas = v.shape
    return v.reshape(-1, alphas), np.arange(runs) * states
