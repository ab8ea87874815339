"""The environments that a run's settings ask for."""

from functools import partial

from tdprop_edu.deep.envs.atari import AtariEnvironments
from tdprop_edu.deep.envs.base import Environments
from tdprop_edu.deep.envs.gym import GymEnvironments
from tdprop_edu.deep.envs.names import Cartridge
from tdprop_edu.deep.runs.config import TrainConfig
from tdprop_edu.deep.runs.limits import check_memory, check_sizes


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
    return GymEnvironments(config, render, partial(check_memory, config) if limited else None)
