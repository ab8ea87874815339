"""The figures of deep runs, and the agent's diagrams, show what they were given."""

import numpy as np
import pytest
from plot_helpers import drawn

from tdprop_edu import InputError, plots
from tdprop_edu.deep import Run, TrainConfig

pytestmark = pytest.mark.filterwarnings("error")


def run(env, scores, optimizer="tdprop", **spectrum):
    episodes = {"step": np.arange(len(scores)), "score": np.array(scores, dtype=float)}
    log = {name: np.array(values, dtype=float) for name, values in spectrum.items()}
    return Run(TrainConfig(env=env, optimizer=optimizer), {"steps": len(scores)}, episodes, {}, log)


@pytest.mark.parametrize(("scores", "means"), [([1, 3, 8], [1, 2, 5.5]), ([], [])])
def test_scores_and_their_running_mean(scores, means):
    breakout = run("Breakout", scores)
    assert drawn(plots.plot_scores(breakout, window=2))[1].get_ydata().tolist() == means
    drawn(plots.plot_metrics(breakout))


def test_each_game_has_a_panel_with_its_own_runs():
    runs = run("Qbert", [4, 6]), run("Pong", []), run("Breakout", [1, 3, 8]), run("Qbert", [2])
    figure = plots.plot_games(*runs, window=2, random_play={"Qbert": 157})
    found = {ax.get_title(): [list(line.get_ydata()) for line in ax.lines] for ax in figure.axes}
    assert found == {"Breakout": [[1, 2, 5.5]], "Qbert": [[4, 5], [2], [157, 157]], "Pong": [[]]}
    with pytest.raises(InputError, match="at least one run"):
        plots.plot_games()


def test_the_authors_score_is_marked_for_each_optimizer_that_has_a_curve():
    authors = {"Qbert": {"adam": 40, "sgd": 30}, "Breakout": {"adam": 7}}
    runs = run("Qbert", [4, 6], "adam"), run("Pong", [1])
    qbert, pong = plots.plot_games(*runs, authors=authors).axes
    (_, mark) = qbert.lines
    assert mark.get_xydata().tolist() == [[10_000_000, 40]]
    assert mark.get_markerfacecolor() == plots.COLOURS["adam"]
    assert qbert.get_xlim()[1] > 10_000_000
    assert [text.get_text() for text in qbert.get_legend().texts] == ["Adam", "the authors' run"]
    assert [text.get_text() for text in pong.get_legend().texts] == ["TDprop"]


def test_a_panel_has_a_legend_only_if_it_shows_something_new():
    figure = plots.plot_games(run("Qbert", [4, 6]), run("Pong", [1]), run("Breakout", [], "sgd"))
    assert [ax.get_legend() is not None for ax in figure.axes] == [True, False, True]


@pytest.mark.slow
def test_logged_spectra_stand_beside_the_scores_of_their_game():
    log = {"step": range(10), "spread": [900, *range(1, 10)], "slow_share": [0.5] * 10}
    log |= {"eta": [3] * 10, "stable_step": [6] * 9 + [0]}
    logged, plain = run("Pong", [2, 4], "sgd", **log), run("Pong", [1])
    figure = plots.plot_spectrum_log(logged, plain, run("Qbert", [7]))
    drawn(figure)
    found = [[list(line.get_ydata()) for line in ax.lines] for ax in figure.axes]
    assert found[:4] == [
        [[2, 3], [1]],
        [log["spread"], [5, 5]],
        [[0.5] * 9, [0.5], [1, 1]],
        [[0.5] * 10, [0.5, 0.5]],
    ]
    assert list(figure.axes[1].lines[1].get_xdata()) == [4, 5]  # the middle of each nine
    assert (figure.axes[4].get_ylabel(), found[4]) == ("Qbert", [[7]])
    assert [x.get_text() for x in figure.legends[0].texts] == ["SGD, seed 1", "TDprop, seed 1"]
    with pytest.raises(InputError, match="spectrum_every"):
        plots.plot_spectrum_log(plain)


def texts(figure):
    assert figure._repr_png_().startswith(b"\x89PNG")
    return figure.axes[0].texts


def test_a_rollouts_returns_stop_at_an_ending_and_bootstrap_otherwise():
    drawn = texts(plots.plot_rollout([0, 1, 0, 0], [0, 1, 0, 0]))
    rows = [
        "".join(t.get_text() for t in drawn if t.get_position()[1] == -1.4 - k) for k in range(4)
    ]
    assert [row.translate(str.maketrans("", "", "${}_, \\")) for row in rows] == [
        "G0=r0+gammar1",
        "G1=r1",
        "G2=r2+gammar3+gamma^2barV(s4)",
        "G3=r3+gammabarV(s4)",
    ]


def test_a_network_has_each_layers_name_and_shape():
    drawn = {
        text.get_text() for text in texts(plots.plot_network({"in $": (4, 84, 84), "out": (4,)}))
    }
    assert {r"in \$", "4 × 84 × 84", "out", "4"} <= drawn


def test_what_cannot_be_drawn_is_refused():
    with pytest.raises(InputError, match="needs a shape"):
        plots.plot_network({"table": (3, 3)})
    with pytest.raises(InputError, match="for each reward"):
        plots.plot_rollout([0, 1], [0])
