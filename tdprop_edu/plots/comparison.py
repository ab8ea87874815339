"""TD against Jacobi in three panels: eigenvalues, ρ against α, and error curves."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tdprop_edu.plots.convergence import enough_sweeps, error_curves, prepare_error_axes, round_up
from tdprop_edu.plots.style import GREY, colour_of, label_of, new_figure
from tdprop_edu.tabular import Comparison

REACH = 1.4  # eigenvalues further out than this are drawn here, as crosses


def plot_comparison(comparison: Comparison) -> Figure:
    """The eigenvalues of I − αM⁻¹H, ρ against α, and the error beside ρᵗ, for TD and Jacobi."""
    view = ComparisonView()
    view.show(comparison)
    return view.figure


def alpha_limit(comparison: Comparison) -> float:
    """A round step size beyond which both methods diverge."""
    edge = 1.1 * max(comparison.td.spectrum.alpha_max, comparison.jacobi.spectrum.alpha_max)
    edge = edge or 2.0
    half_decade = 10.0 ** math.floor(math.log10(edge)) / 2
    return math.ceil(edge / half_decade) * half_decade


class ComparisonView:
    """The figure is built once, and `show` moves its lines, so that an explorer redraws quickly."""

    def __init__(self) -> None:
        self.figure, (plane, self._rates, self._errors) = new_figure(3, size=(10, 3.7))
        # Fixed margins, with room for long tick labels, so that nothing shifts between redraws.
        self.figure.set_layout_engine(None)
        self.figure.subplots_adjust(left=0.055, right=0.98, bottom=0.23, top=0.92, wspace=0.36)
        circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
        plane.fill(circle.real, circle.imag, facecolor="#F2F2F2", edgecolor=GREY, linewidth=0.8)
        plane.set(
            xlim=(-1.5, 1.5), ylim=(-1.5, 1.5), aspect="equal", xticks=[-1, 0, 1], yticks=[-1, 0, 1]
        )
        plane.set(title="Eigenvalues of I − αM⁻¹H", xlabel="real part", ylabel="imaginary part")
        self._rates.set(
            title="Rate at each step size", xlabel="step size α", ylabel="spectral radius ρ"
        )
        self._rates.axhline(1, color=GREY, linewidth=0.8)
        self._rates.ticklabel_format(useOffset=False)
        self._errors.set_title("Error")
        prepare_error_axes(self._errors)

        self._alpha = self._rates.axvline(1, color=GREY, linewidth=0.8, linestyle="--")
        self._lines: dict[str, dict[str, Line2D]] = {}
        # Where the methods coincide, the wide marks of TD still show round Jacobi's narrow ones.
        for method, width, fill in (("td", 3.0, "none"), ("jacobi", 1.5, "full")):
            style = {"color": colour_of(method), "linewidth": width, "markersize": 2.5 * width + 1}
            self._lines[method] = {
                "near": plane.plot([], [], "o", fillstyle=fill, **style)[0],  # type: ignore[arg-type]
                "far": plane.plot([], [], "x", **style)[0],  # type: ignore[arg-type]
                "rho": self._rates.plot([], [], label=label_of(method), **style)[0],  # type: ignore[arg-type]
                "best": self._rates.plot([], [], "*", color=colour_of(method), markersize=12)[0],
                "error": self._errors.plot([], [], **style)[0],  # type: ignore[arg-type]
                "predicted": self._errors.plot([], [], ":", color=colour_of(method))[0],
            }
        keys = [
            Line2D([], [], color=GREY, linestyle="", marker="x", label="eigenvalue off the plot"),
            Line2D([], [], color=GREY, linestyle="--", linewidth=0.8, label="chosen α"),
            Line2D([], [], color=GREY, linestyle="", marker="*", markersize=10, label="best α"),
            Line2D([], [], color=GREY, linestyle=":", label="ρᵗ"),
        ]
        handles = [lines["rho"] for lines in self._lines.values()] + keys
        self.figure.legend(handles=handles, loc="lower center", ncols=6, frameon=False)

    @property
    def moving(self) -> list[Line2D]:
        """Everything that `show` changes, apart from the limits of the axes."""
        return [self._alpha, *(line for lines in self._lines.values() for line in lines.values())]

    def show(self, comparison: Comparison) -> None:
        """Put a comparison into the figure."""
        alpha, iterations = comparison.alpha, (comparison.td, comparison.jacobi)
        widest = max(alpha_limit(comparison), alpha)
        sweeps = enough_sweeps([(iteration, alpha) for iteration in iterations])
        gap = round_up(max(1.1 * (1 - min(it.spectrum.rho_opt for it in iterations)), 1e-6))
        self._rates.set(xlim=(0, widest), ylim=(max(1 - gap, -0.05), 1 + min(gap, 1) / 2))
        self._errors.set_xlim(0, sweeps)
        self._alpha.set_xdata([alpha, alpha])

        for iteration in iterations:
            lines, spectrum = self._lines[iteration.name], iteration.spectrum
            factors = 1 - alpha * spectrum.eigenvalues.astype(complex)
            is_far = np.abs(factors) > REACH
            near, far = factors[~is_far], REACH * factors[is_far] / np.abs(factors[is_far])
            lines["near"].set_data(near.real, near.imag)
            lines["far"].set_data(far.real, far.imag)

            corners = [spectrum.alpha_opt, spectrum.alpha_max]
            alphas = np.union1d(np.linspace(0, widest, 200), corners)
            lines["rho"].set_data(alphas, spectrum.rho(alphas))
            lines["best"].set_data([spectrum.alpha_opt], [spectrum.rho_opt])

            errors, predicted = error_curves(iteration, alpha, sweeps)
            lines["error"].set_data(np.arange(sweeps + 1), errors)
            lines["predicted"].set_data(np.arange(sweeps + 1), predicted)
