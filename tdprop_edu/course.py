"""Copy the course out of the package, and open it."""

import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from tdprop_edu.errors import InputError
from tdprop_edu.files import replacing

FOLDERS = ("chapters", "tabular", "linear", "deep", "docs")
LECTURE = Path("docs/lecture.ipynb")
_NOT_COURSE = {"__pycache__", "runs"}


class Copied(NamedTuple):
    """The files that were written, and those that were left as the student has them."""

    written: list[Path]
    kept: list[Path]


def course_source() -> Path:
    """Where the course is: inside an installed package, or beside it in a checkout."""
    package = Path(__file__).parent
    return package / "_course" if (package / "_course").is_dir() else package.parent


def copy_course(destination: Path, solutions: bool = False) -> Copied:
    """Copy each file that `destination` does not have yet; the labs' `solutions` only if asked."""
    if destination.exists() and not destination.is_dir():
        raise InputError(f"{destination} is a file, not a folder")
    source, copied = course_source(), Copied([], [])
    for path in sorted(path for folder in FOLDERS for path in (source / folder).rglob("*")):
        name = path.relative_to(source)
        if path.is_dir() or any(part[0] == "." or part in _NOT_COURSE for part in name.parts):
            continue
        if name.name == "solutions.ipynb" and not solutions:
            continue
        target = destination / name
        if os.path.lexists(target):
            copied.kept.append(name)
            continue
        target.parent.mkdir(parents=True, exist_ok=True)
        with replacing(target) as file:  # half a file would be kept for ever as the student's
            file.write(path.read_bytes())
        copied.written.append(name)
    return copied


def first_chapter() -> Path:
    """The first chapter's path inside any copy of the course."""
    source = course_source()
    return min((source / "chapters").glob("01_*.ipynb")).relative_to(source)


def open_lab(folder: Path, jupyter_options: list[str]) -> int:
    """Run this environment's JupyterLab on the first chapter, and return its exit status."""
    options = [
        f"--ServerApp.root_dir={folder.resolve()}",
        f"--LabApp.default_url=/lab/tree/{first_chapter().as_posix()}",
    ]
    if os.name == "posix" and os.geteuid() == 0:
        options.append("--allow-root")  # as in most containers, where it would not start otherwise
    return _serve("jupyterlab", *options, *jupyter_options)


def open_lecture(folder: Path, voila_options: list[str]) -> int:
    """Serve all the explorers as one page, and return Voilà's exit status."""
    return _serve("voila", str(folder.resolve() / LECTURE), *voila_options)


def _serve(module: str, *options: str) -> int:
    command = [sys.executable, "-m", module, *options]
    if os.name == "posix":
        sys.stdout.flush()
        os.execv(sys.executable, command)  # so that Ctrl-C reaches the server alone
    return subprocess.call(command)
