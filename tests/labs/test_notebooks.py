"""The labs as notebooks: made from their solutions, run by nbval, and graded by nbgrader."""

import csv
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from notebook_helpers import nbval
from refresh_notebooks import students_version

from tdprop_edu.course import copy_course
from tdprop_edu.exercises.checking import LABS

ROOT = Path(__file__).parents[2]
each_lab = pytest.mark.parametrize("lab", LABS)


def cells(path):
    return nbformat.read(path, as_version=4).cells


@each_lab
def test_the_lab_is_made_from_its_solutions(lab):
    made = students_version(ROOT / lab / "solutions.ipynb")
    assert nbformat.read(ROOT / lab / "lab.ipynb", as_version=4) == made, "run `make notebooks`"
    assert not re.search("SOLUTION|model answer|Marking guide", str(made))


@each_lab
def test_each_exercise_has_its_labels_goal_hint_and_check(lab):
    sources = [cell.source for cell in cells(ROOT / lab / "lab.ipynb")]
    exercises = "\n".join(sources).split("\n## ")[1:]
    for text, name in zip(exercises, [*LABS[lab], "experiment"], strict=True):
        assert re.search(r"\*(Easy|Medium|Hard|Open) · \d+ minutes · \d marks?", text)
        assert all(part in text for part in ("**Goal.**", "<details>", f"def {name}("))
        assert name == "experiment" or ("$$" in text and f"check({name})" in text)
    graded = [c.metadata.get("nbgrader", {}) for c in cells(ROOT / lab / "lab.ipynb")]
    marks = [int(re.search(r"(\d) mark", text)[1]) for text in exercises]
    assert marks == [cell["points"] for cell in graded if "points" in cell]


@each_lab
@pytest.mark.parametrize("name", ["lab.ipynb", "solutions.ipynb"])
def test_nbval_passes(lab, name, tmp_path):
    copy_course(tmp_path, solutions=True)
    done = nbval(tmp_path / lab / name)
    assert done.returncode == 0, done.stdout


def test_nbgrader_gives_the_solutions_every_automatic_mark_and_the_blank_labs_none(tmp_path):
    """By the commands of docs/instructors.md, with the three labs as one assignment."""
    copies = {"source": "solutions", "submitted/solved": "solutions", "submitted/blank": "lab"}
    for folder, name in copies.items():
        (tmp_path / folder / "labs").mkdir(parents=True)
        for lab in LABS:
            shutil.copy(ROOT / lab / f"{name}.ipynb", tmp_path / folder / "labs" / f"{lab}.ipynb")
    folders = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR")  # so that the kernel is this Python
    environment = os.environ | dict.fromkeys(folders, str(tmp_path / "jupyter"))
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"
    for command in (
        ["generate_assignment", "labs"],
        ["autograde", "labs", "--Execute.timeout=120"],
        ["export"],
    ):
        program = [sys.executable, "-m", "nbgrader", *command, "--CourseDirectory.course_id=tdprop"]
        done = subprocess.run(
            program, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr

    with (tmp_path / "grades.csv").open() as file:
        grades = {
            row["student_id"]: (row["score"], row["max_score"]) for row in csv.DictReader(file)
        }
    assert grades == {"solved": ("60.0", "78.0"), "blank": ("0.0", "78.0")}  # 3 × 20, of 3 × 26

    for lab, names in LABS.items():
        graded = cells(tmp_path / f"autograded/blank/labs/{lab}.ipynb")
        outputs = [output for cell in graded for output in cell.get("outputs", [])]
        assert {output.output_type for output in outputs} == {"stream"}
        said = "".join(output.text for output in outputs)
        assert re.findall(r"(\w+): not yet attempted", said) == [*names, "experiment"]
