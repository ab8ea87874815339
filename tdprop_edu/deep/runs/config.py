"""Every setting of a training run."""

import re
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from tdprop_edu.deep.agent.defaults import ATARI_DEFAULTS, MLP_DEFAULTS, OPTIMIZERS
from tdprop_edu.deep.hardware.devices import DEVICES
from tdprop_edu.deep.engines import ENGINES
from tdprop_edu.deep.envs.names import Cartridge, canonical_name, same_environment
from tdprop_edu.deep.agent.networks import SMALLEST_FRAME
from tdprop_edu.deep.agent.optimizer import check_optimizer_settings
from tdprop_edu.errors import InputError, check_choice, check_integer, check_number

_PAPERS_GAME = Cartridge("Breakout")


@dataclass(frozen=True, kw_only=True)
class TrainConfig:
    """The defaults are the paper's. None stands for the default of this optimizer and `env`."""

    env: str = _PAPERS_GAME  # an Atari game in any common spelling, or a Gymnasium id
    optimizer: str = "tdprop"  # or "adam" or "sgd"
    steps: int = 10_000_000  # agent steps over all environments, rounded up to whole rollouts
    seed: int = 1

    lr: float | None = None  # α
    beta1: float = 0.0
    beta2: float | None = None
    eps: float | None = None  # the optimizer's ε
    max_grad_norm: float | None = 0.5  # here None turns clipping off

    gamma: float = 0.99
    epsilon: float = 0.01  # the chance of a random action
    lam: float = 1.0
    n: int = 5  # steps in a rollout
    num_envs: int = 16
    clip_rewards: bool | None = None  # to [−1, 1], for learning only; by default on Atari alone

    # For Atari only.
    life_loss_terminal: bool = True  # for learning only: the game goes on
    sticky_actions: bool = False
    frame_size: int = 84
    grayscale: bool = True
    frame_stack: int = 4
    frame_skip: int = 4
    max_pool: bool = True  # over the last two of the skipped frames
    noop_max: int = 30  # a game starts with up to this many idle frames
    max_frames: int = 108_000  # a game's time limit: half an hour

    # These may change when a run is resumed.
    engine: str = "auto"
    device: str = "auto"
    threads: int | None = None  # by default every core for Atari, and one otherwise
    log_every: int = 50  # updates between rows of metrics.csv
    checkpoint_seconds: float = 60.0
    tensorboard: bool = False

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, np.generic):  # JSON and checkpoints refuse NumPy's scalars
                object.__setattr__(self, field.name, value.item())
        if self.max_grad_norm == float("inf"):
            object.__setattr__(self, "max_grad_norm", None)
        self._check()

    def with_defaults(self) -> "TrainConfig":
        """The same run with its defaults written out, as config.json holds it."""
        env = canonical_name(self.env)
        is_atari = isinstance(env, Cartridge)
        defaults = (ATARI_DEFAULTS if is_atari else MLP_DEFAULTS)[self.optimizer]
        return replace(
            self,
            env=env,
            clip_rewards=is_atari if self.clip_rewards is None else self.clip_rewards,
            threads=self.threads or (None if is_atari else 1),
            **defaults.overridden(self.lr, self.beta2, self.eps)._asdict(),
        )

    def _check(self) -> None:
        if not isinstance(self.env, str) or not self.env.strip():
            raise InputError(f"env must be the name of an environment, not {self.env!r}")
        check_choice("optimizer", self.optimizer, OPTIMIZERS)
        check_choice("engine", self.engine, ENGINES)
        if not re.fullmatch(r"cuda:\d+", str(self.device)):
            check_choice("device", self.device, DEVICES)
        lr, beta2, eps = ATARI_DEFAULTS[self.optimizer].overridden(self.lr, self.beta2, self.eps)
        check_optimizer_settings(lr, self.beta1, beta2, eps, self.max_grad_norm)
        for name in ("gamma", "epsilon", "lam"):
            check_number(name, getattr(self, name), 0, 1)
        check_number("checkpoint_seconds", self.checkpoint_seconds, 0)
        for name in ("steps", "n", "num_envs", "frame_stack", "frame_skip", "log_every"):
            check_integer(name, getattr(self, name), 1)
        check_integer("seed", self.seed, 0)
        check_integer("noop_max", self.noop_max, 0)
        check_integer("max_frames", self.max_frames, self.noop_max + self.frame_skip + 1)
        check_integer("frame_size", self.frame_size, SMALLEST_FRAME)
        if self.threads is not None:
            check_integer("threads", self.threads, 1)
        for field in fields(self):
            value = getattr(self, field.name)
            if field.type in (bool, bool | None) and value not in (True, False, field.default):
                raise InputError(f"{field.name} must be true or false, not {value!r}")


_MAY_CHANGE = {
    "steps",
    "engine",
    "device",
    "threads",
    "log_every",
    "checkpoint_seconds",
    "tensorboard",
}


def differences(stored: TrainConfig, asked: TrainConfig) -> dict[str, tuple[Any, Any]]:
    """The settings that make `asked` another experiment than `stored`, with both values."""
    old, new = asdict(stored), asdict(asked)
    agrees = {key: old[key] == new[key] or key in _MAY_CHANGE for key in old}
    agrees["env"] = same_environment(stored.env, asked.env)
    return {key: (old[key], new[key]) for key in old if not agrees[key]}
