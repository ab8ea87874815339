"""What a checker says, and how it calls a student's code."""

import io
import traceback
import warnings
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from typing import Any, Literal, NamedTuple


class Feedback(NamedTuple):
    """A verdict on one answer."""

    status: Literal["correct", "wrong", "not attempted"]
    message: str


class Attempt(NamedTuple):
    """One call of a student's function: its result or its error, and what it printed."""

    result: Any
    error: Exception | None
    printed: str

    def unfinished(self) -> str | None:
        """The name of the function that is still a stub, if the call ran into one."""
        if isinstance(self.error, NotImplementedError):
            return traceback.extract_tb(self.error.__traceback__)[-1].name
        return None

    def trouble(self) -> str:
        """The error, with the student's line that raised it."""
        assert self.error is not None
        frames = traceback.extract_tb(self.error.__traceback__)
        libraries = ("tdprop_edu", "site-packages", "dist-packages")
        own = [f for f in frames if f.line and not any(name in f.filename for name in libraries)]
        where = f", at the line `{own[-1].line}`" if own else ""
        return f"it raised {type(self.error).__name__}: {self.error}{where}"


def attempt(call: Callable[[], Any]) -> Attempt:
    """Make the call quietly: to nbgrader, a mere warning would be a failed test."""
    printed = io.StringIO()
    with redirect_stdout(printed), redirect_stderr(printed), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return Attempt(call(), None, printed.getvalue())
        except Exception as error:
            return Attempt(None, error, printed.getvalue())


def not_attempted(name: str, stub: str) -> Feedback:
    """For an answer that is a stub, or that calls one."""
    reason = "" if stub == name else f" It needs {stub}, which is not written yet."
    return Feedback("not attempted", f"{name}: not yet attempted.{reason}")


def sentence(text: str) -> str:
    """The text with a full stop, unless it is a question."""
    return text if text.endswith("?") else f"{text}."
