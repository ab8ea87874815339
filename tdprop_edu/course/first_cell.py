"""The cell with which each chapter and lab begins, and the one place that says where it looks."""

import json
import re

from tdprop_edu.errors import InputError

# Anything that pip can install the course from. The project has no public address yet: once it has
# one, put it here and run `make notebooks`.
SOURCE = ""

TAG = "install"
_CELL = """\
# Installs what this notebook needs. If you have it all, this does nothing.
{setting}
try:
    from tdprop_edu import install
except ImportError:
    from glob import glob

    source = SOURCE or max(glob("tdprop_edu-*.whl"), default="")
    assert source, "Put the course's wheel (a .whl file) beside this notebook, or set SOURCE."
    %pip install --no-deps "{{source}}"
    from tdprop_edu import install
install({extra})"""


def first_cell(needs_deep: bool) -> str:
    """The cell's code. pip fetches the course alone, since `install` knows what not to replace."""
    return _CELL.format(setting=_setting(SOURCE), extra='"deep"' if needs_deep else "")


def with_source(notebook: bytes, source: str) -> bytes:
    """A stored notebook whose first cell installs from `source`."""
    ours, theirs = (json.dumps(_setting(text))[1:-1].encode() for text in (SOURCE, source))
    return notebook.replace(ours, theirs, 1)


def check_source(source: str) -> None:
    """Refuse what would not reach pip whole, since %pip passes it through a shell."""
    if found := re.search(r'["$`\x00-\x1f]', source):
        raise InputError(f"a source cannot contain {found[0]!r}, as {source!r} does")


def _setting(source: str) -> str:
    return f"SOURCE = {json.dumps(source, ensure_ascii=False)}  # a wheel, or a git+ address"
