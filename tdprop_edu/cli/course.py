"""The `init`, `lab` and `lecture` commands."""

from pathlib import Path
from typing import Annotated

import typer

DEFAULT_FOLDER = Path("tdprop-course")
CourseFolder = Annotated[
    Path | None,
    typer.Argument(
        metavar="[DIR]",
        help=f"Default: this folder if it holds the course, and otherwise {DEFAULT_FOLDER}.",
    ),
]


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put the course.")],
    solutions: Annotated[
        bool, typer.Option("--solutions", help="Copy the labs' solutions too, for a teacher.")
    ] = False,
) -> None:
    """Copy the course into a folder. Files that are already there are never overwritten."""
    from tdprop_edu.course import copy_course

    written, kept = copy_course(folder, solutions)
    print(f"Copied {len(written)} file{'s' * (len(written) != 1)} to {folder}", end="")
    print(f", and left {len(kept)} as they were." if kept else ".")
    print(f'Open the course with: tdprop-edu lab "{folder}"')


def lab(context: typer.Context, folder: CourseFolder = None) -> None:
    """Open the first chapter in JupyterLab, copying the course into DIR if it is not there.

    Options after -- go to JupyterLab: tdprop-edu lab DIR -- --no-browser --port 8890
    """
    from tdprop_edu.course import first_chapter, open_lab

    raise typer.Exit(open_lab(*_course_with(first_chapter(), folder, context)))


def lecture(context: typer.Context, folder: CourseFolder = None) -> None:
    """Open all the explorers as one page, with no code. This needs the `lecture` extra.

    Options after -- go to Voilà: tdprop-edu lecture DIR -- --no-browser --port 8890
    """
    from tdprop_edu.course import LECTURE, open_lecture
    from tdprop_edu.errors import require_extra

    require_extra("lecture", "voila")
    raise typer.Exit(open_lecture(*_course_with(LECTURE, folder, context)))


def _course_with(page: Path, folder: Path | None, context: typer.Context) -> tuple[Path, list[str]]:
    """A copy of the course that has `page`, and the options that are meant for its server."""
    from tdprop_edu.course import copy_course

    options = list(context.args)
    if folder is not None and str(folder).startswith("--"):  # `lab -- --no-browser`
        folder, options = None, [str(folder), *options]
    if folder is None:
        # A copy from an earlier release has other names for its chapters.
        is_course = any(Path(name).exists() for name in (page, "chapters/01_tabular.ipynb"))
        folder = Path() if is_course else DEFAULT_FOLDER
    if not (folder / page).exists():
        print(f"Copied {len(copy_course(folder).written)} files to {folder}.")
    return folder, options
