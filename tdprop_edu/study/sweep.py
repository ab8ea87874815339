"""A sweep file, and the trials that it stands for. docs/study.md describes the format."""

import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tdprop_edu.errors import InputError, check_at_most, check_integer, check_number, did_you_mean
from tdprop_edu.files import read_text
from tdprop_edu.study.search import SEARCHABLE, Range, quantile, read_range

if TYPE_CHECKING:
    from tdprop_edu.deep import TrainConfig

FORMAT_VERSION = 1
MOST_TRIALS = 100_000  # the paper has 600
SMALLEST_GPU_SHARE = 1e-4  # Ray counts no finer
_OPTIMIZERS = ("tdprop", "adam", "sgd")
_SET_ELSEWHERE = {
    "env": "envs",
    "optimizer": "optimizers",
    "seed": "the setting's number",
    "threads": "resources.cpus",
    "device": "resources.gpus",
}


@dataclass(frozen=True)
class Trial:
    """One training run of a sweep."""

    index: int
    setting: int  # also its seed
    config: "TrainConfig"

    @property
    def name(self) -> str:
        """The name of its run folder."""
        env = re.sub(r"[^\w.-]", "_", self.config.env)
        return f"{env}-{self.config.optimizer}-{self.setting:03d}"


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """The content of a sweep file. Making one checks it."""

    envs: list[str]
    optimizers: list[str] = field(default_factory=lambda: list(_OPTIMIZERS))
    settings: int = 50
    seed: int = 0
    train: dict[str, Any] = field(default_factory=dict)
    search: dict[str, Any] = field(default_factory=dict)
    resources: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        from tdprop_edu.deep import TrainConfig
        from tdprop_edu.deep.runs.limits import LARGEST_SEED, MOST_THREADS, check_sizes

        for name in ("envs", "optimizers"):
            names = getattr(self, name)
            if not (isinstance(names, list) and names and all(isinstance(x, str) for x in names)):
                raise InputError(f"{name} must be a list of names, not {names!r}")
        check_integer("settings", self.settings, 1)
        trials = self.settings * len(self.envs) * len(self.optimizers)
        check_at_most("the number of trials, settings × envs × optimizers,", trials, MOST_TRIALS)
        check_integer("seed", self.seed, 0)
        check_at_most("seed", self.seed, LARGEST_SEED)
        _check_keys("train.", self.train, [setting.name for setting in fields(TrainConfig)])
        for name in self.train.keys() & _SET_ELSEWHERE.keys():
            raise InputError(f"train.{name} cannot be given: it is set by {_SET_ELSEWHERE[name]}")
        _check_keys("resources.", self.resources, ("cpus", "gpus"))
        check_integer("resources.cpus", self.cpus, 1)
        hint = "It is for one trial, within what this machine offers, or one node of a cluster"
        check_at_most("resources.cpus", self.cpus, MOST_THREADS, hint)
        check_number("resources.gpus", self.gpus, 0, 1)
        if self.gpus:
            check_number("resources.gpus", self.gpus, SMALLEST_GPU_SHARE, 1)
        _check_keys("search.", self.search, (*SEARCHABLE, *_OPTIMIZERS))

        for optimizer in dict.fromkeys([*self.optimizers, *_OPTIMIZERS]):
            TrainConfig(optimizer=optimizer, **self.train)
            for name, span in self._ranges(optimizer).items():
                if name in self.train:
                    raise InputError(f"{name} is in both [train] and [search]")
                try:
                    for end in (0, 1):
                        TrainConfig(**{name: span.at(end)})  # type: ignore[arg-type]
                except InputError as error:
                    raise InputError(f"the range of search.{name} is impossible: {error}") from None
        first = self._trials(settings=1)
        if len({trial.name.lower() for trial in first}) < len(first):
            raise InputError("envs or optimizers has the same name twice")
        for trial in first:
            check_sizes(trial.config)

    @property
    def cpus(self) -> int:
        """The cores that each trial uses."""
        return self.resources.get("cpus", 1)

    @property
    def gpus(self) -> float:
        """The share of a GPU that each trial uses."""
        return self.resources.get("gpus", 0)

    def searched(self) -> list[str]:
        """The hyperparameters that are drawn for at least one optimizer."""
        return [n for n in SEARCHABLE if any(n in self._ranges(o) for o in self.optimizers)]

    def trials(self) -> list[Trial]:
        """Every trial, a setting at a time, so that a sweep cut short is still balanced."""
        return self._trials(self.settings)

    def _trials(self, settings: int) -> list[Trial]:
        from tdprop_edu.deep import TrainConfig

        device = "cuda" if self.gpus else "cpu"
        fixed: dict[str, Any] = self.train | {"threads": self.cpus, "device": device}
        bases = [
            TrainConfig(env=env, optimizer=optimizer, **fixed).with_defaults()
            for env in self.envs
            for optimizer in self.optimizers
        ]
        ranges = {optimizer: self._ranges(optimizer).items() for optimizer in self.optimizers}
        searched = self.searched()
        trials: list[Trial] = []
        for k in range(settings):
            quantiles = {name: quantile(self.seed, k, name) for name in searched}
            for base in bases:
                drawn: dict[str, Any] = {
                    name: span.at(quantiles[name]) for name, span in ranges[base.optimizer]
                }
                trials.append(Trial(len(trials), k, replace(base, seed=k, **drawn)))
        return trials

    def _ranges(self, optimizer: str) -> dict[str, Range]:
        own = self.search.get(optimizer, {})
        _check_keys(f"search.{optimizer}.", own, SEARCHABLE)
        shared = {name: written for name, written in self.search.items() if name in SEARCHABLE}
        return {
            name: read_range(f"{prefix}.{name}", written)
            for prefix, table in (("search", shared), (f"search.{optimizer}", own))
            for name, written in table.items()
        }


def load_sweep(path: str | PathLike[str]) -> Sweep:
    """Read a TOML file. An unknown key or an impossible range is refused by name."""
    path = Path(path)
    text = read_text(path)
    try:
        return sweep_from(tomllib.loads(text))
    except (tomllib.TOMLDecodeError, InputError) as error:
        raise InputError(f"{path}: {error}") from None


def sweep_from(content: Mapping[str, Any]) -> Sweep:
    """Make a sweep from what a TOML file or a folder's sweep.json holds."""
    content = dict(content)
    if (version := content.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(f"format_version is {version!r}; upgrade tdprop-edu to read it")
    _check_keys("", content, [key.name for key in fields(Sweep)])
    if "envs" not in content:
        raise InputError('envs is missing: list the games, as in envs = ["Breakout"]')
    train = content.get("train")
    if (
        isinstance(train, dict)
        and isinstance(steps := train.get("steps"), float)
        and steps.is_integer()
    ):
        content["train"] = train | {"steps": int(steps)}  # 1e7 is a float in TOML
    return Sweep(**content)


def _check_keys(prefix: str, table: object, known: Collection[str]) -> None:
    if not isinstance(table, dict):
        raise InputError(f"{prefix.rstrip('.')} must be a table, not {table!r}")
    for key in table:
        if key not in known:
            hint = did_you_mean(key, known) or f" The keys here are {', '.join(known)}."
            raise InputError(f"unknown key '{prefix}{key}'.{hint}")
