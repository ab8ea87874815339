"""Reading a transition matrix as people save it. docs/your-own-problem.md has the rules."""

import re
import warnings
from fractions import Fraction
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tdprop_edu.errors import InputError, InputWarning
from tdprop_edu.files import Layout, Row, Table, layouts, read_table, read_text
from tdprop_edu.tabular.arrays import Array
from tdprop_edu.tabular.process import (
    MAX_STATES,
    ROUNDING,
    MarkovRewardProcess,
    check_probabilities,
    check_size,
)

_REWARD = re.compile(r"r|r\(s\)|.*reward.*", re.IGNORECASE)
_MOST_OTHER_LINES = 50  # titles, headers and notes


class _Reading(NamedTuple):
    process: MarkovRewardProcess
    notes: list[str]


def load_matrix(
    path: str | PathLike[str], gamma: float = 0.99, *, encoding: str | None = None
) -> MarkovRewardProcess:
    """Read a square transition matrix, with an optional last column of rewards.

    Whatever had to be interpreted, such as a rounded row, is reported as an InputWarning.
    """
    path = Path(path)
    text = read_text(path, encoding)
    if (lines := len(re.findall(r"(?m)^.*?\d", text))) > MAX_STATES + _MOST_OTHER_LINES:
        check_size(lines, "rows")  # before the text is split into millions of cells
    table = read_table(path, text)

    readings, failures = [], []
    for layout in layouts(table):
        if len(layout.columns) - len(layout.rows) in (0, 1):
            try:
                readings.append(_read(table, layout))
            except InputError as failure:
                failures.append(failure)
    if not readings:
        raise failures[-1] if failures else _wrong_shape(path, layout)

    plain, *labelled = readings
    if plain.process.ending.any() and any(
        other.process.num_states > 1 and not other.process.ending.any() for other in labelled
    ):
        raise InputError(
            f"{path}: the first row or column could be state numbers or probabilities. "
            "Add a header, and name the states with letters"
        )
    for note in plain.notes:
        warnings.warn(f"{path}: {note}", InputWarning, stacklevel=2)
    return plain.process.with_gamma(gamma)


def _read(table: Table, layout: Layout) -> _Reading:
    check_size(n := len(layout.rows))
    columns, names, notes = _match_columns(table.path, layout)
    numbers = np.array([table.values(row, columns) for row in layout.rows])
    P, r = numbers[:, :n], numbers[:, n] if len(columns) > n else None

    lines_by_note: dict[str, list[int]] = {}
    for state, row in enumerate(layout.rows):
        if abs(P[state].sum() - 1) > ROUNDING and (mended := _unround(table, row, columns[:n])):
            P[state] = mended[0]
            lines_by_note.setdefault(mended[1], []).append(row.line)
        check_probabilities(f"{table.path}, line {row.line}: row {state + 1}", P[state])
    for note, (line, *more) in lines_by_note.items():
        notes.append(f"line {line}{f' (and {len(more)} more)' if more else ''} {note}")

    looks_like_probabilities = r is not None and r.any() and r.min() >= 0
    if looks_like_probabilities and not layout.column_names and np.allclose(numbers.sum(axis=1), 1):
        notes.append(
            "the last column is read as rewards. If it is a state, that state's row is missing"
        )
    return _Reading(MarkovRewardProcess(P, r, names=names), notes)


def _match_columns(path: Path, layout: Layout) -> tuple[list[int], list[str] | None, list[str]]:
    """The columns in the order of the rows, with any rewards last; the states' names; and notes."""
    n, header, names = len(layout.rows), layout.column_names, layout.row_names
    if names and len(set(names)) < n:
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{path} has two rows for the state '{twice}'")
    if header is None:
        return layout.columns, names, []

    order = list(range(len(header)))
    if names and set(names) <= set(header):
        order = [header.index(name) for name in names]
        order += sorted(set(range(len(header))) - set(order))
    elif names and any(name in header and header.index(name) != k for k, name in enumerate(names)):
        raise InputError(f"{path}: the header's states ({', '.join(header)}) are not the rows'")
    elif len(header) > n:
        order.sort(key=lambda k: "reward" in header[k].lower())
    for k in order[:n]:
        if "reward" in header[k].lower() and header[k] not in (names or ()):
            raise InputError(f"{path} has {n} rows, but only {n - 1} columns beside '{header[k]}'")

    notes = []
    if len(order) > n and not _REWARD.fullmatch(extra := header[order[n]]) and not extra.isdigit():
        notes.append(f"the column '{extra}' has no row, so it is read as the rewards")
    return [layout.columns[k] for k in order], names or [header[k] for k in order[:n]], notes


def _unround(table: Table, row: Row, columns: list[int]) -> tuple[Array, str] | None:
    """What a row that misses 1 by no more than its rounding stands for, and a note to say so."""
    values = table.values(row, columns)
    used = np.flatnonzero(values)
    places = max((table.number(row, columns[k]).places for k in used), default=0)
    # Programs print more digits than single precision holds.
    half_unit, miss = 0.5 * 10.0 ** -min(places, 7), abs(values.sum() - 1)
    if places < 2 or values.min() < 0 or miss >= len(used) * half_unit * (1 - 1e-6):
        return None

    nearest = [_simplest_fraction(value, half_unit) for value in values[used]]
    if sum(nearest) == 1:
        values[used] = np.array(nearest, dtype=float)
        return values, "is read as rounded fractions that sum to 1, as 0.333 for 1/3"
    if places > 2 or values.sum() > 1:
        note = "sums to 1 up to rounding, and is scaled to 1. Add zeros, as in 0.24900, to keep it"
        return values / values.sum(), note
    return values, "falls just short of 1, which is read as a chance of ending and not as rounding"


def _simplest_fraction(value: float, tolerance: float) -> Fraction:
    """The fraction with the smallest denominator, up to 24, that rounds to `value`; else itself."""
    for denominator in range(1, 25):
        if abs(round(value * denominator) / denominator - value) <= tolerance * (1 + 1e-6):
            return Fraction(round(value * denominator), denominator)
    return Fraction(str(value))


def _wrong_shape(path: Path, layout: Layout) -> InputError:
    return InputError(
        f"{path} has {len(layout.rows)} rows of {len(layout.columns)} numbers, from line "
        f"{layout.rows[0].line}. A transition matrix is square, with an optional last column of "
        "rewards"
    )
