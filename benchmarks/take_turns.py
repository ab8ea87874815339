"""Train on Breakout a second at a time, whenever a line comes in, and print each turn's seconds.

python benchmarks/take_turns.py tdprop|adam|a2c FOLDER

A shared machine's speed drifts within a minute, so only such short turns make a fair pair. This
uses the public interface alone, and so runs on any release.
"""

import os
import sys
import time

STEPS = 800  # in a turn: ten rollouts
started = 0.0


def end_turn(_: object = None) -> None:
    """Report this turn, and wait for the next."""
    global started
    print(time.perf_counter() - started, flush=True)
    if not sys.stdin.readline():
        os._exit(0)
    started = time.perf_counter()


def ours(optimizer: str) -> None:
    os.environ.setdefault("GOMP_SPINCOUNT", "10000")  # as the command sets it
    from tdprop_edu import deep

    config = deep.TrainConfig(
        optimizer=optimizer, device="cpu", log_every=10, checkpoint_seconds=1e9
    )
    deep.train(config, sys.argv[2], progress=False, on_log=end_turn)


def a2c() -> None:
    """Stable-Baselines3's A2C, with its defaults."""
    import ale_py
    import gymnasium
    from stable_baselines3 import A2C
    from stable_baselines3.common.env_util import make_atari_env
    from stable_baselines3.common.vec_env import VecFrameStack

    gymnasium.register_envs(ale_py)
    ale_py.ALEInterface.setLoggerMode(ale_py.LoggerMode.Error)
    envs = VecFrameStack(make_atari_env("BreakoutNoFrameskip-v4", n_envs=16, seed=1), n_stack=4)
    agent = A2C("CnnPolicy", envs, seed=1, device="cpu")
    while True:
        agent.learn(STEPS, reset_num_timesteps=False)
        end_turn()


if __name__ == "__main__":
    a2c() if sys.argv[1] == "a2c" else ours(sys.argv[1])
