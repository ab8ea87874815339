"""What Jacobi does state by state: its step sizes, the values that it reaches, and the error."""

import numpy as np

from tdprop_edu.plots.convergence import ErrorPanel, first_guess, round_up
from tdprop_edu.plots.states import label_states
from tdprop_edu.plots.view import View, key, method_key
from tdprop_edu.tabular import Comparison, MarkovRewardProcess

SWEEPS = 10
METHODS = ("td", "jacobi")


class StickinessView(View):
    """For processes with the same states as `process`."""

    def __init__(self, process: MarkovRewardProcess) -> None:
        super().__init__(3)
        self._boosts, values, errors = self.axes
        label_states(self._boosts, process, "step size ÷ α")
        label_states(values, process, "value ÷ largest true value")
        edges, lowest = (-0.5, process.num_states - 0.5), -1.3 if process.r.min() < 0 else -0.1
        self._boosts.set(title="Each state's step size", xlim=edges)
        self._boosts.locator_params(axis="y", nbins=5, steps=[1, 2, 5, 10])
        values.set(title=f"Values after {SWEEPS} sweeps", xlim=edges, ylim=(lowest, 1.3))
        self.rescaling.append(self._boosts.yaxis)

        self._errors = ErrorPanel(self, errors, METHODS)
        joined = "o-" if process.num_states <= 30 else "-"
        self._lines = {
            method: (self.line(self._boosts, "o", method), self.line(values, joined, method))
            for method in METHODS
        }
        self._truth = self.line(values, "--", color="black", linewidth=1)
        self.legend(
            *map(method_key, METHODS),
            key("true values", "--", color="black"),
            key("ρᵗ", ":", color="black", linewidth=1.5),
        )

    def show(self, comparison: Comparison) -> None:
        """Put a comparison into the figure."""
        system, alpha = comparison.td.system, comparison.alpha
        states, scale = np.arange(len(system.b)), np.abs(system.solution).max() or 1
        self._truth.set_data(states, system.solution / scale)
        self._boosts.set_ylim(0, 1.05 * round_up(max(2, 1 / system.H.diagonal().min())))
        for iteration in (comparison.td, comparison.jacobi):
            boosts, values = self._lines[iteration.name]
            boosts.set_data(states, 1 / iteration.M.diagonal())
            reached = iteration.run(SWEEPS, alpha, first_guess(system))[-1]
            values.set_data(states, (reached / scale).clip(-10, 10))
        self._errors.show([(comparison.td, alpha), (comparison.jacobi, alpha)])
