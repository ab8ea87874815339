"""Any Gymnasium environment with discrete actions and observations that flatten to a vector."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import FlattenObservation
from numpy.typing import NDArray

from tdprop_edu.deep.config import TrainConfig
from tdprop_edu.deep.env_names import known_names
from tdprop_edu.deep.envs.base import Environments, Step
from tdprop_edu.errors import InputError, did_you_mean


class GymEnvironments(Environments):
    """Observations become float32 vectors; a discrete one becomes one-hot."""

    def __init__(self, config: TrainConfig, render: bool) -> None:
        super().__init__(config)
        self._vector = SyncVectorEnv(
            [lambda: _make(config.env, render)] * config.num_envs,
            autoreset_mode=AutoresetMode.SAME_STEP,
        )
        actions = self._vector.single_action_space
        assert isinstance(actions, spaces.Discrete)
        self.num_actions, self._first_action = int(actions.n), int(actions.start)
        self.observation_shape = (spaces.flatdim(self._vector.single_observation_space),)
        self.frames_per_second = self._vector.metadata.get("render_fps") or 30

    def picture(self) -> NDArray[np.uint8]:
        if self._vector.envs[0].render_mode != "rgb_array":
            raise InputError("picture() needs environments made with render=True")
        return np.asarray(self._vector.envs[0].render())

    def close(self) -> None:
        self._vector.close()

    def _reset(self, seeds: NDArray[np.int64]) -> NDArray[Any]:
        return np.asarray(self._vector.reset(seed=seeds.tolist())[0], dtype=np.float32)

    def _step(self, actions: NDArray[np.int64]) -> tuple[Step, NDArray[np.bool_]]:
        seen, rewards, terminated, truncated, info = self._vector.step(actions + self._first_action)
        truncated = truncated & ~terminated
        finals = [info["final_obs"][env].astype(np.float32) for env in np.flatnonzero(truncated)]
        seen = np.asarray(seen, dtype=np.float32)
        step = Step(seen, actions, rewards, terminated, truncated, finals, [])
        return step, terminated | truncated


def _make(name: str, render: bool) -> gymnasium.Env[Any, Any]:
    try:
        env = gymnasium.make(name)
    except gymnasium.error.UnregisteredEnv:
        suggestion = did_you_mean(name.removeprefix("ALE/"), known_names())
        raise InputError(f"there is no game or environment called '{name}'.{suggestion}") from None
    except (gymnasium.error.Error, ImportError) as error:
        raise InputError(f"Gymnasium cannot make '{name}': {error}") from None

    if not isinstance(env.action_space, spaces.Discrete):
        raise InputError(f"{name} has actions in {env.action_space}; the agent needs discrete ones")
    observations = env.observation_space
    if not observations.is_np_flattenable or len(observations.shape or ()) > 2:
        raise InputError(f"{name} has observations in {observations}; the agent needs vectors")
    if render:
        if "rgb_array" not in env.metadata.get("render_modes", ()):
            raise InputError(f"{name} cannot draw itself: it has no 'rgb_array' render mode")
        env.close()
        env = gymnasium.make(name, render_mode="rgb_array")
    is_vector = isinstance(observations, spaces.Box) and len(observations.shape) == 1
    return env if is_vector else FlattenObservation(env)
