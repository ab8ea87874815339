"""A study's results table as a picture."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from tdprop_edu.errors import InputError
from tdprop_edu.plots.style import colour_of, label_of, literal, new_figure

if TYPE_CHECKING:
    import pandas as pd


def plot_means(tables: "dict[str, pd.DataFrame]", metric: str, subset: str = "top25") -> Figure:
    """A panel for each game of each table of `study.means`, under the name of its source."""
    games = [
        (f"{env}\n({source})", rows)
        for source, table in tables.items()
        for env, rows in table[(table["metric"] == metric) & (table["subset"] == subset)].groupby(
            "env"
        )
    ]
    if not games:
        raise InputError(f"the tables have no rows for the metric {metric} and subset {subset}")
    most = max(len(rows) for _, rows in games)
    longest = max(len(label_of(algo)) for _, rows in games for algo in rows["algo"])
    is_crowded = most > 3 or longest > 7
    slant: dict[str, Any] = {"rotation": 40, "ha": "right"} if is_crowded else {}
    size = max(4, max(2, 0.4 * most) * len(games)), 3.9 if is_crowded else 3.1
    figure, axes = new_figure(len(games), size=size)
    for ax, (title, rows) in zip(axes, games, strict=True):
        numbers = rows[["mean", "low", "high"]].to_numpy(float, na_value=np.nan)
        for place, (algo, (mean, low, high)) in enumerate(zip(rows["algo"], numbers, strict=True)):
            ax.plot([place, place], [low, high], color=colour_of(algo), linewidth=2)
            ax.plot(place, mean, "o", color=colour_of(algo))
        labels = [label_of(algo, 22) for algo in rows["algo"]]
        ax.set_xticks(range(len(rows)), labels, fontsize="small", **slant)
        ax.set_title(literal(title), fontsize="medium")
        ax.set_xlim(-0.6, len(rows) - 0.4)
        ax.set_ylim(bottom=min(0, 1.05 * np.nanmin(numbers)), top=1.08 * max(0, np.nanmax(numbers)))
    kind = "average" if metric == "avg_return" else "asymptotic"
    axes[0].set_ylabel(f"{kind} return, {'all settings' if subset == 'all' else 'top 25%'}")
    return figure
