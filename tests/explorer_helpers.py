import io

import ipywidgets
import numpy as np
from PIL import Image


def parts(explorer):
    """The controls by label, and the picture and the words by type."""
    found = {}
    for child in explorer.children:
        if isinstance(child, ipywidgets.Box):
            found |= parts(child)
        else:
            found[getattr(child, "description", "") or type(child).__name__] = child
    return found


def press(button):
    for handler in button._click_handlers.callbacks:  # `click` would swallow an exception
        handler(button)


def pixels(controls):
    return np.array(Image.open(io.BytesIO(controls["Image"].value)))


def extremes(control):
    """Both ends of a slider, or every choice of a menu, as (attribute, value)."""
    if isinstance(control, ipywidgets.Dropdown):
        return [("index", index) for index in range(len(control.options))]
    if isinstance(control, ipywidgets.SelectionSlider):
        return [("index", 0), ("index", len(control.options) - 1)]
    if isinstance(control, ipywidgets.FloatSlider | ipywidgets.IntSlider):
        return [("value", control.min), ("value", control.max)]
    return []
