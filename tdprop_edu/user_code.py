"""Importing a module of the user's own, as in `--env mine:Maze-v0`."""

import importlib
import sys
import traceback
import warnings
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from tdprop_edu.errors import InputError, InputWarning

_added: list[str] = []  # the folder that we have put on sys.path, if any


def import_named(module: str) -> ModuleType:
    """Import a module that the user's own command or call names, from the current folder too.

    That folder is searched last, so a stray random.py there hides no library. It then stays on the
    path, because the module may import its neighbours later.
    """
    top, here = module.partition(".")[0], Path.cwd()
    importlib.invalidate_caches()  # a notebook may have written the file a moment ago
    if top and top not in sys.modules:
        _withdraw()
        if find_spec(top) is None:
            _offer([str(here)])
    imported = _import(module)

    own, found = here / f"{top}.py", getattr(sys.modules[top], "__file__", None)
    if own.is_file() and not (found and Path(found).resolve() == own.resolve()):
        message = f"'{top}' is {found or 'part of Python'}. To use {own}, give it another name"
        warnings.warn(message, InputWarning, stacklevel=2)
    return imported


def import_installed(module: str) -> ModuleType:
    """Import a module that a file names. Opening someone's folder must not run the code in it."""
    folders = _withdraw()
    try:
        return _import(module)
    finally:
        _offer(folders)


def described(error: BaseException) -> str:
    """An error in the user's code in one line, with its place, for want of a traceback."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if Path(frame.filename).parent == Path.cwd()]
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"


def _import(module: str) -> ModuleType:
    if module.endswith(".py") or "/" in module or "\\" in module or not module.partition(".")[0]:
        raise InputError(f"'{module}' is not a module's name: write mine for the file mine.py")
    try:
        return importlib.import_module(module)
    except (Exception, SystemExit) as error:  # a script may parse the command line, and exit
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            raise InputError(f"there is no module called '{module}'") from None
        raise InputError(f"importing '{module}' failed with {described(error)}") from error


def _offer(folders: list[str]) -> None:
    _added.extend(folders)
    sys.path.extend(folders)


def _withdraw() -> list[str]:
    folders = [folder for folder in _added if folder in sys.path]
    for folder in folders:
        sys.path.remove(folder)
    _added.clear()
    return folders
