"""Speed and memory of the deep agent on Breakout, as ratios measured side by side.

Run on an idle machine, with the `benchmarks` extra: python benchmarks/deep_speed.py [DIR]
DIR is a checkout of another release, whose runs then take turns with ours.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import psutil
import torch
from reporting import machine, print_ratios, round_robin
from torch import nn

from tdprop_edu.deep import AtariNetwork, ExpectedSarsa, Rollout, TrainConfig, make_environments

STEPS, REPEATS = 24_000, 3
HERE = Path(__file__).resolve().parent


def breakout_rollout() -> Rollout:
    """Five steps of real play in 16 environments."""
    agent = ExpectedSarsa(AtariNetwork(4), epsilon=1, seed=0)
    with make_environments(TrainConfig(env="Breakout")) as envs:
        first = envs.reset(seed=0)
        steps = [envs.step(agent.act(first)) for _ in range(40)][-6:]
    return Rollout(
        [step.observations for step in steps],
        [step.actions for step in steps[1:]],
        [step.rewards for step in steps[1:]],
        [step.terminated for step in steps[1:]],
    )


def plain_adam_update(rollout: Rollout) -> Callable[[], None]:
    """Forward, backward, clip and step, on the paper's network in ordinary torch."""
    network = nn.Sequential(
        *(nn.Conv2d(4, 32, 8, 4), nn.ReLU(), nn.Conv2d(32, 64, 4, 2), nn.ReLU()),
        *(nn.Conv2d(64, 32, 3), nn.ReLU(), nn.Flatten()),
        *(nn.Linear(1568, 512), nn.ReLU(), nn.Linear(512, 4)),
    )
    adam = torch.optim.Adam(network.parameters(), 3.2e-4, betas=(0.0, 0.979), eps=7e-6)

    def update() -> None:
        with torch.no_grad():
            q = network(rollout.observations[-1] / 255)
            targets = [0.99 * q.max(dim=1).values + 0.01 * q.mean(dim=1)]
            for reward, ended in zip(
                rollout.rewards.flip(0), rollout.terminated.flip(0), strict=True
            ):
                targets.insert(0, reward.float() + 0.99 * ~ended * targets[0])
        q = network(rollout.observations[:-1].flatten(0, 1) / 255)
        errors = torch.cat(targets[:-1]) - q.gather(1, rollout.actions.view(-1, 1))[:, 0]
        adam.zero_grad()
        errors.square().mean().backward()
        nn.utils.clip_grad_norm_(network.parameters(), 0.5)
        adam.step()

    return update


def update_seconds() -> dict[str, float]:
    """The median time of one update, for each way of making it."""
    rollout = breakout_rollout()

    def ours(optimizer: str, engine: str = "auto") -> Callable[[], object]:
        agent = ExpectedSarsa(AtariNetwork(4), optimizer, engine=engine)
        return lambda: agent.update(rollout)

    fast = {"plain Adam": plain_adam_update(rollout), "Adam": ours("adam"), "fused": ours("tdprop")}
    slow = {name: ours("tdprop", name) for name in ("backpack", "reference")}
    return round_robin(fast, rounds=60) | round_robin(slow, rounds=10)


def run_process(*arguments: str, cwd: Path = HERE.parent) -> tuple[str, float]:
    """Run Python to the end, and return what it printed and its peak resident megabytes."""
    command, environment = [sys.executable, *arguments], os.environ | {"PYTHONPATH": str(cwd)}
    with psutil.Popen(
        command, stdout=subprocess.PIPE, text=True, cwd=cwd, env=environment
    ) as process:
        peak = 0
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
        if process.returncode:
            sys.exit(f"failed: {arguments}")
        return process.stdout.read(), peak / 1e6


def training_run(optimizer: str, steps: int, checkout: Path = HERE.parent) -> dict[str, Any]:
    """The summary of a real `tdprop-edu train`, with its peak memory."""
    with tempfile.TemporaryDirectory() as folder:
        flags = f"--optimizer {optimizer} --steps {steps} --device cpu --no-progress".split()
        _, peak = run_process("-m", "tdprop_edu", "train", "--out", folder, *flags, cwd=checkout)
        return json.loads(Path(folder, "summary.json").read_text()) | {"peak": peak}


def main() -> None:
    print(machine("torch", "ale-py", "backpack-for-pytorch", "stable-baselines3"))
    update = update_seconds()
    for name, seconds in update.items():
        print(f"{name} update: {1000 * seconds:.0f} ms")

    other = Path(sys.argv[1]).resolve() if sys.argv[1:] else None
    runs: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for _ in range(REPEATS):
        for optimizer in ("tdprop", "adam"):
            runs[optimizer].append(training_run(optimizer, STEPS))
            if other:
                runs[f"other {optimizer}"].append(training_run(optimizer, STEPS, other))
        printed, peak = run_process(str(HERE / "a2c_baseline.py"), str(STEPS))
        runs["a2c"].append({"steps_per_second": float(printed), "peak": peak})
    runs["long"] = [training_run("tdprop", 10 * STEPS)]

    speed, memory = {}, {}
    for name, repeats in runs.items():
        speeds = [run["steps_per_second"] for run in repeats]
        speed[name] = statistics.median(speeds)
        memory[name] = statistics.median(run["peak"] for run in repeats)
        shares = repeats[-1].get("time_share", {}).items()
        print(
            f"{name}: {speed[name]:.0f} steps a second ({min(speeds):.0f} to {max(speeds):.0f}), "
            f"{memory[name]:.0f} MB",
            *(f"{part} {share:.0%}" for part, share in shares),
            sep=", ",
        )
    print_ratios(
        ("TDprop update / plain Adam update", update["fused"] / update["plain Adam"], "<= 1.5"),
        ("TDprop update / this package's Adam update", update["fused"] / update["Adam"], "<= 1.7"),
        ("BackPACK update / fused update", update["backpack"] / update["fused"], ""),
        ("Steps a second, TDprop / A2C", speed["tdprop"] / speed["a2c"], ">= 2.0"),
        ("Steps a second, Adam / A2C", speed["adam"] / speed["a2c"], ""),
        ("Peak memory, TDprop / Adam", memory["tdprop"] / memory["adam"], "<= 1.15"),
        ("Steps a second, ten times as long / short", speed["long"] / speed["tdprop"], ""),
        ("Peak memory, ten times as long / short", memory["long"] / memory["tdprop"], ""),
        *(
            (
                f"Steps a second, {name} / the other release's",
                speed[name] / speed[f"other {name}"],
                goal,
            )
            for name, goal in (("tdprop", ">= 1.2"), ("adam", ">= 1"))
            if other
        ),
    )


if __name__ == "__main__":
    main()
