"""The Atari runs that come with the course, and the page that describes them."""

import re

import numpy as np
import pytest
import torch
from lab_helpers import ROOT

from tdprop_edu import recorded
from tdprop_edu.deep import TrainConfig, load_run, make_environments, watch

PAGE = (recorded.folder() / "README.md").read_text("utf-8")
LONG_RUN = recorded.folder() / "Breakout-tdprop"
OTHER_GAMES = ["BeamRider", "Qbert", "SpaceInvaders"]
WITH_SPECTRA = ["Breakout-adam", "Breakout-sgd", *(f"{env}-tdprop" for env in OTHER_GAMES)]
ON_TWO_THREADS = ["Breakout-tdprop", "BeamRider-tdprop", "SpaceInvaders-tdprop"]


@pytest.mark.slow
@pytest.mark.parametrize(("env", "action"), [("BeamRider", 8), ("SpaceInvaders", 1)])
def test_holding_one_action_scores_what_the_results_page_says(env, action):
    with make_environments(TrainConfig(env=env, num_envs=1)) as game:
        game.reset(seed=0)
        while not (ended := game.step([action]).games):
            pass
    assert f" {ended[0][1]:.0f} at {env}" in PAGE.replace("Space Invaders", "SpaceInvaders")


@pytest.mark.slow
def test_the_recorded_runs_have_the_default_settings():
    for run in recorded.runs():
        env, optimizer = run.config.env, run.config.optimizer
        defaults = TrainConfig(
            env=env,
            optimizer=optimizer,
            steps=10_000_000,
            threads=2 if f"{env}-{optimizer}" in ON_TWO_THREADS else 1,
            spectrum_every=1250 if f"{env}-{optimizer}" in WITH_SPECTRA else 0,
        )
        assert run.config == defaults.with_defaults()
    assert {run.config.env for run in recorded.runs("breakout")} == {"Breakout"}
    assert sum(path.stat().st_size for path in recorded.folder().rglob("*")) < 10_000_000


@pytest.mark.parametrize(("page", "decimals"), [("deep/results/README.md", 1), ("README.md", 0)])
def test_the_table_has_each_runs_score_beside_the_authors(page, decimals):
    text = (ROOT / page).read_text("utf-8").replace("Space Invaders", "SpaceInvaders")
    runs = recorded.runs()
    assert len(runs) == len(re.findall(r"(?m)^\| \w+ \| \w+ \| [\d.]+ \| \d+ \|", text)) > 0
    for run in runs:
        env, optimizer = run.config.env, run.config.optimizer
        score, theirs = run.episodes["score"][-100:].mean(), recorded.AUTHORS_SCORES[env][optimizer]
        assert run.summary["asymptotic_return"] == pytest.approx(score)
        row = f"| {env} | {optimizer} | {score:.{decimals}f} | {theirs} |"
        assert row.lower() in text.lower()


@pytest.mark.parametrize("name", WITH_SPECTRA)
def test_a_spectrum_log_covers_its_whole_run_and_gives_its_row_of_the_table(name):
    run = load_run(recorded.folder() / name)
    assert list(run.spectrum["step"]) == list(range(80, run.summary["steps"] + 1, 100_000))
    late = {measure: values[10:] for measure, values in run.spectrum.items()}  # from 1M steps on
    spread, to_edge = np.median(late["spread"]), late["eta"] / late["stable_step"]
    figures = f"{spread:.1f} | {np.median(to_edge):.2f} | {sum(to_edge < 1)} of {len(to_edge)}"
    assert f"| {name.replace('-', ' | ')} | {figures} |".lower() in PAGE.lower()


@pytest.mark.parametrize("name", WITH_SPECTRA)
def test_logging_the_spectrum_cost_little(name, request):
    if name == "Qbert-tdprop":
        request.applymarker(pytest.mark.xfail(reason="3.3%, on a busy machine", strict=True))
    assert 0 < load_run(recorded.folder() / name).summary["time_share"]["spectrum"] < 0.03


def test_the_manual_says_what_logging_the_spectrum_cost():
    shares = [run.summary["time_share"]["spectrum"] for run in recorded.runs() if run.spectrum]
    manual = (ROOT / "docs/spectra.md").read_text("utf-8")
    assert f"{min(shares):.0%} to {max(shares):.0%} of the time" in manual


@pytest.mark.slow
def test_all_six_runs_have_finished_the_papers_ten_million_steps():
    runs = recorded.runs()
    assert {run.summary["status"] for run in runs} == {"finished"}
    steps = {f"{run.config.env}-{run.config.optimizer}": run.summary["steps"] for run in runs}
    assert steps == dict.fromkeys([LONG_RUN.name, *WITH_SPECTRA], 10_000_000)


def test_the_weights_are_from_the_long_runs_last_step():
    assert torch.load(LONG_RUN / "weights.pt", weights_only=True)["steps"] == 10_000_000


@pytest.mark.slow
def test_the_trained_agent_plays_far_better_than_chance_and_leaves_its_folder_alone(tmp_path):
    # This fails if a change to the network or the preprocessing spoils users' stored agents.
    before = sorted(LONG_RUN.iterdir())
    scores = [watch(LONG_RUN, tmp_path / "game.gif", seed=seed, max_steps=700) for seed in range(3)]
    assert sum(scores) / 3 > 10 * recorded.RANDOM_PLAY["Breakout"]
    assert sorted(LONG_RUN.iterdir()) == before
