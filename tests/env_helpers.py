"""A counting environment, which tests bend into the shapes that users write."""

import gymnasium
import numpy as np
from gymnasium import spaces

from tdprop_edu.deep import TrainConfig, make_environments


class Counter(gymnasium.Env):
    """Sees how many steps the game has had, and earns 1 for each."""

    metadata = {"render_modes": ["rgb_array"]}  # noqa: RUF012
    action_space = spaces.Discrete(2)
    observation_space = spaces.Box(0, 9, (1,))

    def __init__(self, render_mode=None):
        self.render_mode = render_mode

    def see(self):
        return np.array([self.t], np.float32)

    def reset(self, *, seed=None, options=None):
        self.t = 0
        return self.see(), {}

    def step(self, action):
        self.t += 1
        return self.see(), *self.outcome(action)

    def outcome(self, action):
        return 1.0, False, False, {}

    def render(self):
        return np.full((8, 8, 3), self.t % 256, np.uint8)


def shape_of(env):
    """An observation's shape: (1,) for a Counter, and (4, 84, 84) for a cartridge."""
    with make_environments(TrainConfig(env=env, num_envs=1, threads=1)) as envs:
        return envs.observation_shape
