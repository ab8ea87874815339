"""Turning one sample into a step. Each works on (runs, alphas, features) arrays at once.

A sample is its TD error δ, its features φ = ∇v, and φ − cφ′ = −∇δ, where c is the weight of the
bootstrap state: γⁿ, or 0 after an ending. The step is what each returns, times α.
"""

from dataclasses import dataclass

import numpy as np

from tdprop_edu.tabular.arrays import Array


@dataclass
class Scaled:
    """δφ / d. With d = 1 that is plain TD, or SGD on ½δ²; with d = |diag(A)|, Jacobi."""

    d: Array | float = 1.0

    def __call__(self, delta: Array, phi: Array, minus_grad_delta: Array) -> Array:
        return delta * (phi / self.d)


@dataclass
class Adaptive:
    """What TDprop and Adam share: a clipped gradient of δ², and two running averages."""

    beta1: float
    beta2: float
    eps: float
    max_grad_norm: float | None
    m: Array | float = 0.0

    def update_momentum(self, delta: Array, phi: Array) -> tuple[Array, Array | float]:
        """m ← β₁m + (1−β₁)·c·g, with g = 2δφ. Returns g and the clipping factor c."""
        g = 2 * delta * phi
        c: Array | float = 1.0
        if self.max_grad_norm is not None:
            norm = np.linalg.norm(g, axis=-1, keepdims=True)
            c = np.minimum(1, self.max_grad_norm / (norm + 1e-6))
        self.m = self.beta1 * self.m + (1 - self.beta1) * c * g
        return g, c


@dataclass
class TDprop(Adaptive):
    """m / (√z + ε), with z ← β₂z + (1−β₂)(2ch)² and h = (φ − cφ′) ⊙ φ, as in the deep agent."""

    z: Array | float = 1.0

    def __call__(self, delta: Array, phi: Array, minus_grad_delta: Array) -> Array:
        _, c = self.update_momentum(delta, phi)
        h = minus_grad_delta * phi
        self.z = self.beta2 * self.z + (1 - self.beta2) * (2 * c * h) ** 2
        return self.m / (np.sqrt(self.z) + self.eps)


@dataclass
class Adam(Adaptive):
    """m̂ / (√v̂ + ε), with v ← β₂v + (1−β₂)(cg)², and the hats correcting for the start at 0."""

    v: Array | float = 0.0
    t: int = 0

    def __call__(self, delta: Array, phi: Array, minus_grad_delta: Array) -> Array:
        g, c = self.update_momentum(delta, phi)
        self.v = self.beta2 * self.v + (1 - self.beta2) * (c * g) ** 2
        self.t += 1
        m_hat, v_hat = self.m / (1 - self.beta1**self.t), self.v / (1 - self.beta2**self.t)
        return m_hat / (np.sqrt(v_hat) + self.eps)


class RunningInverse:
    """Â⁻¹ for each run, where Â ← (1−β)Â + β φ(φ − cφ′)ᵀ, by the Sherman–Morrison formula.

    The work is done in a basis in which the features are orthonormal under D. There Â starts at
    I however they were scaled, and dependent features drop out.
    """

    def __init__(self, features: Array, weighting: Array, runs: int) -> None:
        weighted = np.sqrt(weighting)[:, None] * features
        lengths = np.linalg.norm(weighted, axis=0)
        lengths[lengths == 0] = 1
        _, sizes, directions = np.linalg.svd(weighted / lengths, full_matrices=False)
        keep = sizes > 1e-8 * sizes[0]
        self._basis = directions[keep].T / sizes[keep] / lengths[:, None]
        self._inverse = np.tile(np.eye(keep.sum()), (runs, 1, 1))

    def gain(self, beta: float, phi: Array, minus_grad_delta: Array) -> Array:
        """Take in one sample of each run, as (runs, 1, features), and return Â⁻¹φ."""
        self._inverse /= 1 - beta
        column = self._inverse @ (phi @ self._basis).mT
        row = minus_grad_delta @ self._basis
        column /= 1 + beta * row @ column
        self._inverse -= beta * column @ (row @ self._inverse)
        return column.mT @ self._basis.T


@dataclass
class FullGain:
    """δ·Â⁻¹φ / t, where Â forgets at the rate β = t^(−exponent).

    With exponent 1, Â is the plain mean and α = 1 gives exactly LSTD's w = Â⁻¹b̂, computed
    recursively. Zap (Devraj and Meyn, 2017) lets Â move faster than w, with exponent 0.85.
    """

    inverse: RunningInverse
    exponent: float
    t: int = 1  # the starting Â counts as one sample

    def __call__(self, delta: Array, phi: Array, minus_grad_delta: Array) -> Array:
        self.t += 1
        return delta * self.inverse.gain(self.t**-self.exponent, phi, minus_grad_delta) / self.t
