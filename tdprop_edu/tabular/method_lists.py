"""The methods that a caller asks for side by side, each under a name of its own."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import count
from typing import Any, TypeAlias

from tdprop_edu.errors import InputError
from tdprop_edu.methods import Method, find

MethodLike: TypeAlias = str | Method | Callable[..., Any]  # whatever `find` takes
Methods: TypeAlias = MethodLike | Iterable[MethodLike]


def listed(methods: Methods) -> list[Any]:
    """One method or several, as a list."""
    if isinstance(methods, str) or not isinstance(methods, Iterable):
        return [methods]
    return list(methods)


def find_each(methods: Methods, *kinds: type[Method]) -> list[Any]:
    """Each method once. Different ones that share a name, as two lambdas do, are numbered."""
    found = list(dict.fromkeys(find(method, *kinds) for method in listed(methods)))
    if not found:
        raise InputError("methods must hold at least one method")
    names = numbered(method.name for method in found)
    return [
        method if name == method.name else replace(method, name=name, label=name)
        for method, name in zip(found, names, strict=True)
    ]


def numbered(names: Iterable[str]) -> list[str]:
    """The names, with a number after each repeat: "custom", "custom 2"."""
    result: list[str] = []
    for name in names:
        spellings = (f"{name} {k}" if k > 1 else name for k in count(1))
        result.append(next(spelling for spelling in spellings if spelling not in result))
    return result
