"""The scores of deep runs, finished or in progress."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from tdprop_edu._inputs.arrays import Array
from tdprop_edu.errors import InputError, check_integer
from tdprop_edu.plots.deep.names import run_label, told_apart
from tdprop_edu.plots.legends import key
from tdprop_edu.plots.moving_figure import View
from tdprop_edu.plots.style import GREY, LINE_STYLES, colour_of, label_of, literal, new_figure
from tdprop_edu.plots.tabular.convergence import round_up

if TYPE_CHECKING:
    from tdprop_edu.deep import Run, TrainConfig

PAPER_STEPS = 10_000_000
AUTHORS_MARK: dict[str, Any] = {"marker": "D", "markeredgecolor": "black", "linestyle": ""}
WINDOW = 100  # games in the mean of a run in progress


def plot_scores(
    *runs: Run, window: int = 100, random_play: float | None = None, ax: Axes | None = None
) -> Figure:
    """Draw the score of every game that some runs played.

    Args:
        runs: results of `deep.train` or `deep.load_run`.
        window: how many of the last games the line is the mean of.
        random_play: the score of random play, to draw as a level line.
        ax: a matplotlib Axes to draw on, in place of a new figure.

    Returns:
        A figure of one panel, with a dot for each game and a line for each run.

    Example:
        >>> from tdprop_edu import plots, recorded
        >>> (run,) = recorded.runs("Qbert")
        >>> figure = plots.plot_scores(run, random_play=recorded.RANDOM_PLAY["Qbert"])
        >>> [text.get_text() for text in figure.axes[0].get_legend().texts]
        ['TDprop on Qbert, seed 1', 'random play']
    """
    check_integer("window", window, 1)
    figure, (ax,) = new_figure(ax=ax)
    for run, colour, style in styled(runs):
        config, steps, scores = run.config, run.episodes["step"], run.episodes["score"]
        label = f"{run_label(config)} on {literal(config.env)}, seed {config.seed}"
        ax.plot(steps, scores, ".", color=colour, alpha=0.3, markersize=3)
        ax.plot(steps, running_mean(scores, window), style, color=colour, label=label)
    if random_play is not None:
        ax.axhline(random_play, color=GREY, linestyle="--", linewidth=1, label="random play")
    ax.set_ylabel("score of a whole game")
    ax.set_xlim(0, max([1, *(run.summary["steps"] for run in runs)]))
    label_steps(ax)
    ax.legend(frameon=False, loc="upper left")
    return figure


def plot_games(
    *runs: Run,
    window: int = 100,
    random_play: Mapping[str, float] | None = None,
    authors: Mapping[str, Mapping[str, float]] | None = None,
) -> Figure:
    """Draw the learning curves of runs on several games.

    Args:
        runs: results of `deep.train` or `deep.load_run`.
        window: how many of the last games a curve is the mean of.
        random_play: the score of random play, by game.
        authors: scores to mark at the paper's 10M steps, by game and then by optimizer.

    Returns:
        A figure with a panel for each game, and a curve for each run.

    Example:
        >>> from tdprop_edu import plots, recorded
        >>> figure = plots.plot_games(*recorded.runs("Qbert"), authors=recorded.AUTHORS_SCORES)
        >>> [text.get_text() for text in figure.axes[0].get_legend().texts]
        ['TDprop', "the authors' run"]
    """
    check_integer("window", window, 1)
    if not runs:
        raise InputError("plot_games needs at least one run")
    games = by_game(runs)
    columns = min(len(games), 2)
    rows = math.ceil(len(games) / columns)
    figure, axes = new_figure(columns, size=(4.8 * columns, 2.9 * rows), rows=rows)
    explained: set[object] = set()
    for ax, (game, its_runs) in zip(axes, games.items(), strict=False):
        draw_curves(ax, its_runs, window)
        if random_play and game in random_play:
            ax.axhline(random_play[game], color=GREY, linestyle=":", label="random play")
        keys = ax.get_legend_handles_labels()[0]
        drawn = {run.config.optimizer for run in its_runs}
        if marks := {k: v for k, v in (authors or {}).get(game, {}).items() if k in drawn}:
            for name, score in marks.items():
                ax.plot(PAPER_STEPS, score, markerfacecolor=colour_of(name), **AUTHORS_MARK)
            keys.append(key("the authors' run", markerfacecolor="white", **AUTHORS_MARK))
        ax.set(title=literal(game), xlim=(0, None))
        label_steps(ax)
        labels = {line.get_label() for line in keys}
        if labels - explained:  # a legend that says nothing new would only hide the curve
            ax.legend(handles=keys, frameon=False)
        explained |= labels
    for ax in axes[len(games) :]:
        ax.remove()
    figure.supylabel(f"score, mean of the last {window} games", fontsize="medium")
    return figure


def by_game(runs: Sequence[Run]) -> dict[str, list[Run]]:
    """Each game's runs. The game with the most steps in all comes first."""
    games: dict[str, list[Run]] = {}
    for run in runs:
        games.setdefault(run.config.env, []).append(run)
    return dict(sorted(games.items(), key=lambda x: -sum(run.summary["steps"] for run in x[1])))


