"""Environments that run side by side and report only transitions that really happened."""

from tdprop_edu.deep.config import TrainConfig
from tdprop_edu.deep.env_names import atari_rom
from tdprop_edu.deep.envs.atari import AtariEnvironments
from tdprop_edu.deep.envs.base import Environments, Step
from tdprop_edu.deep.envs.gym import GymEnvironments

__all__ = ["Environments", "Step", "make_environments"]


def make_environments(config: TrainConfig, *, render: bool = False) -> Environments:
    """Build the environments that `train` would use. With `render`, `picture()` works too."""
    config = config.with_defaults()
    kind = AtariEnvironments if atari_rom(config.env) else GymEnvironments
    return kind(config, render)
