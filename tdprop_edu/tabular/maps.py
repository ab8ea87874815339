"""Reading a grid that is drawn as text."""

import re
import textwrap
from collections.abc import Collection

from tdprop_edu.errors import InputError


def read_cells(text: str, symbols: Collection[str], source: str) -> list[str]:
    """The map's rows, with one of `symbols` for each cell.

    Cells may stand side by side, or be parted by spaces, or by a spreadsheet's separators. In a
    map whose cells stand side by side, a space is floor.
    """
    # An editor's autocorrection turns three dots into one character.
    text = re.sub("[\u200b\ufeff]", "", text.replace("…", "...").replace("\xa0", " "))
    numbered = enumerate(textwrap.dedent(text).splitlines(), start=1)
    lines = {number: line.rstrip() for number, line in numbered if line.strip(" \t,;")}
    if not lines:
        raise InputError(f"{source} is empty")

    if any(re.search(r"[,;]|\S\t", line) for line in lines.values()):
        rows = {
            number: [cell.strip(" \"'") or "." for cell in re.split(r"[,;\t]", line)]
            for number, line in lines.items()
        }
        rows = {n: list(cells[0]) if len(cells) == 1 else cells for n, cells in rows.items()}
    elif all(len(word) == 1 for line in lines.values() for word in line.split()):
        rows = {number: line.split() for number, line in lines.items()}
    else:
        rows = {number: list(line.replace(" ", ".")) for number, line in lines.items()}

    for number, cells in rows.items():
        for column, cell in enumerate(cells):
            known = next((form for form in (cell, cell.swapcase()) if form in symbols), None)
            if known is None:
                raise InputError(
                    f"{source}, line {number}, cell {column + 1}: '{cell}' is not one of the "
                    f"symbols {' '.join(symbols)}"
                )
            cells[column] = known
    (first, top), *others = rows.items()
    for number, cells in others:
        if len(cells) != len(top):
            raise InputError(
                f"{source}, line {number}: this row has {len(cells)} cells, but the row on line "
                f"{first} has {len(top)}"
            )
    return ["".join(cells) for cells in rows.values()]
