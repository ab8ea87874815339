"""Data in, matplotlib figure out. A figure shows itself in a notebook, and has `savefig`."""

from tdprop_edu.plots.agent_diagrams import plot_network, plot_rollout
from tdprop_edu.plots.baird import plot_baird
from tdprop_edu.plots.bootstrap import plot_bootstrap
from tdprop_edu.plots.comparison import plot_comparison
from tdprop_edu.plots.convergence import plot_errors
from tdprop_edu.plots.diagram import plot_process
from tdprop_edu.plots.general import plot_lines, plot_matrices, plot_pictures
from tdprop_edu.plots.intervals import plot_differences
from tdprop_edu.plots.learning import plot_learning_curves, plot_step_size_search
from tdprop_edu.plots.means import plot_means
from tdprop_edu.plots.projection import plot_projection
from tdprop_edu.plots.spectra import (
    plot_network_errors,
    plot_network_runs,
    plot_spectra,
)
from tdprop_edu.plots.spectrum_log import plot_spectrum_log
from tdprop_edu.plots.states import plot_features, plot_values
from tdprop_edu.plots.style import COLOURS
from tdprop_edu.plots.training import plot_frames, plot_games, plot_metrics, plot_scores

__all__ = [
    "COLOURS",
    "plot_baird",
    "plot_bootstrap",
    "plot_comparison",
    "plot_differences",
    "plot_errors",
    "plot_features",
    "plot_frames",
    "plot_games",
    "plot_learning_curves",
    "plot_lines",
    "plot_matrices",
    "plot_means",
    "plot_metrics",
    "plot_network",
    "plot_network_errors",
    "plot_network_runs",
    "plot_pictures",
    "plot_process",
    "plot_projection",
    "plot_rollout",
    "plot_scores",
    "plot_spectra",
    "plot_spectrum_log",
    "plot_step_size_search",
    "plot_values",
]
