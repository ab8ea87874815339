"""Learning curves from samples, with their confidence bands."""

from collections.abc import Iterable, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from tdprop_edu.plots.style import LINE_STYLES, colour_of, label_of, new_figure
from tdprop_edu.tabular import LearningCurves
from tdprop_edu.tabular.arrays import Array

Results = LearningCurves | Iterable[LearningCurves] | Mapping[str, LearningCurves]


def plot_learning_curves(results: Results) -> Figure:
    """Each method's mean error at its best step size, with a 95% band for that mean.

    A curve stops at a cross where the first of its runs diverges.
    """
    figure, (ax,) = new_figure(size=(7.4, 3.6))
    drawn: list[str] = []
    for curves in _listed(results):
        best = curves.best()
        label = label_of(best.method) + (
            "" if best.method == "lstd" else f", α = {best.alphas[0]:.2g}"
        )
        if best.diverged.any():
            label += f"\n{best.diverged.sum()} of {best.diverged.size} runs diverged"
        low, high = best.band()
        _draw(ax, best.steps, best.mean()[0], (low[0], high[0]), best.method, label)
        line = next(line for line in reversed(ax.lines) if line.get_label() == label)
        line.set(linestyle=LINE_STYLES[drawn.count(best.method) % 4])
        drawn.append(best.method)
        ax.set(xlabel="steps", ylabel=best.measure, xlim=(0, best.steps[-1]))
    return _finish(figure, ax)


def plot_step_size_search(results: Results) -> Figure:
    """Each method's error, averaged over the whole run, against its step size."""
    figure, (ax,) = new_figure(size=(7.4, 3.6))
    tried: list[float] = []
    for curves in _listed(results):
        order = curves.alphas.argsort()
        averaged = curves.errors[order].mean(axis=2, keepdims=True)
        summary = LearningCurves(
            curves.method, curves.alphas, curves.steps[-1:], averaged, averaged
        )
        low, high = summary.band()
        label = label_of(curves.method) + ("\n(× diverges beyond)" if curves.diverged.any() else "")
        band = low[:, 0], high[:, 0]
        _draw(ax, curves.alphas[order], summary.mean()[:, 0], band, curves.method, label)
        ax.set(xlabel="step size α", ylabel=f"average {curves.measure}", xscale="log")
        tried += curves.alphas.tolist()
    ax.set_xlim(min(tried) / 1.2, max(tried) * 1.2)
    return _finish(figure, ax)


def _listed(results: Results) -> list[LearningCurves]:
    if isinstance(results, LearningCurves):
        return [results]
    return list(results.values() if isinstance(results, Mapping) else results)


def _draw(
    ax: Axes, x: ArrayLike, mean: Array, band: tuple[Array, Array], method: str, label: str
) -> None:
    sound, colour = np.isfinite(mean), colour_of(method)
    x, low = np.asarray(x)[sound], np.maximum(band[0], mean / 10)  # a log axis cannot reach 0
    ax.plot(x, mean[sound], color=colour, label=label, marker="." if len(x) == 1 else "")
    ax.fill_between(x, low[sound], band[1][sound], color=colour, alpha=0.2, linewidth=0)
    if not sound.all():
        ax.plot(x[-1:], mean[sound][-1:], "x", color=colour, markersize=9, clip_on=False)


def _finish(figure: Figure, ax: Axes) -> Figure:
    if any((np.asarray(line.get_ydata()) > 0).any() for line in ax.lines):
        ax.set_yscale("log")
    figure.legend(frameon=False, loc="outside right upper")
    return figure
