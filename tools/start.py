"""Install the course into .venv if need be, and run a `tdprop-edu` command there.

python tools/start.py                 opens chapter 1 in JupyterLab
python tools/start.py install deep    or any other command
"""

import sys

if sys.version_info < (3, 11):
    sys.exit(f"Python 3.11 or newer is needed, and this is {sys.version.split()[0]}.")

import os
import subprocess
import venv
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from tdprop_edu.errors import InputError
from tdprop_edu.installing.installer import find_uv, run_installer

ENVIRONMENT = ROOT / ".venv"
PYTHON = str(ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))
INSTALLED = ENVIRONMENT / "installed.txt"


def prepare() -> None:
    """Install the core, unless this clone has done so since pyproject.toml last changed."""
    wanted = os.fsencode(ROOT) + b"\n" + (ROOT / "pyproject.toml").read_bytes()
    if os.path.exists(PYTHON) and INSTALLED.exists() and INSTALLED.read_bytes() == wanted:
        return
    print("Installing the course into .venv. This happens once.", flush=True)
    if not os.path.exists(PYTHON):
        make_environment()
    if not find_uv(PYTHON):
        run_installer(["--quiet", "uv"], PYTHON)  # if this fails, pip does the rest
    # With pip, since a notebook's %pip needs it.
    if not run_installer(["pip", "uv", "--editable", str(ROOT)], PYTHON):
        sys.exit("The course could not be installed; the installer says why above.")
    INSTALLED.write_bytes(wanted)


def make_environment() -> None:
    """Giving an environment its own pip is slow, so do that only if no installer is at hand."""
    needs_pip = not (find_spec("pip") or find_uv(PYTHON))
    if needs_pip and not find_spec("ensurepip"):
        sys.exit("This Python has no pip. On Debian or Ubuntu: sudo apt install python3-venv")
    for link in Path(PYTHON).parent.glob("python*"):
        link.unlink()  # to a Python that has since been removed
    venv.create(ENVIRONMENT, symlinks=os.name != "nt", with_pip=needs_pip)


if __name__ == "__main__":
    try:
        prepare()
    except (InputError, OSError) as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        sys.exit("Stopped. The same command goes on from here.")
    command = [PYTHON, "-m", "tdprop_edu", *(sys.argv[1:] or ["lab", str(ROOT)])]
    if os.name == "posix":
        os.execv(PYTHON, command)  # so that Ctrl-C reaches the command alone
    sys.exit(subprocess.call(command))
