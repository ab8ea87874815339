"""Read our docstrings, which are plain text with `names`, indented blocks and an "Args:" list."""

import inspect
import pkgutil
import re
from collections.abc import Iterator
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.ext.napoleon import Config
from sphinx.ext.napoleon.docstring import GoogleDocstring

SECTION = re.compile(r"(Args|Attributes|Returns|Yields|Raises):")
STYLE: Any = Config(napoleon_use_param=False, napoleon_use_ivar=True)


def as_restructured_text(lines: list[str]) -> list[str]:
    converted = GoogleDocstring(list(_marked_up(lines)), STYLE).lines()
    return [line.replace("** -- ", "**: ") for line in converted]  # after an argument's name


def _marked_up(lines: list[str]) -> Iterator[str]:
    """What is indented is shown as it stands, unless it belongs to a section such as "Args:"."""
    in_section = in_block = False
    for line in lines:
        if line and not line.startswith(" "):
            in_section, in_block = bool(SECTION.fullmatch(line)), False
        elif line and not (in_section or in_block):
            in_block = True
            yield from ["", ".. code-block:: text", ""]
        yield line if in_block else re.sub(r"`([^`]+)`(\w?)|[|*\\]|_\b", _literally, line)


def _literally(found: re.Match[str]) -> str:
    name, ending = found.groups()
    if name is None:
        return "\\" + found[0]
    return f"``{name}``" + (ending and f"\\ {ending}")  # as in `Run`s


def _comment_beside(field: str) -> list[str]:
    """A dataclass explains a field in a comment at the end of its line."""
    owner, _, name = field.rpartition(".")
    for kind in pkgutil.resolve_name(owner).__mro__:
        if name in inspect.get_annotations(kind):
            return re.findall(rf"^    {name}: .*?  # (.*)", inspect.getsource(kind), re.MULTILINE)
    return []


def _convert(_: Sphinx, what: str, name: str, thing: Any, options: Any, lines: list[str]) -> None:
    lines[:] = [*as_restructured_text(lines), ""]


def _explain_field(_: Sphinx, domain: str, what: str, description: nodes.Element) -> None:
    if what == "attribute" and not description.children:
        signature: Any = description.parent[0]
        for comment in _comment_beside(f"{signature['module']}.{signature['fullname']}"):
            paragraph = nodes.paragraph()
            for k, text in enumerate(comment.split("`")):
                paragraph += nodes.literal(text=text) if k % 2 else nodes.Text(text)
            description += paragraph


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", _convert)
    app.connect("object-description-transform", _explain_field)
