"""Put a run among the recorded results: python tools/record_run.py RUN [--weights]."""

import argparse
import shutil
from pathlib import Path

from tdprop_edu import recorded
from tdprop_edu.deep import load_run, watch
from tdprop_edu.deep.runs import reading
from tdprop_edu.deep.runs.writing import write_weights
from tdprop_edu.plots import plot_games


def record(source: Path, results: Path, weights: bool = False) -> Path:
    config = load_run(source).config
    target = results / f"{config.env}-{config.optimizer}"
    target.mkdir(exist_ok=True)
    for name in (reading.CONFIG, reading.EPISODES, reading.SUMMARY):
        shutil.copyfile(source / name, target / name)
    if weights:
        write_weights(target, reading.read_checkpoint(source))
    return target


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path)
    parser.add_argument("--weights", action="store_true", help="also keep its network, and film it")
    arguments = parser.parse_args()
    folder = record(arguments.run, recorded.folder(), arguments.weights)
    curves = plot_games(*recorded.runs(), random_play=recorded.RANDOM_PLAY)
    curves.savefig(recorded.folder() / "curves.png")
    if arguments.weights:
        film = recorded.folder() / f"{load_run(folder).config.env.lower()}.gif"
        print(f"The filmed game scored {watch(folder, film):g}.")
