"""The `init` and `lab` commands."""

from pathlib import Path
from typing import Annotated

import typer

DEFAULT_FOLDER = Path("tdprop-course")


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put the course.")],
) -> None:
    """Copy the course into a folder. Files that are already there are never overwritten."""
    from tdprop_edu.course import copy_course

    written, kept = copy_course(folder)
    print(f"Copied {len(written)} file{'s' * (len(written) != 1)} to {folder}", end="")
    print(f", and left {len(kept)} as they were." if kept else ".")
    print(f'Open the course with: tdprop-edu lab "{folder}"')


def lab(
    context: typer.Context,
    folder: Annotated[
        Path | None,
        typer.Argument(
            metavar="[DIR]",
            help=f"Default: this folder if it holds the course, and otherwise {DEFAULT_FOLDER}.",
        ),
    ] = None,
) -> None:
    """Open the first chapter in JupyterLab, copying the course into DIR if it is not there.

    Options after -- go to JupyterLab: tdprop-edu lab DIR -- --no-browser --port 8890
    """
    from tdprop_edu.course import copy_course, first_chapter, open_lab

    options = list(context.args)
    if folder is not None and str(folder).startswith("--"):  # `lab -- --no-browser`
        folder, options = None, [str(folder), *options]
    if folder is None:
        folder = Path() if first_chapter().exists() else DEFAULT_FOLDER
    if not (folder / first_chapter()).exists():
        print(f"Copied {len(copy_course(folder).written)} files to {folder}.")
    raise typer.Exit(open_lab(folder, options))
