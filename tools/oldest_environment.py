"""Make .venv/oldest, where the tests try the lower bounds of pyproject.toml, with Colab's kernel.

It has the core's packages of its own, and borrows torch and pytest from the environment that runs
this script.
"""

import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

from tdprop_edu.installing.installer import WHEELS_ONLY, find_uv

ROOT = Path(__file__).parents[1]
OLDEST = ROOT / ".venv/oldest"


def make(uv: str) -> None:
    print("Installing the oldest versions that the course allows into .venv/oldest.", flush=True)
    venv.create(OLDEST, clear=True, symlinks=True)
    options = ["--quiet", *WHEELS_ONLY, "--resolution", "lowest-direct"]
    wanted = ["--editable", ".", "--group", "colab"]
    command = [uv, "pip", "install", "--python", str(OLDEST), *options, *wanted]
    subprocess.run(command, check=True, cwd=ROOT)
    packages = Path(sysconfig.get_path("purelib", vars={"base": str(OLDEST)}))
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"), encoding="utf-8")


if __name__ == "__main__":
    wanted, made = (ROOT / "pyproject.toml").read_bytes(), OLDEST / "installed.txt"
    if not made.exists() or made.read_bytes() != wanted:
        make(find_uv() or sys.exit("This needs uv: pip install uv"))
        made.write_bytes(wanted)
