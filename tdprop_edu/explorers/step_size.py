"""The explorer of the discount γ and the step size α."""

from tdprop_edu.explorers.controls import Problem, as_process
from tdprop_edu.explorers.exact_sweeps import ExactExplorer
from tdprop_edu.plots.comparison import ComparisonView
from tdprop_edu.tabular import Comparison, MarkovRewardProcess, compare
from tdprop_edu.tabular.comparison import count_sweeps


def explore_step_size(
    problem: Problem = "three-state", *, n: int = 1, lam: float | None = None, jacobi: bool = True
) -> "StepSizeExplorer":
    """Slide γ and α, and watch the eigenvalues, the rate and the error of TD and of Jacobi.

    `problem` is a process, or anything that `load_problem` takes. `n` or `lam` picks the return.
    `jacobi=False` shows TD alone.
    """
    return StepSizeExplorer(as_process(problem), n, lam, ("td", "jacobi") if jacobi else ("td",))


class StepSizeExplorer(ExactExplorer[ComparisonView]):
    def __init__(
        self, process: MarkovRewardProcess, n: int, lam: float | None, methods: tuple[str, ...]
    ) -> None:
        self._process, self._n, self._lam, self._methods = process, n, lam, methods
        super().__init__(process, methods=methods)

    def _compare(self, gamma: float) -> Comparison:
        return compare(self._process.with_gamma(gamma), n=self._n, lam=self._lam)

    def _new_view(self) -> ComparisonView:
        return ComparisonView(self._methods)

    def _draw(self, view: ComparisonView) -> list[str]:
        comparison = self._comparison()
        view.show(comparison)
        if "jacobi" in self._methods:
            return self._verdict()
        spectrum, alpha = comparison.td.spectrum, comparison.alpha
        cost = f"needs {count_sweeps(spectrum.sweeps_per_digit(alpha))} sweeps for each digit"
        outcome = cost if spectrum.rho(alpha) < 1 else "does not converge"
        outcome = "is exact after one sweep" if self._gamma.value == 0 and alpha == 1 else outcome
        return [
            f"At step size {alpha:.4g}, ρ is {spectrum.rho(alpha):.4f}, so TD {outcome}.",
            f"It converges for step sizes below {spectrum.alpha_max:.4g}.",
        ]
