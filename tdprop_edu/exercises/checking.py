"""Finding an exercise by its name, and telling the student how the answer fared."""

import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any

from tdprop_edu.errors import InputError, did_you_mean, require_extra
from tdprop_edu.exercises.verdicts import Attempt, Feedback, not_attempted

# Listed here, so that only the deep lab imports torch.
LABS = {
    "tabular": (
        "td_matrix",
        "spectral_radius",
        "jacobi_sweep",
        "evaluate",
        "best_step_size",
        "n_step_system",
        "lambda_system",
        "jacobi_loses",
    ),
    "linear": (
        "visit_rates",
        "projected_system",
        "td_update",
        "lstd",
        "diagonal_sample",
        "tdprop_update",
        "adam_update",
        "overshooting_features",
    ),
    "deep": (
        "expected_value",
        "mean_h_squared",
        "summed_squares",
        "td_loss",
        "rollout_targets",
        "expected_best",
        "fair_score",
        "double_crossing",
    ),
}


def feedback(answer: Callable[..., Any], exercise: str | None = None) -> Feedback:
    """Try a function on an exercise, which by default is the one of the same name."""
    if not callable(answer):
        raise InputError("give the function itself, as in check(td_matrix), and not its result")
    name = exercise or str(getattr(answer, "__name__", ""))
    for lab, names in LABS.items():
        if name in names:
            if lab == "deep":
                require_extra("deep", "torch")
            return import_module(f"tdprop_edu.exercises.{lab}").EXERCISES[name].judge(name, answer)
    hint = did_you_mean(name, [known for names in LABS.values() for known in names])
    raise InputError(f"there is no exercise '{name}'.{hint}")


def check(answer: Callable[..., Any], exercise: str | None = None) -> None:
    """Print the `feedback`. All but success goes to stderr, which nbgrader counts as no marks."""
    verdict = feedback(answer, exercise)
    print(verdict.message, file=sys.stdout if verdict.status == "correct" else sys.stderr)


def try_out(experiment: Callable[[], Any]) -> Any:
    """Run the experiment of an open question, or say that it has not been written yet."""
    try:
        return experiment()
    except NotImplementedError as error:
        stub = Attempt(None, error, "").unfinished()
        print(not_attempted(experiment.__name__, stub or "").message)
        return None
