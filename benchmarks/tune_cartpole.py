"""Choose each optimizer's defaults for vector observations, on CartPole-v1.

Each optimizer gets 12 settings on the same 4 seeds. Its best is then run on 8 fresh seeds, since
the score that won a search flatters the winner. About 5 minutes for each on two cores.
Name optimizers on the command line to tune only those.
"""

import itertools
import statistics
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np

from tdprop_edu.deep import DivergedError, TrainConfig, train

BASE = TrainConfig(env="CartPole-v1", steps=150_000, device="cpu")
SEARCH_SEEDS, FRESH_SEEDS = range(1, 5), range(101, 109)
ADAPTIVE = [
    {"lr": lr, "beta2": beta2, "eps": eps}
    for lr, (beta2, eps) in itertools.product(
        (3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 1e-1), ((0.95, 1e-4), (0.99, 1e-2))
    )
]
SETTINGS = {
    "tdprop": ADAPTIVE,
    "adam": ADAPTIVE,
    "sgd": [{"lr": float(f"{lr:.2g}")} for lr in np.geomspace(0.01, 2, 12)],
    "gauss-newton": ADAPTIVE,
}


def final_score(config: TrainConfig) -> float:
    """The mean of the last 100 games. A diverged run counts with the games that it had played."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            run = train(config, folder, progress=False)
        except DivergedError as error:
            run = error.run
    return run.summary["asymptotic_return"] or 0.0


def evaluate(pool: ProcessPoolExecutor, optimizer: str, setting: dict, seeds: range) -> float:
    """Print one setting's scores, and return their mean."""
    configs = [replace(BASE, optimizer=optimizer, seed=seed, **setting) for seed in seeds]
    scores = list(pool.map(final_score, configs))
    mean = statistics.mean(scores)
    print(optimizer, setting, seeds, f"mean {mean:.0f}", [round(s) for s in scores], flush=True)
    return mean


def main() -> None:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for optimizer in sys.argv[1:] or SETTINGS:
            settings = SETTINGS[optimizer]
            means = [evaluate(pool, optimizer, setting, SEARCH_SEEDS) for setting in settings]
            evaluate(pool, optimizer, settings[int(np.argmax(means))], FRESH_SEEDS)


if __name__ == "__main__":
    main()
