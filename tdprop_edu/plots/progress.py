"""A run in progress, over the recorded runs of the same game."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from tdprop_edu.plots.convergence import round_up
from tdprop_edu.plots.style import colour_of, label_of, literal
from tdprop_edu.plots.training import label_steps, running_mean
from tdprop_edu.plots.view import View, key

if TYPE_CHECKING:
    from tdprop_edu.deep import Run, TrainConfig

WINDOW = 100


class ProgressView(View):
    """The steps that were asked for and, if runs have been recorded, a longer view beside them."""

    def __init__(
        self, config: "TrainConfig", recorded: Sequence["Run"], random_play: float | None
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

    def show(self, run: "Run | None") -> None:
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
