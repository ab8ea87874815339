"""Problems by name, and `load_problem`, which takes a name, a Gymnasium id or a file."""

import re
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from types import MappingProxyType

from tdprop_edu.errors import InputError, did_you_mean
from tdprop_edu.files import read_text
from tdprop_edu.tabular import textbook
from tdprop_edu.tabular.chains import chain
from tdprop_edu.tabular.grids import Gridworld, load_map
from tdprop_edu.tabular.matrix_files import load_matrix
from tdprop_edu.tabular.process import MarkovRewardProcess
from tdprop_edu.tabular.toy_text import toy_text

MUDDY_MAP = """
    S..#....
    ...#.~~.
    .~...~~.
    ...#....
    ...#...G
"""


def _three_state() -> MarkovRewardProcess:
    """Three states in a line, small enough to do by hand. The last is sticky."""
    P = [[0, 0.5, 0], [0.5, 0, 0.5], [0, 0.1, 0.9]]
    return MarkovRewardProcess(P, [0, 0, 1], gamma=0.9, names="ABC")


def _chain() -> MarkovRewardProcess:
    """Nine states in a line, two of them sticky, and a reward at the right exit."""
    return chain(9, stickiness=[0, 0, 0.95, 0, 0, 0, 0.8, 0, 0])


def _drift_chain() -> MarkovRewardProcess:
    """100 states, with nine moves in ten to the left: the error lingers before rho takes over."""
    return chain(100, drift=-0.8, end_rewards=(1, 0), gamma=1)


def _gridworld() -> MarkovRewardProcess:
    """Two rooms with mud and a goal, under the uniform policy."""
    return Gridworld(MUDDY_MAP).process()


def _jacobi_wins() -> MarkovRewardProcess:
    """One very sticky state in a chain: Jacobi wins clearly, even against a tuned TD."""
    return chain(5, stickiness=[0, 0, 0.99, 0, 0])


def _jacobi_ties() -> MarkovRewardProcess:
    """Equally sticky states: Jacobi only rescales alpha, so it ties once both are tuned."""
    return chain(5, stickiness=0.8)


def _jacobi_loses() -> MarkovRewardProcess:
    """Four states on which a tuned Jacobi is slower than a tuned TD."""
    P = [[0.1, 0.3, 0.3, 0.3], [0.3, 0.4, 0.3, 0], [0.3, 0.3, 0.1, 0.3], [0.3, 0, 0.3, 0.4]]
    return MarkovRewardProcess(P, [0, 1, 0, 0], gamma=0.9)


def _cycle() -> MarkovRewardProcess:
    """Three states in a one-way ring, with complex eigenvalues."""
    return MarkovRewardProcess([[0.1, 0.9, 0], [0, 0.5, 0.5], [0.2, 0, 0.8]], [1, 0, 0], gamma=0.9)


PROBLEMS: Mapping[str, Callable[[], MarkovRewardProcess]] = MappingProxyType(
    {
        "three-state": _three_state,
        "chain": _chain,
        "drift-chain": _drift_chain,
        "gridworld": _gridworld,
        "jacobi-wins": _jacobi_wins,
        "jacobi-ties": _jacobi_ties,
        "jacobi-loses": _jacobi_loses,
        "cycle": _cycle,
        "walk-5": textbook.walk_5,
        "walk-19": textbook.walk_19,
        "walk-1000": textbook.walk_1000,
        "grid-5x5": textbook.grid_5x5,
        "grid-4x4": textbook.grid_4x4,
        "boyan": textbook.boyan,
        "baird": textbook.baird,
    }
)


def load_problem(
    problem: str | PathLike[str], gamma: float | None = None, *, encoding: str | None = None
) -> MarkovRewardProcess:
    """A name in PROBLEMS, a Gymnasium toy-text id, or the path of a CSV matrix or a text map.

    A built-in problem has its own discount, and the rest have 0.99, unless `gamma` is given.
    Maps and Gymnasium's problems are taken under the uniform policy. `encoding` is for a CSV file
    whose states are named in a legacy code page other than Windows-1252.
    """
    name, path = str(problem), Path(problem)
    if isinstance(problem, str) and name in PROBLEMS:
        process = PROBLEMS[name]()
    elif path.exists() or path.suffix:
        # A map has no digits. A matrix with a title has them further down.
        text = read_text(path, encoding)
        is_map = text.strip() and not re.search(r"\d", text)
        process = load_map(path).process() if is_map else load_matrix(path, encoding=encoding)
    elif re.search(r"-v\d+$", name):
        process = toy_text(name)
    else:
        hint = did_you_mean(name, [*PROBLEMS, "FrozenLake-v1", "CliffWalking-v1"])
        raise InputError(
            f"'{name}' is not a file, a Gymnasium id or a built-in problem."
            + (hint or f" The built-in problems are {', '.join(PROBLEMS)}.")
        )
    return process if gamma is None else process.with_gamma(gamma)
