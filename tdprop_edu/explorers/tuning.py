"""The explorer of the whole plane of γ and α."""

import warnings

from tdprop_edu.errors import InputWarning
from tdprop_edu.explorers.controls import LIVE_STATES, Problem, as_process
from tdprop_edu.explorers.exact_sweeps import ExactExplorer
from tdprop_edu.plots.rate_map import RateMapView, map_gammas
from tdprop_edu.tabular import Comparison, MarkovRewardProcess, compare


def explore_tuning(
    problem: Problem = "jacobi-ties", *, n: int = 1, lam: float | None = None
) -> "TuningExplorer":
    """Move over maps of ρ for TD and for Jacobi, up to the edge at which each diverges.

    `problem` is a process, or anything that `load_problem` takes. `n` or `lam` picks the return.
    """
    return TuningExplorer(as_process(problem), n, lam)


class TuningExplorer(ExactExplorer[RateMapView]):
    def __init__(self, process: MarkovRewardProcess, n: int, lam: float | None) -> None:
        self._process, self._n, self._lam = process, n, lam
        gammas = map_gammas(91 if process.num_states <= LIVE_STATES else 13)
        self._by_gamma = {float(gamma): self._compare(gamma) for gamma in gammas}
        super().__init__(process)

    def _compare(self, gamma: float) -> Comparison:
        return compare(self._process.with_gamma(gamma), n=self._n, lam=self._lam)

    def _new_view(self) -> RateMapView:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)  # the chosen γ gets a note of its own
            return RateMapView(self._by_gamma)

    def _draw(self, view: RateMapView) -> list[str]:
        view.show(self._gamma.value, self._comparison())
        return self._verdict()
