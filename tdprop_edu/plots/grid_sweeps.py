"""Values and errors spreading over a gridworld, sweep by sweep."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patheffects import withStroke

from tdprop_edu.plots.convergence import HIGHEST, LOWEST, prepare_error_axes
from tdprop_edu.plots.style import label_of
from tdprop_edu.plots.view import View, key, method_key
from tdprop_edu.tabular import Gridworld
from tdprop_edu.tabular.arrays import Array
from tdprop_edu.tabular.grids import MUD, WALL

METHODS = ("td", "jacobi")
SMALLEST_ERROR = 1e-3


class GridSweepsView(View):
    """Five maps and the error curves. Values are shown as shares of the largest true one."""

    def __init__(self, world: Gridworld, sweeps: int) -> None:
        super().__init__(3, rows=2, height=5.2, left=0.1, wspace=0.12, hspace=0.25)
        *maps, curves = self.axes
        self._rows, self._cells = world.rows, tuple(np.array(world.coordinates).T)
        is_signed = bool(world.rewards.min() < 0)
        values = ScalarMappable(Normalize(-is_signed, 1), "PuOr_r" if is_signed else "viridis")
        errors = ScalarMappable(LogNorm(SMALLEST_ERROR, 1), "magma_r")
        titles = [*(f"{label_of(method)}'s values" for method in METHODS), "True values"]
        titles += [f"{label_of(method)}'s error" for method in METHODS]
        self._maps = [
            self._add_map(ax, title, values if k < 3 else errors)
            for k, (ax, title) in enumerate(zip(maps, titles, strict=True))
        ]
        for ax, colours, name in ((maps[0], values, "value"), (maps[3], errors, "|error|")):
            box = ax.get_position(original=True)
            bar = self.figure.add_axes((0.075, box.y0, 0.012, box.height))
            self.figure.colorbar(colours, cax=bar, location="left", label=f"{name} ÷ largest value")
            bar.minorticks_off()

        box = curves.get_position()
        curves.set_position((box.x0 + 0.05, box.y0, box.width - 0.055, box.height))
        prepare_error_axes(curves)
        curves.set(xlim=(0, sweeps), yticks=[1e-6, 1e-4, 1e-2, 1, 1e2])
        self._sweep = self.cursor(curves)
        self._curves = {method: self.line(curves, "-", method) for method in METHODS}
        self.legend(
            key("wall", marker="s", markersize=10, color="#444444"),
            key("mud", marker="$\\sim$", markersize=10, color="black"),
            *map(method_key, METHODS),
            key("the sweep shown", "--"),
        )

    def show(self, truth: Array, iterates: Mapping[str, Array], sweep: int) -> None:
        """`iterates` has each method's values after every sweep, as (sweeps + 1, states)."""
        scale = np.abs(truth).max() or 1
        guesses = [iterates[method][sweep].clip(-1e9 * scale, 1e9 * scale) for method in METHODS]
        misses = [np.abs(guess - truth).clip(min=SMALLEST_ERROR * scale) for guess in guesses]
        for mesh, numbers in zip(self._maps, [*guesses, truth, *misses], strict=True):
            grid = np.ma.masked_array(np.ones((len(self._rows), len(self._rows[0]))), mask=True)
            grid[self._cells] = numbers / scale
            mesh.set_array(grid)
        self._sweep.set_xdata([sweep, sweep])
        for method, line in self._curves.items():
            errors = np.linalg.norm(((iterates[method] - truth) / scale).clip(-1e9, 1e9), axis=1)
            relative = errors / (errors[0] or 1)
            line.set_data(np.arange(len(errors)), relative.clip(LOWEST / 10, HIGHEST * 10))

    def _add_map(self, ax: Axes, title: str, colours: ScalarMappable) -> QuadMesh:
        """Walls and ends are background. The other symbols are drawn over the moving colours."""
        symbols = np.array([list(row) for row in self._rows])
        height, width = symbols.shape
        corners = np.arange(width + 1) - 0.5, np.arange(height + 1) - 0.5
        walls = np.ma.masked_array(np.zeros(symbols.shape), mask=symbols != WALL)
        ax.pcolormesh(*corners, walls, cmap="gray", vmin=-0.27, vmax=0.73)
        mesh = self.keep_moving(ax.pcolormesh(*corners, walls, cmap=colours.get_cmap()))
        mesh.set_norm(colours.norm)
        size = 0.45 * min(190 / width, 125 / height, 24)
        for symbol in sorted(set(symbols.flat) - {*".FS", WALL}):
            y, x = np.nonzero(symbols == symbol)
            marks = self.line(ax, "o", marker=_marker(symbol), markersize=size, color="black")
            marks.set(data=(x, y), path_effects=[withStroke(linewidth=2.5, foreground="white")])
        ax.set(title=title, aspect="equal", xticks=[], yticks=[], ylim=(height - 0.5, -0.5))
        ax.spines[:].set_visible(True)
        return mesh


def _marker(symbol: str) -> str:
    if symbol in "^>v<":
        return symbol
    if symbol in MUD:
        return "$\\sim$"
    is_plain = symbol.isascii() and (symbol.isalnum() or symbol in "+-")
    return f"$\\mathsf{{{symbol}}}$" if is_plain else "*"
