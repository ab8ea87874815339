"""Reading a feature matrix from a CSV file."""

from os import PathLike
from pathlib import Path

import numpy as np

from tdprop_edu.errors import InputError
from tdprop_edu.files import layouts, read_table, read_text
from tdprop_edu.linear.features import feature_matrix
from tdprop_edu.tabular.arrays import Array
from tdprop_edu.tabular.process import MarkovRewardProcess


def load_features(
    process: MarkovRewardProcess, path: str | PathLike[str], *, encoding: str | None = None
) -> Array:
    """Read Φ, with one row for each state, from a file in any form that `load_matrix` takes.

    Rows that bear the states' names may come in any order. A first column of numbers is a
    feature, unless its header is empty, "state" or "index".
    """
    path = Path(path)
    table = read_table(path, read_text(path, encoding))
    candidates = layouts(table)
    layout = next((c for c in candidates if len(c.rows) == process.num_states), None)
    if layout is None:
        rows = len(candidates[-1].rows)
        raise InputError(f"{path} has {rows} rows, but the process has {process.num_states} states")
    Phi = np.array([table.values(row, layout.columns) for row in layout.rows])
    if layout.row_names and sorted(layout.row_names) == sorted(process.names):
        Phi = Phi[[layout.row_names.index(name) for name in process.names]]
    return feature_matrix(Phi)
