"""Score the recorded Breakout network on fresh games, with learning switched off.

It plays in the course's environment, and again in Gymnasium's own wrappers, which share none of
our preprocessing or scorekeeping. A fault in either of ours would part the two means.
"""

from collections.abc import Callable
from dataclasses import replace

import ale_py
import gymnasium
import numpy as np
import torch
from gymnasium.wrappers import AtariPreprocessing, FrameStackObservation
from scipy.stats import sem

from tdprop_edu import recorded
from tdprop_edu.deep import ExpectedSarsa, load_model, load_run, make_environments

FOLDER = recorded.folder() / "Breakout-tdprop"
CONFIG = load_run(FOLDER).config
SEEDS = range(1000, 1100)
FIRE = 1


def play_in_the_course(agent: ExpectedSarsa, seed: int) -> float:
    with make_environments(replace(CONFIG, num_envs=1, threads=1)) as env:
        step = env.step(agent.act(env.reset(seed)))
        while not step.games:
            step = env.step(agent.act(step.observations))
        return step.games[0].score


def play_in_gymnasium(agent: ExpectedSarsa, seed: int) -> float:
    console = gymnasium.make("ALE/Breakout-v5", frameskip=1, repeat_action_probability=0.0)
    with FrameStackObservation(AtariPreprocessing(console), stack_size=4) as env:
        state, info = env.reset(seed=seed)
        score, lives, over = 0.0, None, False
        while not over:
            needs_a_ball, lives = info["lives"] != lives, info["lives"]
            action = FIRE if needs_a_ball else agent.act(state[None])[0]
            state, reward, terminated, truncated, info = env.step(action)
            score, over = score + float(reward), terminated or truncated
        return score


def report(name: str, play: Callable[[ExpectedSarsa, int], float]) -> None:
    model = load_model(FOLDER)
    scores = [
        play(ExpectedSarsa(model, "sgd", epsilon=CONFIG.epsilon, seed=seed), seed) for seed in SEEDS
    ]
    low, median, high = np.percentile(scores, [0, 50, 100])
    mean = f"{np.mean(scores):.1f} | {sem(scores):.1f}"
    print(f"| {name} | {mean} | {median:g} | {low:g} to {high:g} |", flush=True)


if __name__ == "__main__":
    gymnasium.register_envs(ale_py)
    torch.set_num_threads(1)
    print(f"| {len(SEEDS)} fresh games in | Mean | Standard error | Median | Range |")
    print("|---|---|---|---|---|")
    report("The course's environment", play_in_the_course)
    report("Gymnasium's wrappers", play_in_gymnasium)
