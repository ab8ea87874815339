"""State that an environment keeps in its class, where all of its copies would share it."""

import reprlib
from typing import Any

import gymnasium
import numpy as np

LARGEST_STATE = 10_000  # a larger array is taken for a table of constants


class OwnArrays(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Fills the class's arrays with this copy's values for the length of each call."""

    def __init__(self, env: gymnasium.Env[Any, Any], shared: list[np.ndarray]) -> None:
        super().__init__(env)
        self._arrays = [(array, array.copy()) for array in shared]

    def reset(self, **options: Any) -> Any:
        return self._in_turn(self.env.reset, **options)

    def step(self, action: Any) -> Any:
        return self._in_turn(self.env.step, action)

    def render(self) -> Any:
        return self._in_turn(self.env.render)

    def _in_turn(self, method: Any, *arguments: Any, **options: Any) -> Any:
        for shared, own in self._arrays:
            shared[...] = own
        result = method(*arguments, **options)
        for shared, own in self._arrays:
            own[...] = shared
        return result


def kept_apart(envs: list[gymnasium.Env[Any, Any]]) -> list[gymnasium.Env[Any, Any]]:
    """The same copies, each with its own values in the arrays of their class."""
    shared = [
        value
        for value in _attributes(envs[0]).values()
        if isinstance(value, np.ndarray) and value.flags.writeable and value.size <= LARGEST_STATE
    ]
    return [OwnArrays(env, shared) for env in envs] if shared and len(envs) > 1 else envs


def still_shared(env: gymnasium.Env[Any, Any]) -> dict[str, str]:
    """A glimpse of the class's numbers and containers, by which to notice that one changes."""
    return {
        name: reprlib.repr(value)
        for name, value in _attributes(env).items()
        if isinstance(value, int | float | tuple | list | dict | set)
    }


def _attributes(env: gymnasium.Env[Any, Any]) -> dict[str, Any]:
    return {
        f"{kind.__name__}.{name}": value
        for kind in type(env.unwrapped).__mro__
        for name, value in vars(kind).items()
        if not name.startswith("__")
    }
