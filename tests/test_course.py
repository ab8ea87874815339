"""Getting the course: `init`, and the wheel that carries it."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tdprop_edu import course

ROOT = Path(__file__).parents[1]
FIRST = Path("chapters/01_linear_iteration.ipynb")


def test_init_never_overwrites_a_students_work(cli, tmp_path):
    assert cli("init", tmp_path)[0] == 0
    assert {path.name for path in tmp_path.iterdir()} == {
        ".tdprop-edu.json",
        "chapters",
        "tabular",
        "linear",
        "deep",
        "docs",
    }
    (tmp_path / FIRST).write_text("my notes")
    (tmp_path / "deep/README.md").unlink()
    assert "Copied 1 file" in cli("init", tmp_path)[1]
    assert (tmp_path / FIRST).read_text() == "my notes"
    assert (tmp_path / "deep/README.md").exists()


def test_init_leaves_the_solutions_out_unless_asked(cli, tmp_path):
    cli("init", tmp_path)
    assert len(list(tmp_path.rglob("lab.ipynb"))) == 4
    assert not list(tmp_path.rglob("solutions*"))
    assert "Copied 4 files" in cli("init", tmp_path, "--solutions")[1]
    assert len(list(tmp_path.rglob("solutions.ipynb"))) == 4


@pytest.mark.parametrize("target", ["notes.txt", "notes.txt/course"])
def test_init_refuses_a_file(target, cli, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    status, _, error = cli("init", tmp_path / target)
    assert (status, "notes.txt" in error, (tmp_path / "notes.txt").read_text()) == (2, True, "mine")


def test_lab_finds_or_makes_its_folder(cli, tmp_path, monkeypatch):
    opened = []
    monkeypatch.setattr(course, "open_lab", lambda *arguments: opened.append(arguments) or 0)
    monkeypatch.chdir(tmp_path)
    cli("lab", "--", "--no-browser")
    monkeypatch.chdir(tmp_path / "tdprop-course")
    cli("lab")
    assert opened == [(Path("tdprop-course"), ["--no-browser"]), (Path(), [])]
    assert FIRST.exists()


def test_lab_brings_a_copy_from_the_first_release_up_to_date(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(course, "open_lab", lambda folder, options: 0)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "chapters").mkdir()
    (tmp_path / "chapters/01_tabular.ipynb").write_text("my notes")
    assert cli("lab")[0] == 0
    assert FIRST.exists()
    assert (tmp_path / "chapters/01_tabular.ipynb").read_text() == "my notes"


def test_the_wheel_carries_the_course(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".venv", ".git", ".*_cache", "runs")
    )
    (source / "chapters/runs").mkdir()
    (source / "chapters/runs/episodes.csv").write_text("a run that someone left behind")
    # By way of the source distribution, as a release is built.
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, source]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        names = wheel.namelist()
        wheel.extractall(tmp_path / "site")
    assert {name.split("/")[0].split("-")[0] for name in names} == {"tdprop_edu"}
    assert {"tdprop_edu/py.typed", "tdprop_edu/study/report.html"} <= set(names)
    assert not [name for name in names if "/runs/" in name]
    for result in ("Breakout-adam/episodes.csv", "Breakout-tdprop/weights.pt", "breakout.gif"):
        assert f"tdprop_edu/_course/deep/results/{result}" in names

    (tmp_path / "site/tdprop_edu/_course/chapters/marker.md").write_text("from the wheel")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    init = [sys.executable, "-m", "tdprop_edu", "init", "mine"]
    subprocess.run(init, check=True, cwd=tmp_path, env=environment, capture_output=True)
    assert (tmp_path / "mine/chapters/marker.md").exists()
    assert (tmp_path / "mine" / FIRST).read_bytes() == (ROOT / FIRST).read_bytes()
