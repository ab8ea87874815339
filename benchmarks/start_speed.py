"""Time `make lab` from a fresh clone with empty caches, with uv and with pip, in turns.

python benchmarks/start_speed.py [PAIRS]

It clones the last commit, and downloads about 230 MB for each start.
"""

import os
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from statistics import median
from urllib.request import urlopen

ROOT = Path(__file__).parents[1]


def start(installer: str, folder: Path) -> float:
    """The seconds until JupyterLab has served chapter 1."""
    subprocess.run(["git", "clone", "--quiet", ROOT, folder / "clone"], check=True)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    token = secrets.token_hex()
    empty = ("UV_CACHE_DIR", "PIP_CACHE_DIR", "JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR")
    settings = {name: str(folder / name) for name in empty}
    settings |= {"TDPROP_INSTALLER": installer, "JUPYTER_TOKEN": token}
    options = f"--no-browser --ip=127.0.0.1 --port={port} --LabApp.extension_manager=readonly"
    chapter = f"http://127.0.0.1:{port}/api/contents/chapters/01_linear_iteration.ipynb"

    began = time.perf_counter()
    with subprocess.Popen(
        ["make", "lab", f"JUPYTER_OPTIONS={options}"],
        cwd=folder / "clone",
        env=os.environ | settings,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as make:
        while make.poll() is None:
            with suppress(OSError), urlopen(f"{chapter}?token={token}"):
                seconds = time.perf_counter() - began
                os.killpg(make.pid, signal.SIGTERM)
                return seconds
            time.sleep(0.1)
    raise SystemExit("`make lab` failed. Run it to see why.")


def megabytes(folder: Path) -> float:
    """On the disk, where uv's cache and the environment share their files."""
    return int(subprocess.check_output(["du", "-sk", folder]).split()[0]) * 1024 / 1e6


if __name__ == "__main__":
    times: dict[str, list[float]] = {"uv": [], "pip": []}
    for _ in range(int(sys.argv[1]) if sys.argv[1:] else 3):
        for installer, seconds in times.items():
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
                seconds.append(start(installer, Path(folder)))
                print(
                    f"{installer:4}{seconds[-1]:6.1f} s{megabytes(Path(folder)):7.0f} MB",
                    flush=True,
                )
    print(f"pip ÷ uv: {median(times['pip']) / median(times['uv']):.1f}")
