import subprocess
import sys

import nbformat


def nbval(notebook):
    """Run a notebook in its own folder, and compare what it prints with what it has stored."""
    options = ["--nbval", "--nbval-current-env", "-q", notebook.name]
    command = [sys.executable, "-m", "pytest", *options]
    return subprocess.run(command, cwd=notebook.parent, capture_output=True, text=True)


def students_version(solutions):
    """A lab as nbgrader hands it out: with stubs for the answers, and locked checks."""
    from nbgrader import preprocessors as steps

    notebook = nbformat.read(solutions, as_version=4)
    for step in (
        steps.LockCells,
        steps.ClearSolutions,
        steps.ClearOutput,
        steps.CheckCellMetadata,
        steps.ComputeChecksums,
    ):
        notebook, _ = step().preprocess(notebook, {})
    return notebook
