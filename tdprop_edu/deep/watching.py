"""Film a trained agent."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

from PIL import Image

from tdprop_edu.deep.agent import ExpectedSarsa
from tdprop_edu.deep.devices import torch_threads
from tdprop_edu.deep.envs import make_environments
from tdprop_edu.deep.runs import load_model, read_config
from tdprop_edu.errors import InputError, check_integer
from tdprop_edu.files import replacing


def watch(
    folder: str | PathLike[str], out: str | PathLike[str], *, seed: int = 0, max_steps: int = 2000
) -> float:
    """Write a GIF of one game played by a run's latest network, and return its score.

    The agent is ε-greedy, as in training. The film and the score stop after `max_steps`.
    """
    folder, out = Path(folder), Path(out)
    check_integer("seed", seed, 0)
    check_integer("max_steps", max_steps, 1)
    if out.suffix.lower() != ".gif":
        raise InputError(f"the film is a GIF, so its name must end in .gif: {out}")
    config = replace(read_config(folder), num_envs=1, clip_rewards=False)
    agent = ExpectedSarsa(load_model(folder), "sgd", epsilon=config.epsilon, seed=seed)

    frames, score = [], 0.0
    # One state at a time is too little work to share, and on a busy machine threads wait and spin.
    with torch_threads(1), make_environments(config, render=True) as env:
        observations = env.reset(seed)
        for _ in range(max_steps):
            frames.append(Image.fromarray(env.picture()).quantize(dither=Image.Dither.NONE))
            step = env.step(agent.act(observations))
            observations, score = step.observations, score + float(step.rewards[0])
            if step.games:
                break
        # Browsers slow down any frame shorter than 20 ms.
        milliseconds = max(20, round(1000 / env.frames_per_second, -1))

    out.parent.mkdir(parents=True, exist_ok=True)
    with replacing(out) as file:
        frames[0].save(
            file, "GIF", save_all=True, append_images=frames[1:], duration=milliseconds, loop=0
        )
    return score
