"""Linear TD from samples, for every run and every step size at once."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from tdprop_edu.errors import check_choice, check_integer, check_number
from tdprop_edu.linear.features import feature_matrix
from tdprop_edu.linear.optimizers import Adam, FullGain, RunningInverse, Scaled, TDprop
from tdprop_edu.linear.projection import projected_system
from tdprop_edu.tabular.arrays import Array, finite_array
from tdprop_edu.tabular.curves import LearningCurves, record, step_sizes
from tdprop_edu.tabular.experience import Experience

METHODS = ("sgd", "jacobi", "adam", "tdprop", "lstd", "zap")


def learn(
    experience: Experience,
    features: ArrayLike,
    method: str = "sgd",
    alphas: ArrayLike = 0.1,
    *,
    n: int = 1,
    beta1: float = 0.0,
    beta2: float = 0.99,
    eps: float = 1e-6,
    max_grad_norm: float | None = None,
    initial: ArrayLike | None = None,
    points: int = 51,
) -> LearningCurves:
    """Learn v = Φw, one sample at a time, and measure ‖Φw − v‖ weighted by the state rates.

    Args:
        experience: from `tabular.sample`.
        features: Φ, of shape (states, count).
        method: "sgd" is plain TD, w ← w + αδφ. "jacobi" divides that by the true |diag(A)|.
            "adam" and "tdprop" are scaled as in the deep agent. "zap" takes steps of α/t times
            Â⁻¹δφ. "lstd" solves Âw = b̂, and ignores α.
        alphas: one step size or several.
        n: the steps in a return.
        beta1, beta2, eps, max_grad_norm: for "adam" and "tdprop".
        initial: the weights to begin with. Default: zeros.
        points: how many times the error is measured.
    """
    check_choice("method", method, METHODS)
    check_integer("n", n, 1)
    check_number("beta1", beta1, 0, 1, "[)")
    check_number("beta2", beta2, 0, 1, "[)")
    check_number("eps", eps, 0, ends="(]")
    if max_grad_norm is not None:
        check_number("max_grad_norm", max_grad_norm, 0, ends="(]")
    process, rates, (steps, runs) = (
        experience.process,
        experience.state_rates,
        experience.states.shape,
    )
    Phi = feature_matrix(features, process.names)
    alphas = step_sizes(1.0 if method == "lstd" else alphas)
    w = np.zeros((runs, len(alphas), Phi.shape[1]))
    if initial is not None:
        w += finite_array("initial", initial, (Phi.shape[1],))

    optimizer: Callable[[Array, Array, Array], Array]
    if method in ("adam", "tdprop"):
        optimizer = (Adam if method == "adam" else TDprop)(beta1, beta2, eps, max_grad_norm)
    elif method in ("lstd", "zap"):
        optimizer = FullGain(RunningInverse(Phi, rates, runs), 1 if method == "lstd" else 0.85)
    elif method == "jacobi":
        diagonal = np.abs(projected_system(process, Phi, n=n, weighting=rates).A.diagonal())
        optimizer = Scaled(np.where(diagonal > 0, diagonal, 1))
    else:
        optimizer = Scaled()

    def error(w: Array) -> Array:
        return np.sqrt((w @ Phi.T - process.values) ** 2 @ rates)

    updates, scale = (
        _updates(experience, Phi, w, alphas, optimizer, n),
        np.abs(process.values).max(),
    )
    return record(method, alphas, updates, error, steps=steps, points=points, scale=scale)


def _updates(
    experience: Experience,
    Phi: Array,
    w: Array,
    alphas: Array,
    optimizer: Callable[[Array, Array, Array], Array],
    n: int,
) -> Iterator[Array]:
    """δ = R − (φ − cφ′)·w. Yields w before the first update, and after each."""
    rows = np.vstack([Phi, np.zeros(Phi.shape[1])])[:, None]  # the end has no features
    yield w
    for s, R, c, s_last in zip(experience.states, *experience.n_step_returns(n), strict=True):
        phi = rows[s]
        minus_grad_delta = phi - c[:, None, None] * rows[s_last]
        delta = R[:, None, None] - w @ minus_grad_delta.mT
        w += alphas[:, None] * optimizer(delta, phi, minus_grad_delta)
        yield w
