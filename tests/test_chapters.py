"""nbval runs each chapter from a student's copy, and checks what it prints."""

import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

from tdprop_edu.course import copy_course

ROOT = Path(__file__).parents[1]
CHAPTERS = sorted(path.name for path in ROOT.glob("chapters/*.ipynb"))


def nbval(notebook):
    command = [
        sys.executable,
        "-m",
        "pytest",
        "--nbval",
        "--nbval-current-env",
        "-q",
        notebook.name,
    ]
    return subprocess.run(command, cwd=notebook.parent, capture_output=True, text=True)


@pytest.mark.parametrize("name", CHAPTERS)
def test_nbval_passes(name, tmp_path):
    copy_course(tmp_path)
    done = nbval(tmp_path / "chapters" / name)
    assert done.returncode == 0, done.stdout


def test_nbval_fails_on_a_wrong_number(tmp_path):
    text = (ROOT / "chapters" / CHAPTERS[0]).read_text(encoding="utf-8")
    (tmp_path / "wrong.ipynb").write_text(text.replace("0.8732", "0.8733", 1), encoding="utf-8")
    assert "1 failed" in nbval(tmp_path / "wrong.ipynb").stdout


@pytest.mark.parametrize("name", CHAPTERS)
def test_a_chapter_is_stored_small_whole_and_clean(name):
    path = ROOT / "chapters" / name
    assert path.stat().st_size < 1_000_000
    cells = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    # nbval compares nothing in a cell that was never run.
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert not [output for output in outputs if output.get("name") == "stderr"]


def test_every_link_inside_the_course_leads_somewhere(tmp_path):
    copy_course(tmp_path)
    pages = [ROOT / "README.md", *tmp_path.rglob("*.md"), *tmp_path.rglob("*.ipynb")]
    links = [
        page.parent / target
        for page in pages
        for target in re.findall(
            r"\]\((?!http)([\w./-]+\.\w+|[\w./-]+/)(?:#[\w-]+)?\)", page.read_text("utf-8")
        )
    ]
    assert len(links) > 10
    assert [link for link in links if not link.exists()] == []
