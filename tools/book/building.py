"""Write Sphinx's sources, and run it with warnings as errors."""

import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import build_main

from . import contents, pages, reference, sliders

HERE = Path(__file__).parent


def write_sources(sources: Path) -> None:
    sections = contents.sections()
    for page in contents.every_page(sections):
        pages.copy_page(page, sources)
    sections["Reference"] = reference.write_pages(sources)
    pages.add_navigation(sections, sources)


def build(out: Path) -> None:
    """Replace the book in `out`. A build that fails leaves it as it was."""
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
