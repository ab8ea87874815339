"""Build the book, with warnings as errors."""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import build_main

from . import contents, pages, reference, sliders

HERE = Path(__file__).parent
MARK = ".buildinfo"  # which Sphinx leaves in every site


def write_sources(sources: Path) -> None:
    sections = contents.sections()
    for page in contents.every_page(sections):
        pages.copy_page(page, sources)
    sections["Reference"] = reference.write_pages(sources)
    pages.add_navigation(sections, sources)


def build(out: Path) -> None:
    """Replace the book in `out`. A build that fails leaves it as it was."""
    if out.exists() and not (out / MARK).exists() and (out.is_file() or any(out.iterdir())):
        sys.exit(f"{out} holds something other than a book. Name a new or an empty folder.")
    with tempfile.TemporaryDirectory() as scratch:
        sources, site, trees = (Path(scratch, name) for name in ("sources", "site", "trees"))
        write_sources(sources)
        options = ["--fail-on-warning", "--quiet", f"--conf-dir={HERE}", f"--doctree-dir={trees}"]
        options += ["--define", f"html_extra_path={sources / sliders.PUBLISHED}"]
        if build_main([*options, str(sources), str(site)]):
            sys.exit("The book was not built.")
        if out.exists():
            shutil.rmtree(out)
        shutil.copytree(site, out)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tools.book", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=contents.ROOT / "build/book")
    folder = parser.parse_args().folder.resolve()
    build(folder)
    print(f"Open {folder / 'index.html'}")
