"""Find the block of numbers in a table, among titles, headers, names and notes."""

import re
import warnings
from collections import Counter
from typing import NamedTuple

from tdprop_edu.errors import InputError, InputWarning
from tdprop_edu.files.numbers import stands_for_number
from tdprop_edu.files.tables import Row, Table


class Layout(NamedTuple):
    """One way to read a table: `rows` hold numbers in `columns`."""

    rows: list[Row]
    columns: list[int]
    row_names: list[str] | None
    column_names: list[str] | None


def layouts(table: Table) -> list[Layout]:
    """Every way to read the table, the plainest first.

    There is more than one when a line or a column counts 0, 1, 2, ..., as pandas' labels do.
    """
    header, rows = _header_and_body(table)
    first_column = [row.cells[0] for row in rows]
    splits = [(header, rows)]
    labels = [cell for cell in rows[0].cells if stands_for_number(cell)]
    repeats_first_column = len(rows) > 2 and rows[0].cells[1 : len(rows)] == first_column[1:]
    if header is None and len(rows) > 1 and (_counts(labels) or repeats_first_column):
        is_surely_header = not stands_for_number(rows[0].cells[-1]) or not rows[0].cells[0]
        splits = [] if is_surely_header else splits
        splits.append((rows[0].cells, rows[1:]))

    return [layout for split in splits for layout in _by_columns(table, *split)]


def _by_columns(table: Table, header: list[str] | None, rows: list[Row]) -> list[Layout]:
    """Tell the columns of numbers from those of names and of notes."""
    width = _common_width(table, rows)
    if header is not None and len(header) == width - 1:  # R leaves out the corner
        header = ["", *header]
    if header is not None and len(header) != width:
        header = None  # a title after all

    def cells(column: int) -> list[str]:
        return [row.cells[column] for row in rows]

    first, text = cells(0), []
    if header is not None:
        text = [k for k in range(width) if all(_is_word(row.cells[k]) for row in rows)]
    name_columns: list[int | None] = [None]
    if sum(map(_is_word, first)) > len(rows) / 2 or (header and header[0].lower() in _CORNERS):
        name_columns = [0]
    elif names := [k for k in text if header and set(cells(k)) <= set(header)]:
        name_columns = [names[0]]
    elif _counts(first) or (header and header[1 : len(rows) + 1] == first):
        name_columns = [None, 0]

    # A column such as $5, $0 is no note. It stays, to be reported as not holding numbers.
    notes = [k for k in text if not all(re.search(r"\d", cell) for cell in cells(k))]
    found = []
    for named in name_columns:
        columns = [k for k in range(width) if k != named and k not in notes]
        row_names = cells(named) if named is not None and any(cells(named)) else None
        found.append(Layout(rows, columns, row_names, header and [header[k] for k in columns]))
    return found


def _is_word(cell: str) -> bool:
    return not stands_for_number(cell)


_CORNERS = {"", "state", "from", "index", "unnamed: 0"}


def _header_and_body(table: Table) -> tuple[list[str] | None, list[Row]]:
    """Split off the text above the numbers, of which the last line may be a header."""
    rows = table.rows
    is_data = [not _is_comment(row) and any(map(stands_for_number, row.cells)) for row in rows]
    if not any(is_data):
        raise InputError(f"{table.path} holds no numbers")
    data = [row for row, flag in zip(rows, is_data, strict=True) if flag]
    width = Counter(len(row.cells) for row in reversed(data)).most_common(1)[0][0]
    unnamed = stands_for_number(data[len(data) // 2].cells[0])

    def is_prose(row: Row) -> bool:
        """A line such as "Chain of 3 states", as opposed to a row with a cell missing."""
        words = sum(not stands_for_number(cell) for cell in row.cells)
        opens_with_word = bool(row.cells[0]) and not stands_for_number(row.cells[0])
        if len(row.cells) == width:
            return opens_with_word and words > max(2, width / 2)
        return opens_with_word and words >= (1 if unnamed else 2)

    kept = [row for row in data if not is_prose(row)] or data
    first, last = kept[0].line, kept[-1].line
    for row in data:
        if not first <= row.line <= last:
            message = f"{table.path}, line {row.line} is taken for a title or a note, and ignored"
            warnings.warn(message, InputWarning, stacklevel=2)

    data_lines = {row.line for row in data}
    above = [row for row in rows if row.line < first and (row.line not in data_lines)]
    header = above[-1].cells if above else None
    if above and _is_comment(above[-1]):  # as numpy.savetxt writes a header
        head, *rest = above[-1].cells
        header = [head.lstrip("# "), *rest] if head.lstrip("# ") else rest
    # A full line of text below the numbers may be a row gone wrong, so it stays to be reported.
    body = [
        row
        for row in rows
        if not _is_comment(row)
        and row.cells != header
        and (first <= row.line <= last or (row.line > last and len(row.cells) == width))
    ]
    return header, body


def _common_width(table: Table, rows: list[Row]) -> int:
    widths = Counter(len(row.cells) for row in rows)
    width = max(widths, key=lambda width: (widths[width], width))
    for row in rows:
        if len(row.cells) != width:
            other = next(other for other in rows if len(other.cells) == width)
            raise InputError(
                f"{table.path}, line {row.line}: this row has {len(row.cells)} cells, but the row "
                f"on line {other.line} has {width}. Write 0 rather than leave a cell empty"
            )
    return width


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith("#") and not stands_for_number(row.cells[0])


def _counts(cells: list[str]) -> bool:
    """Whether the cells read 0, 1, 2, ... or 1, 2, 3, ..."""
    countings = ([str(start + k) for k in range(len(cells))] for start in (0, 1))
    return len(cells) > 1 and cells in countings
