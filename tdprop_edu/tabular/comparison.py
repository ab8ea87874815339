"""Plain TD against Jacobi, on one problem."""

import math
from dataclasses import dataclass
from typing import Any

from tdprop_edu.errors import InputError, check_number
from tdprop_edu.tabular.iteration import Iteration
from tdprop_edu.tabular.process import MarkovRewardProcess
from tdprop_edu.tabular.returns import td_system
from tdprop_edu.tabular.system import System

TIE = 1.01  # speeds within this ratio count as equal


@dataclass(frozen=True)
class Comparison:
    """Both iterations on one system. Printing it gives a table and the verdict."""

    td: Iteration
    jacobi: Iteration
    alpha: float

    def as_dict(self) -> dict[str, Any]:
        """The numbers, as `tdprop-edu compare --json` prints them."""
        numbers: dict[str, Any] = {"alpha": self.alpha}
        for iteration in (self.td, self.jacobi):
            spectrum = iteration.spectrum
            numbers[iteration.name] = {
                "rho": spectrum.rho(self.alpha),
                "alpha_opt": spectrum.alpha_opt,
                "rho_opt": spectrum.rho_opt,
                "kappa": spectrum.kappa,
                "alpha_max": spectrum.alpha_max,
                "trusted": spectrum.is_trusted,
            }
        return numbers

    def verdict(self) -> str:
        """Who wins at this step size, and who wins once each has its best."""
        td, jacobi = self.td.spectrum, self.jacobi.spectrum
        given = race(td.sweeps_per_digit(self.alpha), jacobi.sweeps_per_digit(self.alpha))
        tuned = race(td.sweeps_per_digit(td.alpha_opt), jacobi.sweeps_per_digit(jacobi.alpha_opt))
        return f"At step size {self.alpha:.4g}, {given}.\nWith each at its best, {tuned}."

    def __str__(self) -> str:
        numbers = self.as_dict()
        labels = {
            "rho": f"rho at alpha = {self.alpha:g}",
            "alpha_opt": "best alpha",
            "rho_opt": "rho at the best alpha",
            "alpha_max": "stable for alpha below",
            "kappa": "kappa",
        }
        lines = [f"{'':24}{'TD':>12}{'Jacobi':>12}"]
        for key, label in labels.items():
            pair = (numbers["td"][key], numbers["jacobi"][key])
            cells = [
                "undefined" if x is None else f"{x:.6f}" if x < 1e3 else f"{x:.5g}" for x in pair
            ]
            lines.append(f"{label:24}{cells[0]:>12}{cells[1]:>12}")
        return "\n".join([*lines, "", self.verdict()])

    __repr__ = __str__


def compare(
    problem: MarkovRewardProcess | System,
    alpha: float = 1.0,
    *,
    n: int = 1,
    lam: float | None = None,
) -> Comparison:
    """Compare TD and Jacobi on a system, or on a process with the return of `n` or `lam`."""
    check_number("alpha", alpha, 0, 1e100, ends="(]")
    if isinstance(problem, MarkovRewardProcess):
        problem = td_system(problem, n=n, lam=lam)
    elif not isinstance(problem, System):
        raise InputError(f"compare needs a process, as from load_problem, not {problem!r}")
    elif (n, lam) != (1, None):
        raise InputError("a system has its return already; give n or lam when you make it")
    return Comparison(Iteration(problem, "td"), Iteration(problem, "jacobi"), float(alpha))


def race(td: float, jacobi: float) -> str:
    """Compare two numbers of sweeps for each digit."""
    (fast, winner), (slow, loser) = sorted([(td, "TD"), (jacobi, "Jacobi")])
    if fast == math.inf:
        return "neither converges"
    if slow <= TIE * fast or slow < 0.1:  # under 0.1, one sweep gives ten digits
        return f"they tie: both need {count_sweeps(slow)} sweeps for each digit"
    behind = "does not converge" if slow == math.inf else count_sweeps(slow)
    return (
        f"{winner} wins: it needs {count_sweeps(fast)} sweeps for each digit, and {loser} {behind}"
    )


def count_sweeps(sweeps: float) -> str:
    """A number of sweeps, to three digits."""
    return "under 0.1" if sweeps < 0.1 else f"{sweeps:.3g}" if sweeps < 100 else f"{sweeps:,.0f}"
