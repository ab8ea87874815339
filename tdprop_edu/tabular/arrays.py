"""Turning a caller's numbers into arrays that can be trusted."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tdprop_edu.errors import InputError

Array: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.intp]


def finite_array(name: str, values: ArrayLike, shape: tuple[int, ...] | None = None) -> Array:
    """A read-only copy, so that results computed from it cannot go stale."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {_why_not(values, error)}") from None
    if shape is not None and array.shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {array.shape}")
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise InputError(f"{name}{place} is {np.atleast_1d(array)[tuple(place)]}")
    array.flags.writeable = False
    return array


def distribution(name: str, values: ArrayLike, size: int) -> Array:
    """Non-negative weights, scaled to add up to 1."""
    weights = finite_array(name, values, (size,))
    if weights.min() < 0 or weights.sum() == 0:
        raise InputError(f"{name} must have no negative entry, and at least one positive")
    return finite_array(name, weights / weights.sum())


def _why_not(values: object, error: Exception) -> str:
    if isinstance(values, list | tuple) and all(isinstance(row, list | tuple) for row in values):
        for number, row in enumerate(values):
            if len(row) != len(values[0]):
                return f"row {number} has {len(row)} entries, but row 0 has {len(values[0])}"
    return str(error)
