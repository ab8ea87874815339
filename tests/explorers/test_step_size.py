import numpy as np
import pytest
from explorer_helpers import parts, pixels, press
from matplotlib._pylab_helpers import Gcf

from tdprop_edu.explorers import explore_step_size
from tdprop_edu.tabular import MarkovRewardProcess


def test_the_numbers_follow_the_controls():
    # With one looping state, H = 1 − γ: TD has ρ = |1 − α(1−γ)|, and Jacobi |1 − α|.
    controls = parts(explore_step_size(MarkovRewardProcess([[1]], [1], gamma=0.9)))
    assert "0.9000 for TD and 0.0000 for Jacobi" in controls["HTML"].value
    controls["discount γ"].value, controls["step size α"].value = 0.5, 1.5
    assert "0.2500 for TD and 0.5000 for Jacobi" in controls["HTML"].value
    controls["discount γ"].value = 0.99
    press(controls["Best α for TD"])
    assert controls["step size α"].value == pytest.approx(100)
    assert "Jacobi does not converge" in controls["HTML"].value


def test_a_redraw_leaves_no_trace_of_the_picture_before():
    controls = parts(explore_step_size())
    first = pixels(controls)
    for alpha in (1.01, 1.9):
        controls["step size α"].value = alpha
        assert not np.array_equal(pixels(controls), first)
        press(controls["α = 1"])
        assert np.array_equal(pixels(controls), first)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("problem", "return_"),
    [("three-state", {}), ("cycle", {"n": 3}), ("baird", {}), ("drift-chain", {"lam": 0.9})],
)
def test_every_extreme_of_the_controls_gives_a_picture(problem, return_):
    controls = parts(explore_step_size(problem, **return_))
    gamma, alpha = controls["discount γ"], controls["step size α"]
    for index in (0, len(gamma.options) - 1):
        gamma.index = index
        for change in ("min", "max", "Best α for TD", "Best α for Jacobi"):
            if change in controls:
                press(controls[change])
            else:
                alpha.value = getattr(alpha, change)
            above_legend = pixels(controls)[:320]
            for colour in ((0x00, 0x72, 0xB2), (0xD5, 0x5E, 0x00)):
                assert (np.abs(above_legend - colour).max(axis=2) < 70).sum() > 20
            assert "nan" not in controls["HTML"].value
    assert Gcf.get_num_fig_managers() == 0


def test_gamma_reaches_one_only_where_episodes_end():
    assert parts(explore_step_size("chain"))["discount γ"].options[-1][1] == 1
    assert parts(explore_step_size("cycle"))["discount γ"].options[-1][1] == 0.999
