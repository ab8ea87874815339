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
from tdprop_edu.methods import BUILT_IN, find
from tdprop_edu.methods.built_in import PAPERS_OPTIMIZERS
from tdprop_edu.methods.kinds import SETTINGS, Optimizer
from tdprop_edu.methods.settings import may_be_given
from tdprop_edu.study.search import SEARCHABLE, Range, quantile, read_range
from tdprop_edu.user_code import Part

if TYPE_CHECKING:
    from tdprop_edu.deep import TrainConfig

FORMAT_VERSION = 2  # which adds to 1 the user's own optimizers, so a file of 1 is read as it is
MOST_TRIALS = 100_000  # the paper has 600
SMALLEST_GPU_SHARE = 1e-4  # Ray counts no finer
_OPTION = "options."  # before an optimizer's setting that has the name of one of the agent's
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
        name = f"{self.config.env}-{self.config.optimizer}-{self.setting:03d}"
        return re.sub(r"[^\w.-]", "_", name)

    def value_of(self, name: str) -> Any:
        """A setting or an option of its optimizer, or None if it has no such."""
        if name in SEARCHABLE:
            return getattr(self.config, name)
        return self.config.options.get(name.removeprefix(_OPTION))


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """The content of a sweep file. Making one checks it.

    In Python, `envs`, `optimizers` and `train["network"]` may hold objects, as TrainConfig may.
    """

    envs: list[Any]
    optimizers: list[Any] = field(default_factory=lambda: list(PAPERS_OPTIMIZERS))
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
            if not (isinstance(names, list) and names and all(map(_could_be_a_part, names))):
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
        self._name_the_parts()
        self._check_search()
        first = self._trials(settings=1)
        if len({trial.name.lower() for trial in first}) < len(first):
            raise InputError("envs or optimizers has the same name twice")
        for trial in first:
            check_sizes(trial.config)

    def _name_the_parts(self) -> None:
        """From here on each optimizer goes by its own name, however it was given."""
        from tdprop_edu.deep.envs.names import named_env
        from tdprop_edu.deep.runs.own_parts import named_network, named_optimizer

        if not isinstance(self.search, dict):
            raise InputError(f"search must be a table, not {self.search!r}")
        optimizers = list(map(named_optimizer, self.optimizers))
        names = dict(zip(self.optimizers, optimizers, strict=True))
        vars(self).update(
            envs=list(map(named_env, self.envs)),
            optimizers=optimizers,
            search={str(names.get(key, key)): table for key, table in self.search.items()},
            train={k: named_network(x) if k == "network" else x for k, x in self.train.items()},
        )

    def _check_search(self) -> None:
        from tdprop_edu.deep import TrainConfig

        methods = [self._method(name) for name in self.optimizers]
        options = [name for method in methods for name in method.options]
        built_in = [name for name, method in BUILT_IN.items() if isinstance(method, Optimizer)]
        _check_keys("search.", self.search, [*SEARCHABLE, *built_in, *self.optimizers, *options])
        is_open = any(method.takes_any_option for method in methods)
        fixed_options = self.train.get("options", {})
        _check_keys("train.options.", fixed_options, None if is_open else options)

        for optimizer in dict.fromkeys([*self.optimizers, *built_in]):
            TrainConfig(optimizer=optimizer, **self._fixed(optimizer))
            for name, span in self._ranges(optimizer).items():
                if name in self.train or name in fixed_options:
                    raise InputError(f"{name} is in both [train] and [search]")
                try:
                    for end in (0, 1) if name in SEARCHABLE else ():
                        TrainConfig(**{name: span.at(end)})  # type: ignore[arg-type]
                except InputError as error:
                    raise InputError(f"the range of search.{name} is impossible: {error}") from None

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
        drawn = [name for optimizer in self.optimizers for name in self._ranges(optimizer)]
        return list(dict.fromkeys([*(name for name in SEARCHABLE if name in drawn), *drawn]))

    def trials(self) -> list[Trial]:
        """Every trial, a setting at a time, so that a sweep cut short is still balanced."""
        return self._trials(self.settings)

    def _trials(self, settings: int) -> list[Trial]:
        from tdprop_edu.deep import TrainConfig

        device = "cuda" if self.gpus else "cpu"
        fixed: dict[str, Any] = {"threads": self.cpus, "device": device}
        bases = [
            TrainConfig(
                env=env, optimizer=optimizer, **self._fixed(optimizer) | fixed
            ).with_defaults()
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
                options = {
                    n.removeprefix(_OPTION): drawn.pop(n)
                    for n in list(drawn)
                    if n not in SEARCHABLE
                }
                config = replace(base, seed=k, options={**base.options, **options}, **drawn)
                trials.append(Trial(len(trials), k, config))
        return trials

    def _method(self, optimizer: str) -> Optimizer:
        return optimizer.value if isinstance(optimizer, Part) else find(optimizer)

    def _fixed(self, optimizer: str) -> dict[str, Any]:
        """What [train] holds for one optimizer. A setting goes to those that have it."""
        method = self._method(optimizer)
        fixed = {
            k: x for k, x in self.train.items() if k not in SETTINGS or may_be_given(method, k)
        }
        options = self.train.get("options", {})
        return fixed | {"options": {name: x for name, x in options.items() if method.takes(name)}}

    def _ranges(self, optimizer: str) -> dict[str, Range]:
        method, own = self._method(optimizer), self.search.get(optimizer, {})
        known = [name for name in SEARCHABLE if name not in SETTINGS or may_be_given(method, name)]
        known += method.options
        if isinstance(own, dict):
            for name in own.keys() & method.options.keys() & {"gamma", "epsilon", "lam"}:
                raise InputError(
                    f"search.{optimizer}.{name} could be the agent's or the optimizer's. For the "
                    f"optimizer's, write options.{name}; the agent's goes under [search]"
                )
            own = dict(own)
            _check_keys(
                f"search.{optimizer}.options.",
                marked := own.pop("options", {}),
                None if method.takes_any_option else method.options,
            )
            own |= {_OPTION * (name in SEARCHABLE) + name: x for name, x in marked.items()}
            known += [_OPTION + name for name in marked]
        _check_keys(f"search.{optimizer}.", own, None if method.takes_any_option else known)
        shared = {name: written for name, written in self.search.items() if name in known}
        return {
            name: read_range(f"{prefix}.{name}", written)
            for prefix, table in (("search", shared), (f"search.{optimizer}", own))
            for name, written in table.items()
        }


def _could_be_a_part(given: object) -> bool:
    return isinstance(given, str | Optimizer) or callable(given)


def load_sweep(path: str | PathLike[str]) -> Sweep:
    """Read a TOML file. An unknown key or an impossible range is refused by name."""
    path = Path(path)
    text = read_text(path)
    try:
        return sweep_from(tomllib.loads(text))
    except (tomllib.TOMLDecodeError, InputError) as error:
        raise InputError(f"{path}: {error}") from None


def check_version(version: object) -> None:
    """Refuse a file from a later release."""
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(f"format_version is {version!r}; upgrade tdprop-edu to read it")


def sweep_from(content: Mapping[str, Any]) -> Sweep:
    """Make a sweep from what a TOML file holds. This imports the code that it names."""
    content = dict(content)
    check_version(content.pop("format_version", FORMAT_VERSION))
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


def _check_keys(prefix: str, table: object, known: Collection[str] | None) -> None:
    """Require a table, whose keys are `known` unless that is None."""
    if not isinstance(table, dict):
        raise InputError(f"{prefix.rstrip('.')} must be a table, not {table!r}")
    for key in table:
        if known is not None and key not in known:
            hint = did_you_mean(key, known) or f" The keys here are {', '.join(known)}."
            raise InputError(f"unknown key '{prefix}{key}'.{hint}")
