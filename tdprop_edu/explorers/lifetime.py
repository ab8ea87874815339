"""ipywidgets keeps each widget until it is closed, and closing one closes none of its parts."""

import threading
from typing import Any, Self

from ipywidgets import Widget
from traitlets import MetaHasTraits


class Widgets:
    """Every widget made in a `with` block, layouts and styles too. An error there closes them."""

    def __enter__(self) -> Self:
        self._made: list[Widget] = []
        self._thread = threading.get_ident()
        self._other_callback = Widget._widget_construction_callback
        Widget.on_widget_constructed(self._note)
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        Widget.on_widget_constructed(self._other_callback)
        if error_type is not None:
            self.close()

    def close(self) -> None:
        """Close them all."""
        while self._made:
            self._made.pop().close()

    def _note(self, widget: Widget) -> None:
        if threading.get_ident() == self._thread:
            self._made.append(widget)
        if self._other_callback is not None:
            self._other_callback(widget)


class OwnsItsWidgets(MetaHasTraits):
    """Gives each instance, as `_widgets`, all that was made while it was being built."""

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        with Widgets() as widgets:
            instance = super().__call__(*args, **kwargs)
        instance._widgets = widgets
        return instance
