"""Controls that explorers share."""

from contextlib import suppress

import ipywidgets

from tdprop_edu.errors import InputError
from tdprop_edu.tabular import MarkovRewardProcess


def slider_look() -> dict[str, object]:
    """The size of a slider, with room for its whole label."""
    return {
        "style": {"description_width": "90px"},
        "layout": {"width": "480px", "max_width": "100%"},
    }


def gamma_slider(process: MarkovRewardProcess) -> ipywidgets.SelectionSlider:
    """Steps of 0.1, of 0.01 from 0.9, and of 0.001 from 0.99; then 1, if the process can end."""
    values = {round(1 - k * unit, 3) for unit in (0.1, 0.01, 0.001) for k in range(1, 11)}
    with suppress(InputError):
        values.add(process.with_gamma(1).gamma)
    options = [(f"{gamma:.12g}", gamma) for gamma in sorted(values | {process.gamma})]
    return ipywidgets.SelectionSlider(
        options=options, value=process.gamma, description="discount γ", **slider_look()
    )
