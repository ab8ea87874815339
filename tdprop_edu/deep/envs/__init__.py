"""Environments that run side by side and report only transitions that really happened."""

from tdprop_edu.deep.config import TrainConfig
from tdprop_edu.deep.env_names import Cartridge
from tdprop_edu.deep.envs.atari import AtariEnvironments
from tdprop_edu.deep.envs.base import Environments, Step
from tdprop_edu.deep.envs.gym import GymEnvironments
from tdprop_edu.deep.limits import check_sizes

__all__ = ["Environments", "Step", "make_environments"]


def make_environments(
    config: TrainConfig, *, render: bool = False, limited: bool = True
) -> Environments:
    """Build the environments that `train` would use. With `render`, `picture()` works too.

    Sizes above their limits are refused, unless `limited` is false: a run that exists has shown
    that its sizes are possible.
    """
    config = config.with_defaults()
    if limited:
        check_sizes(config)
    if isinstance(config.env, Cartridge):
        return AtariEnvironments(config, render)
    return GymEnvironments(config, render, limited)
