"""Where the course is, and which files belong to it."""

from pathlib import Path

FOLDERS = ("chapters", "tabular", "linear", "deep", "docs")
LECTURE = Path("docs/lecture.ipynb")
_NOT_COURSE = {"__pycache__", "runs"}


def course_source() -> Path:
    """Inside an installed package, or beside it in a clone."""
    package = Path(__file__).parents[1]
    return package / "_course" if (package / "_course").is_dir() else package.parent


def course_files() -> list[Path]:
    """Every file's path inside any copy of the course."""
    source = course_source()
    paths = (path for folder in FOLDERS for path in (source / folder).rglob("*") if path.is_file())
    return sorted(
        name
        for name in (path.relative_to(source) for path in paths)
        if not any(part[0] == "." or part in _NOT_COURSE for part in name.parts)
    )


def first_chapter() -> Path:
    """The first chapter's path inside any copy of the course."""
    source = course_source()
    return min((source / "chapters").glob("01_*.ipynb")).relative_to(source)


def is_original(folder: Path) -> bool:
    """Whether the folder is the package's own course or a clone, which git keeps up to date."""
    is_clone = (folder / "pyproject.toml").is_file() and (folder / "tdprop_edu").is_dir()
    return is_clone or folder.resolve() == course_source().resolve()
