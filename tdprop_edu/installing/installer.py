"""Running uv, or failing that pip, where the user can watch."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path

from tdprop_edu.errors import check_choice

CHOICE = "TDPROP_INSTALLER"  # uv reads none of pip's settings, such as a campus mirror
# An older wheel is better than a newer source release, which would need a compiler.
WHEELS_ONLY = ("--only-binary", ":all:", "--no-binary", "tdprop-edu")
_OF_A_KERNEL = {"CLICOLOR", "CLICOLOR_FORCE", "FORCE_COLOR", "JPY_SESSION_NAME"}


def run_installer(arguments: Sequence[str], python: str = sys.executable) -> bool:
    """Install into the environment of `python`, and return whether that worked."""
    for attempt, command in enumerate(_commands(python)):
        if attempt:
            print("\nuv could not do it. Trying pip, which is slower.", flush=True)
        if _run_in_view([*command, *arguments]) == 0:
            return True
    return False


def find_uv(python: str = sys.executable) -> str | None:
    """The uv of this environment, or the one on the PATH."""
    return shutil.which("uv", path=Path(python).parent) or shutil.which("uv")


def _commands(python: str) -> Iterator[list[str]]:
    choice = os.environ.get(CHOICE) or "uv"
    check_choice(CHOICE, choice, ("uv", "pip"))
    if choice == "uv" and (uv := find_uv(python)):
        yield [uv, "pip", "install", "--python", python, *WHEELS_ONLY]
    lends_pip = python != sys.executable and find_spec("pip")  # a new environment has none
    pip = [sys.executable, "-m", "pip", "--python", python] if lends_pip else [python, "-m", "pip"]
    # pip would call it an error that a single notebook goes without JupyterLab.
    yield [*pip, "install", "--prefer-binary", "--no-warn-conflicts", "--disable-pip-version-check"]


def _run_in_view(command: list[str]) -> int:
    if sys.stdout.isatty():  # where the installer draws its own progress bars
        return subprocess.call(command)
    # A notebook shows only what Python prints. With its kernel's settings, pip would draw bars
    # that only a terminal can redraw, and uv would not say what it is downloading.
    plain = {name: value for name, value in os.environ.items() if name not in _OF_A_KERNEL}
    with subprocess.Popen(
        command,
        env=plain,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    ) as process:
        try:
            for line in process.stdout or ():
                if not line.startswith("Requirement already satisfied"):
                    print(line, end="", flush=True)
        except BaseException:
            process.terminate()
            raise
    return process.returncode
