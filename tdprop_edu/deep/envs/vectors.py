"""Observations as vectors or as images, whatever container or dtype they come in."""

import math
from typing import Any

import numpy as np
from gymnasium import Space, spaces
from numpy.typing import NDArray


def image_key(space: Space[Any]) -> str | None:
    """The entry of a Dict that holds its only image, if the rest is no vector, as in MiniGrid."""
    if not isinstance(space, spaces.Dict) or vector_size(space):
        return None
    keys = [key for key, part in space.spaces.items() if _is_image(part)]
    return keys[0] if len(keys) == 1 else None


def shape_of(space: Space[Any]) -> tuple[int, ...] | None:
    """That of what `as_array` gives: (length,) or (channels, height, width). None if neither."""
    if isinstance(space, spaces.Dict) and (key := image_key(space)):
        space = space[key]
    if _is_image(space):
        return _channels_first(np.broadcast_to(0, space.shape or ())).shape
    return (size,) if (size := vector_size(space)) else None


def as_array(space: Space[Any], seen: Any) -> NDArray[np.float32]:
    """A new array: an image if the space is one, and otherwise a vector."""
    if len(space.shape or ()) == 3:
        if (image := np.asarray(seen)).shape != space.shape:
            raise ValueError(f"the image has shape {image.shape}")
        return _channels_first(image.astype(np.float32))
    return as_vector(space, seen)


def _is_image(space: Space[Any]) -> bool:
    is_array = isinstance(space, spaces.Box | spaces.MultiBinary)
    return is_array and len(space.shape or ()) == 3 and 0 not in (space.shape or ())


def _channels_first(image: NDArray[Any]) -> NDArray[Any]:
    """Two equal sides are the height and the width. Failing that, the channels are the fewer."""
    first, middle, last = image.shape
    are_last = first == middle or (middle != last and last <= first)
    return np.moveaxis(image, -1, 0) if are_last else image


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
