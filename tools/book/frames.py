"""Work a chapter's explorer as a reader would, and keep what it shows at each setting."""

import ast
import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass
from itertools import product
from typing import Any
from unittest import mock

import ipywidgets

from tdprop_edu.explorers.picture import Picture

Value = float | str
Grid = Mapping[str, Sequence[Value]]  # the stops of each control, by its label

GAMMA, ALPHA = "discount γ", "step size α"

# Each picture costs the build about 70 ms. The stops crowd where a chapter's text sends the reader.
# α also stops at the choice of each button, and at the slider's end, where all methods diverge.
GRIDS: dict[str, list[Grid]] = {
    "01_linear_iteration": [
        {
            GAMMA: [0, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99, 1],
            ALPHA: [0.01, 0.2, 0.4, 0.6, 0.8, 1, 1.1, 1.2, 1.3, 1.35, 1.4, 1.5, 1.75],
        }
    ],
    "02_jacobi": [
        {
            "sticky states": ["the middle one"],
            "stickiness": [0.9],
            "drift": [0],
            GAMMA: [0, 0.5, 0.8, 0.9, 0.95, 0.99, 0.999],
            ALPHA: [0.25, 0.5, 0.75, 0.9, 1, 1.025, 1.05, 1.1, 1.25],
        },
        {
            "sticky states": ["the middle one", "every second one", "all of them"],
            "stickiness": [0, 0.5, 0.9, 0.99],
            "drift": [0, 0.8],
            GAMMA: [0.9, 0.99],
            ALPHA: [0.5, 1],
        },
    ],
    "03_tuning": [
        {
            GAMMA: [0, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99, 0.999],
            ALPHA: [0.25, 0.5, 0.75, 1, 1.1, 1.25, 1.5, 2, 2.5, 3, 3.5, 4, 4.5, 5, 5.25, 5.5],
        }
    ],
}


@dataclass
class Frame:
    setting: dict[str, Value]
    png: bytes
    words: str
    buttons: list[str]  # those that lead here from any other α


@dataclass
class Recording:
    frames: list[Frame]  # the first is the one with which the explorer opens
    buttons: list[str]


def record(cells: Sequence[str], grids: Sequence[Grid]) -> Recording:
    """Run a chapter's cells, the last of which ends in an explorer, and draw it over the grids."""
    explorer = _last_value(cells)
    parts = list(_parts_of(explorer))
    (image,) = (part for part in parts if isinstance(part, ipywidgets.Image))
    buttons = [part for part in parts if isinstance(part, ipywidgets.Button)]
    labelled = {getattr(part, "description", ""): part for part in parts}
    controls = {label: labelled[label] for label in grids[0]}
    alpha = controls[ALPHA]
    frames: dict[tuple[Value, ...], Frame] = {}

    # Painting is the slow part, so it is put off, and never done for a setting on the way.
    paint, put_off = Picture.show, mock.Mock()

    def keep() -> Frame:
        setting = {label: control.value for label, control in controls.items()}
        setting[ALPHA] = round(alpha.value, 6)
        key = tuple(setting.values())
        if key not in frames:
            if put_off.called:
                paint(*put_off.call_args.args)
            frames[key] = Frame(setting, bytes(image.value), explorer.words, [])
        return frames[key]

    keep()
    with mock.patch.object(Picture, "show", autospec=True, side_effect=put_off):
        for setting, alphas in _settings(grids):
            for label, value in setting.items():
                controls[label].value = value
            stops = sorted({*alphas, alpha.max})
            alpha.max = stops[-1]
            for stop in stops:
                alpha.value = stop
                keep()
            # "α = 1" comes last, or else the slider's next end would stretch to hold this α.
            for button in reversed(buttons):
                button.click()
                keep().buttons.append(button.description)
    explorer.close()
    return Recording(list(frames.values()), [button.description for button in buttons])


def _settings(grids: Sequence[Grid]) -> Iterator[tuple[dict[str, Value], Sequence[Value]]]:
    """Each setting of the other controls, and its stops of α in the first grid that has it."""
    labels = [label for label in grids[0] if label != ALPHA]
    seen = set()
    for grid in grids:
        for values in product(*(grid[label] for label in labels)):
            if values not in seen:
                seen.add(values)
                yield dict(zip(labels, values, strict=True)), grid[ALPHA]


def _last_value(cells: Sequence[str]) -> Any:
    *statements, last = ast.parse("\n".join(cells)).body
    names: dict[str, Any] = {"__name__": "__main__"}
    with redirect_stdout(io.StringIO()):
        exec(compile(ast.Module(statements, []), "chapter", "exec"), names)
        return eval(ast.unparse(last), names)


def _parts_of(widget: ipywidgets.Widget) -> Iterator[ipywidgets.Widget]:
    for child in getattr(widget, "children", ()):
        yield child
        yield from _parts_of(child)
