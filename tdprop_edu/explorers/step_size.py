"""The explorer of the discount γ and the step size α."""

import html
import warnings
from dataclasses import replace
from os import PathLike

import ipywidgets

from tdprop_edu.errors import InputWarning
from tdprop_edu.explorers.controls import gamma_slider, slider_look
from tdprop_edu.explorers.picture import Picture
from tdprop_edu.plots.comparison import ComparisonView, alpha_limit
from tdprop_edu.tabular import MarkovRewardProcess, compare, load_problem

LIVE_STATES = 100  # a larger problem is redrawn when a slider is let go, not while it moves


def explore_step_size(
    problem: MarkovRewardProcess | str | PathLike[str] = "three-state",
    *,
    n: int = 1,
    lam: float | None = None,
) -> ipywidgets.VBox:
    """Slide γ and α, and watch the eigenvalues, the rate and the error of TD and of Jacobi.

    `problem` is a process, or anything that `load_problem` takes. `n` or `lam` picks the return.
    """
    process = problem if isinstance(problem, MarkovRewardProcess) else load_problem(problem)
    return _StepSizeExplorer(process, n, lam)


class _StepSizeExplorer(ipywidgets.VBox):
    def __init__(self, process: MarkovRewardProcess, n: int, lam: float | None) -> None:
        self._process, self._n, self._lam = process, n, lam
        self._exact_alpha = 1.0  # as last set by a button
        self._view = ComparisonView()
        self._picture = Picture(self._view.figure, self._view.moving)
        self._words = ipywidgets.HTML(layout={"min_height": "4.5em"})
        self._gamma = gamma_slider(process)
        self._alpha = ipywidgets.FloatSlider(
            1.0,
            min=0.01,
            max=2.5,
            step=0.001,
            description="step size α",
            readout_format=".3f",
            **slider_look(),
        )
        self._gamma.continuous_update = process.num_states <= LIVE_STATES
        self._alpha.continuous_update = process.num_states <= LIVE_STATES
        buttons = [
            self._button("α = 1", None),
            self._button("Best α for TD", "td"),
            self._button("Best α for Jacobi", "jacobi"),
        ]
        sliders = ipywidgets.HBox([self._gamma, self._alpha], layout={"flex_flow": "row wrap"})
        super().__init__([sliders, ipywidgets.HBox(buttons), self._picture.widget, self._words])

        self._solve()
        self._gamma.observe(self._solve, "value")
        self._alpha.observe(self._draw, "value")

    def __repr__(self) -> str:
        return "<explorer of γ and α: run this notebook in JupyterLab to use it>"

    def _button(self, label: str, method: str | None) -> ipywidgets.Button:
        def choose(_: object) -> None:
            alpha = getattr(self._comparison, method).spectrum.alpha_opt if method else 1.0
            self._exact_alpha = self._alpha.value = alpha
            self._draw()  # the slider may have stood there already

        button = ipywidgets.Button(description=label)
        button.on_click(choose)
        return button

    def _solve(self, _: object = None) -> None:
        """A new γ needs new eigenvalues. A new α does not."""
        process = self._process.with_gamma(self._gamma.value)
        self._comparison = compare(process, n=self._n, lam=self._lam)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            self._alpha.max = max(alpha_limit(self._comparison), self._alpha.value)
        self._notes = [f"Note: {warning.message}." for warning in caught]
        self._draw()

    def _draw(self, _: object = None) -> None:
        # The browser rounds the slider to its step, which can tip the best α into divergence.
        is_rounded = abs(self._alpha.value - self._exact_alpha) <= 0.501 * self._alpha.step
        alpha = self._exact_alpha if is_rounded else self._alpha.value
        comparison = replace(self._comparison, alpha=alpha)
        self._view.show(comparison)
        self._picture.refresh()
        td, jacobi = (
            it.spectrum.rho(comparison.alpha) for it in (comparison.td, comparison.jacobi)
        )
        lines = [
            f"ρ is {td:.4f} for TD and {jacobi:.4f} for Jacobi.",
            *comparison.verdict().split("\n"),
        ]
        self._words.value = "<br>".join(map(html.escape, lines + self._notes))
