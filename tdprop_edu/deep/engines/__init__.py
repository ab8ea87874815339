"""Three ways to the same statistics. Read `reference` first, then `with_backpack`, then `fused`."""

from tdprop_edu.deep.engines.own_loop import td_statistics
from tdprop_edu.deep.engines.reference import mean_squared_diagonal
from tdprop_edu.deep.engines.selection import ENGINES, Engine
from tdprop_edu.deep.engines.statistics import TDStatistics
from tdprop_edu.deep.engines.support import UnsupportedModelError

__all__ = [
    "ENGINES",
    "Engine",
    "TDStatistics",
    "UnsupportedModelError",
    "mean_squared_diagonal",
    "td_statistics",
]
