"""Show a signature as its source has it. Python would spell out ArrayLike in 150 characters."""

import ast
import inspect
import textwrap
from collections.abc import Callable
from typing import Any

from sphinx.application import Sphinx


def _as_written(function: Callable[..., Any]) -> tuple[str, str]:
    """The arguments in their brackets, and the type of the result."""
    definition = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    assert isinstance(definition, ast.FunctionDef)
    arguments = definition.args
    arguments.args = [each for each in arguments.args if each.arg not in ("self", "cls")]
    for node in ast.walk(arguments):
        if isinstance(node, ast.arg):
            node.annotation = _unquoted(node.annotation)
    result = _unquoted(definition.returns)
    return f"({ast.unparse(arguments)})", ast.unparse(result) if result else ""


def _unquoted(annotation: ast.expr | None) -> ast.expr | None:
    if isinstance(annotation, ast.Constant) and isinstance(annotation.value, str):
        return ast.parse(annotation.value, mode="eval").body
    return annotation


def _names_alone(kind: type) -> str:
    """For a dataclass, whose fields are listed under it with their types and defaults."""
    parameters = [
        each.replace(
            annotation=each.empty, default=each.empty if each.default is each.empty else ...
        )
        for each in inspect.signature(kind).parameters.values()
    ]
    return str(inspect.Signature(parameters)).replace("Ellipsis", "...")


def _signature(_: Sphinx, what: str, name: str, thing: Any, *rest: Any) -> tuple[str, str] | None:
    if what in ("function", "method"):
        return _as_written(thing)
    if what == "class" and inspect.isfunction(thing.__init__):
        try:
            return _as_written(thing.__init__)[0], ""
        except OSError:  # it has no source
            return _names_alone(thing), ""
    return None


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-signature", _signature)