def draw_curves(ax: Axes, runs: Sequence[Run], window: int) -> None:
    """Each run's mean score over its last `window` games."""
    for run, colour, style in styled(runs):
        means = running_mean(run.episodes["score"], window)
        label = run_label(run.config)
        ax.plot(run.episodes["step"], means, style, color=colour, label=label)


def label_steps(ax: Axes) -> None:
    """Make the horizontal axis one of agent steps, as in 500k and 2M."""
    ax.set_xlabel("agent steps")
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))


def styled(runs: Sequence[Run]) -> Iterator[tuple[Run, str, str]]:
    """Each run with its optimizer's colour, and a line style to tell runs of one colour apart."""
    names = [told_apart(run.config.optimizer) for run in runs]
    for k, run in enumerate(runs):
        yield run, colour_of(names[k]), LINE_STYLES[names[:k].count(names[k]) % 4]


def running_mean(scores: Array, window: int) -> Array:
    """The mean of the last `window` scores, or of all of them while there are fewer."""
    totals, ends = np.append(0, scores.cumsum()), np.arange(1, len(scores) + 1)
    starts = (ends - window).clip(min=0)
    return np.asarray((totals[ends] - totals[starts]) / (ends - starts))


class ProgressView(View):
    """The steps that were asked for and, if runs have been recorded, a longer view beside them."""

    def __init__(
        self, config: TrainConfig, recorded: Sequence[Run], random_play: float | None
    ) -> None:
        super().__init__(2 if recorded else 1, wspace=0.22)
        self._config, self._recorded, self._random_play = config, recorded, random_play
        self._curves, keys = [], [key("your run", "-", color="black", linewidth=2)]
        for ax, title in zip(self.axes, ("", ": the long view"), strict=False):
            ax.set_title(literal(config.env) + title)
            ax.set_ylabel(f"score, mean of the last {WINDOW} games")
            label_steps(ax)
            for run in recorded:
                curve = running_mean(run.episodes["score"], WINDOW)
                ax.plot(run.episodes["step"], curve, color=colour_of(run.config.optimizer), lw=1)
            if random_play is not None:
                ax.axhline(random_play, color="#999999", linestyle=":", linewidth=1.2)
            self._curves.append(self.line(ax, "-", color="black", linewidth=2))
        self._games = self.line(self.axes[0], ".", alpha=0.3, markersize=3)
        keys.append(key("your games", marker="."))
        for run in recorded:
            name = run.config.optimizer
            keys.append(key(f"recorded {label_of(name)}", "-", color=colour_of(name)))
        if random_play is not None:
            keys.append(key("random play", ":", color="#999999"))
        self.legend(*keys)

    def show(self, run: Run | None) -> None:
        """Draw the run so far, if it has begun."""
        steps, scores = (run.episodes[name] if run else np.empty(0) for name in ("step", "score"))
        means = running_mean(scores, WINDOW)
        self._games.set_data(steps, scores)
        near = max(self._config.steps, run.summary["steps"] if run else 0)
        far = max([near, *(other.summary["steps"] for other in self._recorded)])
        for ax, curve, end in zip(self.axes, self._curves, (near, far), strict=False):
            curve.set_data(steps, means)
            seen = [means, np.array([0, self._random_play or 0])]
            for other in self._recorded:
                early = other.episodes["score"][other.episodes["step"] <= end]
                seen.append(running_mean(early, WINDOW))
            low, high = np.concatenate(seen).min(), np.concatenate(seen).max()
            unit = round_up(max(high - low, 1) / 8)  # so that the axis seldom has to change
            limits = unit * np.floor(low / unit), unit * (np.floor(high / unit) + 2)
            ax.set(xlim=(0, end), ylim=limits)
