"""Observations as vectors, whatever container or dtype an environment returns them in."""

import math
from typing import Any

import numpy as np
from gymnasium import Space, spaces
from numpy.typing import NDArray


def vector_size(space: Space[Any]) -> int:
    """The length of a space's vectors, or 0 if it has none, as for images and graphs."""
    try:
        is_flat = space.is_np_flattenable and len(space.shape or ()) <= 2
        return int(spaces.flatdim(space)) if is_flat else 0
    except (NotImplementedError, ValueError):  # some part is a space of the environment's own
        return 0


def as_vector(space: Space[Any], seen: Any) -> NDArray[np.float32]:
    """A new array, laid out as by `gymnasium.spaces.flatten`.

    That function would round to the space's dtype, and count a negative state from the end.
    """
    if isinstance(space, (spaces.Box, spaces.MultiBinary)):
        return np.asarray(seen).astype(np.float32).reshape(math.prod(space.shape))
    if isinstance(space, spaces.Discrete):
        return _one_hot(np.asarray(seen).item() - int(space.start), int(space.n))
    if isinstance(space, spaces.MultiDiscrete):
        states = np.reshape(np.asarray(seen), space.shape) - space.start
        parts = map(_one_hot, states.ravel().tolist(), space.nvec.ravel().tolist())
        return np.concatenate(list(parts))
    if isinstance(space, spaces.Tuple):
        return np.concatenate([as_vector(*pair) for pair in zip(space.spaces, seen, strict=True)])
    if isinstance(space, spaces.Dict):
        return np.concatenate([as_vector(part, seen[key]) for key, part in space.spaces.items()])
    return np.array(spaces.flatten(space, seen), dtype=np.float32)


def _one_hot(index: float, size: int) -> NDArray[np.float32]:
    if not (0 <= index < size and index == int(index)):
        raise ValueError(f"there are only {size} states")
    vector = np.zeros(size, dtype=np.float32)
    vector[int(index)] = 1
    return vector
