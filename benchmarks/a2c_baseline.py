"""Print the steps a second of Stable-Baselines3's A2C on Breakout, with its defaults."""

import sys
import time

import ale_py
import gymnasium
from stable_baselines3 import A2C
from stable_baselines3.common.env_util import make_atari_env
from stable_baselines3.common.vec_env import VecFrameStack

gymnasium.register_envs(ale_py)
ale_py.ALEInterface.setLoggerMode(ale_py.LoggerMode.Error)
envs = VecFrameStack(make_atari_env("BreakoutNoFrameskip-v4", n_envs=16, seed=1), n_stack=4)
agent = A2C("CnnPolicy", envs, seed=1, device="cpu")
agent.learn(80)  # the first reset is not timed, as it is not for our runs

steps, start = int(sys.argv[1]), time.perf_counter()
agent.learn(steps, reset_num_timesteps=False)
print(steps / (time.perf_counter() - start))
