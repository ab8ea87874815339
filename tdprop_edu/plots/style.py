"""One look for the whole course."""

import io
from types import MappingProxyType

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

# The Okabe–Ito palette, which colour-blind readers can tell apart. SGD is plain TD.
_METHODS = {
    "td": ("TD", "#0072B2"),
    "sgd": ("SGD", "#0072B2"),
    "jacobi": ("Jacobi", "#D55E00"),
    "abs-jacobi": ("|Jacobi|", "#E69F00"),
    "learned-jacobi": ("Learned Jacobi", "#E69F00"),
    "tdprop": ("TDprop", "#CC79A7"),
    "adam": ("Adam", "#009E73"),
    "gauss-seidel": ("Gauss–Seidel", "#56B4E9"),
    "zap": ("Zap", "#56B4E9"),
    "full": ("Full matrix", "#000000"),
    "lstd": ("LSTD", "#000000"),
}
COLOURS = MappingProxyType({method: colour for method, (_, colour) in _METHODS.items()})
GREY = "#666666"
LINE_STYLES = ("-", "--", "-.", ":")  # for several curves of one method


class CourseFigure(Figure):
    """A figure that a notebook can show without pyplot, which would keep it alive for ever."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def new_figure(
    panels: int = 1, size: tuple[float, float] = (6.4, 3.6), rows: int = 1
) -> tuple[Figure, list[Axes]]:
    """A figure with `rows` rows of `panels` axes each, listed in reading order."""
    figure = CourseFigure(figsize=size, dpi=100, layout="constrained")
    FigureCanvasAgg(figure)
    axes = list(figure.subplots(rows, panels, squeeze=False).flat)
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def name_of(method: str) -> str:
    """A method's name as a reader knows it."""
    return _METHODS[method][0] if method in _METHODS else method


def label_of(method: str) -> str:
    """A method's name, ready for a figure."""
    return literal(name_of(method))


def colour_of(method: str) -> str:
    """A method's colour."""
    return COLOURS.get(method, GREY)


def literal(text: str) -> str:
    """Keep a user's text from being read as mathematics."""
    return text.replace("$", r"\$")
