"""Part III: n-step Expected SARSA with TDprop, Adam or SGD, on Atari and Gymnasium."""

from tdprop_edu.errors import require_extra

require_extra("deep", "torch", "ale_py", "backpack")

from tdprop_edu.deep.agent import ExpectedSarsa, UpdateInfo
from tdprop_edu.deep.budgets import BUDGETS, measure_speed
from tdprop_edu.deep.config import TrainConfig
from tdprop_edu.deep.engines import TDStatistics, UnsupportedModelError, mean_squared_diagonal
from tdprop_edu.deep.envs import Environments, make_environments
from tdprop_edu.deep.networks import AtariNetwork, mlp
from tdprop_edu.deep.optimizer import TDprop
from tdprop_edu.deep.rollout import Rollout
from tdprop_edu.deep.runs import Run, load_model, load_run
from tdprop_edu.deep.training import DivergedError, train
from tdprop_edu.deep.watching import watch

__all__ = [
    "BUDGETS",
    "AtariNetwork",
    "DivergedError",
    "Environments",
    "ExpectedSarsa",
    "Rollout",
    "Run",
    "TDStatistics",
    "TDprop",
    "TrainConfig",
    "UnsupportedModelError",
    "UpdateInfo",
    "load_model",
    "load_run",
    "make_environments",
    "mean_squared_diagonal",
    "measure_speed",
    "mlp",
    "train",
    "watch",
]
