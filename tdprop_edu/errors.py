"""The errors that a user can mend, and the checks that raise them."""

import difflib
import math
import numbers
import sys
from collections.abc import Collection, Iterable
from decimal import Decimal


class InputError(ValueError):
    """An argument or a file cannot be used. The message names the cause."""


class InputWarning(UserWarning):
    """An input was read in a way that its author should know about."""


class MissingExtraError(ImportError):
    """An optional part of the package is not installed."""


def check_number(
    name: str, value: object, low: float = -math.inf, high: float = math.inf, ends: str = "[]"
) -> None:
    """Require a finite number in an interval, whose `ends` are written as in "[)"."""
    too_long = isinstance(value, int) and abs(value) > sys.float_info.max
    if not isinstance(value, numbers.Real) or too_long or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    number = float(value)
    above = number >= low if ends[0] == "[" else number > low
    below = number <= high if ends[1] == "]" else number < high
    if above and below:
        return
    if high == math.inf:
        wanted = f"{'at least' if ends[0] == '[' else 'above'} {low:g}"
    else:
        wanted = f"in {ends[0]}{low:g}, {high:g}{ends[1]}"
    raise InputError(f"{name} must be {wanted}, not {number:.12g}")


def check_integer(name: str, value: object, low: int) -> None:
    """Require a whole number of at least `low`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < low:
        raise InputError(f"{name} must be a whole number of at least {low}, not {value!r}")


def check_at_most(name: str, value: int, limit: int, hint: str = "") -> None:
    """Require a size to be within its limit. `hint` is a sentence for the likely slip."""
    if value > limit:
        most, given = (
            f"{size:,}" if size < 10**15 else f"{Decimal(int(size)):.3g}" for size in (limit, value)
        )
        raise InputError(f"{name} must be at most {most}, not {given}{hint and '. '}{hint}")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Require one of a few names."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" with the nearest known name, or "" if none is near."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    matches = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[matches[0]]}?" if matches else ""
