"""Copy a page for Sphinx, adapted to the book, with the files that it links to."""

# mypy: allow-untyped-calls

import ast
import base64
import io
import os
import re
import shutil
from pathlib import Path

import nbformat
from nbformat import NotebookNode
from PIL import Image

from .contents import FRONT_PAGE, LINK, ROOT, Sections, lab_of
from .frames import GRIDS, record
from .sliders import sliders_html

INSTALLING = Path("docs/installing.md")
ORIGINALS = "_originals"  # the notebooks as they are stored, to download
WIDE = 800  # pixels: on a phone, a wider figure scrolls rather than shrinks


def copy_page(page: Path, sources: Path) -> None:
    copy = sources / _in_the_book(page)
    copy.parent.mkdir(parents=True, exist_ok=True)
    if page.suffix == ".ipynb":
        _copy_file(page, sources / ORIGINALS)
        nbformat.write(_adapted_notebook(page, sources), copy)
    else:
        text = (ROOT / page).read_text(encoding="utf-8")
        copy.write_text(_with_links_adapted(text, page, sources), encoding="utf-8")


def add_navigation(sections: Sections, sources: Path) -> None:
    """List the sections on the front page, and each lab's notebook on its README."""

    def add(page: Path, entries: list[str], options: str = "") -> None:
        with (sources / _in_the_book(page)).open("a", encoding="utf-8") as file:
            print("\n```{toctree}", ":hidden:", options, *entries, "```", sep="\n", file=file)

    for heading, pages in sections.items():
        add(FRONT_PAGE, [page.as_posix() for page in pages], f":caption: {heading}\n")
        for page in pages:
            if lab := lab_of(page):
                add(page, [f"The exercises <{lab.name}>"])


def _in_the_book(page: Path) -> Path:
    return Path("index.md") if page == FRONT_PAGE else page


def _copy_file(file: Path, folder: Path) -> None:
    (folder / file).parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(ROOT / file, folder / file)


def _with_links_adapted(text: str, page: Path, sources: Path) -> str:
    """Sphinx links to a page, and offers any other file as a download. It reports the rest."""

    def adapted(link: re.Match[str]) -> str:
        file, anchor = link[1], (link[2] or "").lower()  # JupyterLab's anchors keep their capitals
        if not file:
            return anchor
        target = Path(os.path.normpath(page.parent / file))
        if not (ROOT / target).exists():
            return link[0]
        if (ROOT / target / "README.md").exists():
            target /= "README.md"
        elif (ROOT / target).is_dir():
            shutil.make_archive(str(sources / target), "zip", ROOT / target)
            target = Path(f"{target}.zip")
        elif target.suffix not in (".md", ".ipynb"):
            _copy_file(target, sources)
        return Path(os.path.relpath(_in_the_book(target), page.parent)).as_posix() + anchor

    return LINK.sub(adapted, text)


def _adapted_notebook(page: Path, sources: Path) -> NotebookNode:
    notebook: NotebookNode = nbformat.read(ROOT / page, as_version=4)
    kept = [cell for cell in notebook.cells if "install" not in cell.metadata.get("tags", ())]
    installs_itself = len(kept) < len(notebook.cells)
    grids = GRIDS.get(page.stem)
    notebook.cells, code = [], []
    for cell in kept:
        notebook.cells.append(cell)
        if cell.cell_type == "markdown":
            cell.source = _with_links_adapted(cell.source, page, sources)
        elif cell.cell_type == "code":
            code.append(cell.source)
            _describe_figures(cell)
            if not (cell.outputs and _ends_in_an_explorer(cell.source)):
                continue
            if grids:
                html = sliders_html(record(code, grids), page, sources)
                cell.outputs, grids = [], None
                notebook.cells.append(_markdown(f"```{{raw}} html\n{html}\n```"))
            else:
                notebook.cells.append(_markdown(_aside("This explorer moves in the notebook.")))
    if grids:
        raise LookupError(f"{page} has no cell that ends in an explorer")

    opening = next(cell for cell in notebook.cells if cell.cell_type == "markdown")
    title, _, rest = opening.source.partition("\n")
    opening.source = f"{title}\n\n{_download_line(page, installs_itself)}\n\n{rest}"
    return notebook


def _ends_in_an_explorer(source: str) -> bool:
    match ast.parse(source).body:
        case [*_, ast.Expr(ast.Call(ast.Name(function) | ast.Attribute(attr=function)))]:
            return function.startswith("explore_")
    return False


def _describe_figures(cell: NotebookNode) -> None:
    """Give a cell's figures an alternative text, and a class for the style sheet."""
    for output in cell.outputs:
        data = output.get("data", {})
        if picture := data.get("image/png", data.get("image/gif")):
            words = data.get("text/plain", "<")  # an explorer's words, or else a <repr>
            alt = "What the code above draws" if words.startswith("<") else words
            is_wide = Image.open(io.BytesIO(base64.b64decode(picture))).width > WIDE
            cell.metadata.mystnb = {"image": {"alt": alt, "classes": "wide" if is_wide else "fit"}}


def _download_line(page: Path, installs_itself: bool) -> str:
    download = f"{{download}}`Download this notebook </{ORIGINALS}/{page.as_posix()}>`"
    how = f", and see [how to run it](/{INSTALLING.as_posix()}#a-notebook-on-its-own)"
    return _aside(f"{download}{how if installs_itself else ''}.")


def _aside(text: str) -> str:
    return f"```{{container}} aside\n{text}\n```"


def _markdown(source: str) -> NotebookNode:
    cell: NotebookNode = nbformat.v4.new_markdown_cell(source)
    return cell
