"""Small random inputs with few digits, so that a failing case can be followed by hand."""

import numpy as np

from tdprop_edu.tabular.arrays import Array

SIZES = (1, 2, 2, 3, 3, 4, 6)


def transitions(rng: np.random.Generator, states: int, ends: bool = True) -> Array:
    """P in twentieths, with no zero entry. If it `ends`, the rows add up to less than 1."""
    outcomes = states + ends
    counts = 1 + rng.multinomial(20 - outcomes, rng.dirichlet(np.ones(outcomes)), size=states)
    return counts[:, :states] / 20


def entries(rng: np.random.Generator, *shape: int) -> Array:
    """Small whole numbers of either sign, none of them zero."""
    return rng.choice([-2.0, -1.0, 1.0, 2.0, 3.0], size=shape)


def discount(rng: np.random.Generator) -> float:
    """A γ that is neither 0 nor 1, where many mistakes would vanish."""
    return float(rng.choice([0.5, 0.8, 0.9]))
