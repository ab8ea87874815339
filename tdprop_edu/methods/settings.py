"""An optimizer's settings: those that are given, over its defaults, and checked."""

from collections.abc import Mapping
from typing import Any

from tdprop_edu.errors import InputError, check_number, did_you_mean
from tdprop_edu.methods.built_in import BUILT_IN
from tdprop_edu.methods.kinds import SETTINGS, Optimizer


def settings_for(
    method: Optimizer, given: Mapping[str, Any], options: Mapping[str, Any], is_atari: bool
) -> dict[str, Any]:
    """lr, beta1, beta2 and eps. One that stays None is the torch optimizer's own affair."""
    chosen = [
        name for name in SETTINGS if given[name] is not None and (given[name] or name != "beta1")
    ]
    for name in [*(name for name in chosen if not may_be_given(method, name)), *options]:
        if name in SETTINGS and name in options:
            raise InputError(f"{name} is a setting of its own, so it cannot be among the options")
        if not method.takes(name):
            known = [*method.settings, *method.options]
            hint = did_you_mean(name, known) or f" It has {', '.join(known)}."
            raise InputError(f"{method.name} has no setting '{name}'.{hint}")
    defaults = method.atari_defaults if is_atari else method.defaults
    settings = {
        name: defaults.get(name) if given[name] is None else given[name] for name in SETTINGS
    }
    check_settings(settings)
    return settings


def may_be_given(method: Optimizer, setting: str) -> bool:
    """The built-in optimizers share SETTINGS, as in the paper's search, though SGD ignores most."""
    return method.takes(setting) or (setting in SETTINGS and method.name in BUILT_IN)


def check_settings(settings: Mapping[str, Any]) -> None:
    """Refuse values for which the update is not defined."""
    for name in SETTINGS:
        if (value := settings[name]) is not None or name == "beta1":
            number = value.item() if hasattr(value, "numel") and value.numel() == 1 else value
            check_number(name, number, 0, 1 if name.startswith("beta") else float("inf"), "[)")
