"""A study of 100 seeds × 20 step sizes on the 19-state walk, against a Python loop for each run.

Run on an idle machine: python benchmarks/sampling_speed.py
"""

import math
import random
from collections.abc import Callable

import numpy as np
from reporting import machine, print_ratios, round_robin

from tdprop_edu.tabular import learn, load_problem, sample

RUNS, STEPS, POINTS = 100, 5000, 51
ALPHAS = np.geomspace(0.01, 0.9, 20)
WALK = load_problem("walk-19")


def vectorised() -> np.ndarray:
    return learn(sample(WALK, STEPS, RUNS), "td", ALPHAS, points=POINTS).errors


def run_with_numpy(alpha: float, seed: int) -> list[float]:
    """TD(0) as it is usually first written: an array of values, and one draw for each step."""
    rng, v, s, errors = np.random.default_rng(seed), np.zeros(21), 10, []
    for t in range(STEPS + 1):
        if t % (STEPS // (POINTS - 1)) == 0:
            errors.append(np.sqrt(np.mean((v[1:20] - WALK.values) ** 2)))
        s_next = s + 1 if rng.random() < 0.5 else s - 1
        reward = 1.0 if s_next == 20 else -1.0 if s_next == 0 else 0.0
        v[s] += alpha * (reward + v[s_next] - v[s])
        s = 10 if reward else s_next
    return errors


def run_with_lists(alpha: float, seed: int) -> list[float]:
    """The same, as fast as plain Python goes: lists and floats, and no NumPy in the loop."""
    draw, v, s, truth = random.Random(seed).random, [0.0] * 21, 10, WALK.values.tolist()
    errors = [math.dist(v[1:20], truth) / math.sqrt(19)]
    for _ in range(POINTS - 1):
        for _ in range(STEPS // (POINTS - 1)):
            s_next = s + 1 if draw() < 0.5 else s - 1
            reward = 1.0 if s_next == 20 else -1.0 if s_next == 0 else 0.0
            v[s] += alpha * (reward + v[s_next] - v[s])
            s = 10 if reward else s_next
        errors.append(math.dist(v[1:20], truth) / math.sqrt(19))
    return errors


def main() -> None:
    print(machine("numpy"))
    results = {}

    def study(name: str, run: Callable[[float, int], list[float]]) -> None:
        results[name] = np.array([[run(a, seed) for seed in range(RUNS)] for a in ALPHAS.tolist()])

    seconds = round_robin(
        {
            "vectorised": lambda: results.update(vectorised=vectorised()),
            "NumPy loop": lambda: study("NumPy loop", run_with_numpy),
            "list loop": lambda: study("list loop", run_with_lists),
        },
        rounds=3,
    )
    for name, spent in seconds.items():  # the mean errors show that all do the same work
        print(f"{name}: {spent:.3f} s, mean error {results[name].mean():.3f}")
    print_ratios(
        ("NumPy loop / vectorised", seconds["NumPy loop"] / seconds["vectorised"], ">= 30"),
        ("List loop / vectorised", seconds["list loop"] / seconds["vectorised"], ""),
    )


if __name__ == "__main__":
    main()
