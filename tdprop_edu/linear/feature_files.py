"""Reading a feature matrix from a file."""

from os import PathLike
from pathlib import Path

from tdprop_edu.errors import InputError
from tdprop_edu.files import Table, read_parts, read_table
from tdprop_edu.linear.features import feature_matrix
from tdprop_edu.tabular.arrays import Array
from tdprop_edu.tabular.inputs.choosing import choose, content
from tdprop_edu.tabular.inputs.labelled import labelled
from tdprop_edu.tabular.inputs.text_tables import numbers_in
from tdprop_edu.tabular.problem_files import speaking_of
from tdprop_edu.tabular.process import MarkovRewardProcess


def load_features(
    process: MarkovRewardProcess,
    path: str | PathLike[str],
    *,
    encoding: str | None = None,
    features: str | None = None,
) -> Array:
    """Read Φ, with one row for each state, from a file in any form that `load_matrix` takes.

    Rows that bear the states' names may come in any order. A first column of numbers is a
    feature, unless its header is empty, "state" or "index". `features` names the array or the
    sheet, where the file has several.
    """
    path, n = Path(path), process.num_states
    parts = read_parts(path, encoding)
    with speaking_of(path):
        part = content(parts[choose(parts, "features", features, lambda part: True) or ""])
        part = read_table(path, part) if isinstance(part, str) else part
        table = numbers_in(part, n) if isinstance(part, Table) else labelled("features", part)
        if table.values.ndim and (rows := len(table.values)) != n:
            raise InputError(f"{path} has {rows} rows, but the process has {n} states")
        return feature_matrix(table, process.names)
