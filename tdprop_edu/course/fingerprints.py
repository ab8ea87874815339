"""Telling a file that a student has changed from one that a program has only saved again."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

# What Jupyter and Colab note down by themselves. Text, code, outputs and tags are the student's.
_OF_A_NOTEBOOK = {"colab", "kernelspec", "language_info", "widgets"}
_OF_A_CELL = {"collapsed", "editable", "execution", "id", "jupyter", "scrolled", "trusted"}


def fingerprint(name: Path, content: bytes) -> str:
    """The same for two versions of a file if replacing one by the other would lose no work.

    Students' records hold these, so a change here needs a new format of record.
    """
    if b"\0" not in content:  # text, which git and editors on Windows save in their own way
        content = content.removeprefix(b"\xef\xbb\xbf").replace(b"\r\n", b"\n")
    if name.suffix == ".ipynb":
        with suppress(ValueError, LookupError, TypeError, AttributeError):  # a damaged one
            content = json.dumps(_work_in(json.loads(content)), sort_keys=True).encode()
    return hashlib.sha256(content).hexdigest()[:16]


def fingerprint_of(path: Path) -> str | None:
    """None for a link, a folder or what cannot be read, none of which is ours to replace."""
    try:
        return None if path.is_symlink() else fingerprint(path, path.read_bytes())
    except OSError:
        return None


def _work_in(notebook: dict[str, Any]) -> list[Any]:
    cells = [
        [
            cell["cell_type"],
            _joined([cell["source"], cell.get("outputs"), cell.get("attachments") or None]),
            _without(cell["metadata"], _OF_A_CELL),
        ]
        for cell in notebook["cells"]
        if cell["source"] or cell.get("outputs")  # running the last cell adds an empty one
    ]
    return [cells, _without(notebook["metadata"], _OF_A_NOTEBOOK)]


def _without(metadata: dict[str, Any], keys: set[str]) -> dict[str, Any]:
    return {key: value for key, value in metadata.items() if value and key not in keys}


def _joined(value: Any) -> Any:
    """A notebook may store any text as a list of lines."""
    if isinstance(value, dict):
        return {key: _joined(item) for key, item in value.items() if key != "execution_count"}
    if isinstance(value, list):
        is_text = all(isinstance(item, str) for item in value)
        return "".join(value) if is_text else [_joined(item) for item in value]
    return value
