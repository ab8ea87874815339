"""Which module holds each exercise.

A name never goes, and never changes its meaning: students' copies of earlier labs still call it.
"""

from importlib import import_module

from tdprop_edu.errors import InputError, did_you_mean
from tdprop_edu.exercises.kinds import Exercise
from tdprop_edu.installing import require_extra

# Each module has a dictionary EXERCISES. They are named here, so that labs 1 and 2 need no torch.
WITH_NUMPY = {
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
    "splittings": ("predict_from_two_runs", "rank_splittings", "there_and_back", "jacobi_trails"),
    "rooms": ("room_system", "shift_rooms", "solve_map"),
    "step_sizes": (
        "batch_step_limit",
        "only_jacobi_diverges",
        "predict_new_units",
        "forgetful_fixed_point",
    ),
    "diagnosis": ("diagnose_tdprop",),
    "lambda_learner": ("lambda_samples", "learn_weights"),
    "project": (
        "leading_spread",
        "momentum_rate",
        "predict_clones",
        "bootstrap_hurts",
        "fresh_lead",
    ),
}
WITH_TORCH = {
    "deep": (
        "expected_value",
        "mean_h_squared",
        "summed_squares",
        "td_loss",
        "rollout_targets",
        "expected_best",
        "fair_score",
        "double_crossing",
        "seven_crossings",
    ),
    "agent_parts": (
        "batch_means",
        "clipped_step",
        "step_powers",
        "gain_statistic",
        "greedy_returns",
    ),
    "faulty_runs": ("faults_in_curves",),
    "winners": ("winners_fresh_score",),
    "whole_agent": ("greedy_agent",),
    "own_rule": ("my_rule",),
}
MODULES = {name: module for module, names in (WITH_NUMPY | WITH_TORCH).items() for name in names}


def find(name: str) -> Exercise:
    """The exercise of that name."""
    if name not in MODULES:
        raise InputError(f"there is no exercise '{name}'.{did_you_mean(name, MODULES)}")
    if MODULES[name] in WITH_TORCH:
        require_extra("deep", "torch")
    return import_module(f"tdprop_edu.exercises.{MODULES[name]}").EXERCISES[name]
