"""A figure shown as an image widget, which neither flickers nor leaks."""

import io
from collections.abc import Sequence
from typing import Any

import ipywidgets
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image


class Picture:
    """Draws only the `moving` artists, over a background that is kept until an axis changes."""

    def __init__(self, figure: Figure, moving: Sequence[Artist]) -> None:
        self._figure, self._moving, self._canvas = figure, moving, FigureCanvasAgg(figure)
        for artist in moving:
            artist.set_animated(True)
        self._limits: object = None
        self._background: Any = None
        width, _ = self._canvas.get_width_height()
        layout = ipywidgets.Layout(width=f"{width}px", max_width="100%")
        self.widget = ipywidgets.Image(format="png", layout=layout)

    def refresh(self) -> None:
        """Send the figure, as it now is, to the widget."""
        limits = [(ax.get_xlim(), ax.get_ylim()) for ax in self._figure.axes]
        if limits != self._limits:
            self._canvas.draw()
            self._background, self._limits = self._canvas.copy_from_bbox(self._figure.bbox), limits
        self._canvas.restore_region(self._background)
        for artist in self._moving:
            self._figure.draw_artist(artist)
        pixels = Image.frombytes(
            "RGBA", self._canvas.get_width_height(), self._canvas.buffer_rgba()
        )
        buffer = io.BytesIO()
        pixels.convert("RGB").save(buffer, "PNG", compress_level=1)
        self.widget.value = buffer.getvalue()
