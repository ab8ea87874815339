import subprocess
import sys


def nbval(notebook):
    """Run a notebook in its own folder, and compare what it prints with what it has stored."""
    options = ["--nbval", "--nbval-current-env", "-q", notebook.name]
    command = [sys.executable, "-m", "pytest", *options]
    return subprocess.run(command, cwd=notebook.parent, capture_output=True, text=True)
