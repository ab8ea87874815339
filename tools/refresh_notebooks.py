"""Run the chapters and solutions afresh, and make each lab from its solutions: `make notebooks`."""

import base64
import io
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

from tdprop_edu.course.first_cell import TAG, first_cell

WIDGET = "application/vnd.jupyter.widget-view+json"


def solutions_in(root: Path) -> list[Path]:
    """Every lab's solutions. The project lab lies inside the deep one's folder."""
    return sorted([*root.glob("*/solutions.ipynb"), root / "deep/project/solutions.ipynb"])


def students_version(solutions: Path) -> nbformat.NotebookNode:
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


def begin_with_first_cell(notebook: nbformat.NotebookNode) -> None:
    """Put today's install cell under the introduction, with torch if the notebook uses it."""
    cells = [cell for cell in notebook.cells if TAG not in cell.metadata.get("tags", ())]
    code = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    needs_deep = "import torch" in code or "tdprop_edu.deep" in code
    folded = {"tags": [TAG], "jupyter": {"source_hidden": True}}
    cell = nbformat.v4.new_code_cell(first_cell(needs_deep), id=TAG, metadata=folded)
    notebook.cells = [cells[0], cell, *cells[1:]]


def in_256_colours(png: str) -> str:
    """A stored figure at about a third of its size, which keeps a notebook quick to open."""
    figure, smaller = Image.open(io.BytesIO(base64.b64decode(png))), io.BytesIO()
    page = Image.new("RGBA", figure.size, "white")
    page.alpha_composite(figure.convert("RGBA"))
    reduced = page.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
    reduced.save(smaller, "PNG", optimize=True)
    return base64.b64encode(smaller.getvalue()).decode()


def refresh(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    begin_with_first_cell(notebook)
    with tempfile.TemporaryDirectory() as empty:  # where no earlier run can be resumed
        client = NotebookClient(
            notebook, record_timing=False, store_widget_state=False, coalesce_streams=True
        )
        client.execute(cwd=empty)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            # Without its kernel a widget would show an error, and a progress bar would show 0%.
            cell.outputs = [
                output
                for output in cell.outputs
                if not (output.output_type == "display_data" and WIDGET in output.data)
            ]
            for output in cell.outputs:
                data = output.get("data", {})
                data.pop(WIDGET, None)
                if "image/png" in data:
                    data["image/png"] = in_256_colours(data["image/png"])
    notebook.metadata.language_info = {"name": "python"}
    nbformat.write(notebook, path)
    if path.name == "solutions.ipynb":
        nbformat.write(students_version(path), path.with_name("lab.ipynb"))


if __name__ == "__main__":
    root = Path(__file__).parents[1]
    everything = sorted([*root.glob("chapters/*.ipynb"), *solutions_in(root)])
    for notebook in [Path(name) for name in sys.argv[1:]] or everything:
        print(notebook)
        refresh(notebook)
