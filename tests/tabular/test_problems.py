import tracemalloc

import numpy as np
import pytest

from tdprop_edu import InputError
from tdprop_edu.tabular import (
    PROBLEMS,
    Gridworld,
    MarkovRewardProcess,
    chain,
    compare,
    load_problem,
    random_process,
    toy_text,
)


def value_of(process, name):
    return process.values[process.names.index(name)]


def test_the_random_walks():
    assert load_problem("walk-5").values == pytest.approx(np.arange(1, 6) / 6)
    assert load_problem("walk-19").values == pytest.approx((np.arange(1, 20) - 10) / 10)


def test_the_1000_state_walk_satisfies_its_bellman_equation():
    v = load_problem("walk-1000").values
    padded = np.concatenate([-np.ones(100), v, np.ones(100)])
    jumps = np.concatenate([np.ones(100), [0], np.ones(100)]) / 200
    assert v == pytest.approx(np.convolve(padded, jumps, "valid"))


def test_the_textbook_grids():
    assert load_problem("grid-5x5").values[:5] == pytest.approx(
        [3.31, 8.79, 4.43, 5.32, 1.49], abs=0.005
    )
    assert load_problem("grid-4x4").values[:3] == pytest.approx([-14, -20, -22])


def test_boyans_chain():
    assert load_problem("boyan").values == pytest.approx(-2 * np.arange(12, 0, -1))


def test_gymnasiums_problems():
    assert value_of(load_problem("FrozenLake-v1"), "0") == pytest.approx(0.0123561, abs=5e-8)
    assert value_of(load_problem("CliffWalking-v1"), "36") == pytest.approx(-1072.236, abs=5e-4)
    assert load_problem("FrozenLake-v1").num_states == 11  # without four holes and the goal


def test_a_policy_uses_gymnasiums_state_numbers():
    policy = [1] * 48  # right
    policy[36], policy[35] = 0, 2  # up from the start, and down to the goal
    process = toy_text("CliffWalking-v1", policy, gamma=0.9)
    assert value_of(process, "36") == pytest.approx(-(1 - 0.9**13) / (1 - 0.9))


def test_a_map_of_frozen_lake_is_frozen_lake():
    ours = Gridworld("SFFF\nFHFH\nFFFH\nHFFG", slip=2 / 3).process([0.1, 0.2, 0.3, 0.4])
    theirs = toy_text("FrozenLake-v1", [0.4, 0.3, 0.2, 0.1])  # left, down, right, up
    np.testing.assert_allclose(ours.P, theirs.P, atol=1e-15)
    assert ours.r == pytest.approx(theirs.r)


def test_a_drifting_chain_is_the_gamblers_ruin():
    process = chain(7, drift=0.2, stickiness=np.linspace(0, 0.9, 7), gamma=1)
    odds = 0.4 / 0.6
    assert process.values == pytest.approx((1 - odds ** np.arange(1, 8)) / (1 - odds**8))


def test_walls_mud_wind_and_rewards():
    world = Gridworld("S~<$G\n#####", mud=0.8, wind=0.25, step_reward=-1, rewards={"$": 10})
    process = world.process(">>>>G\n#####")
    expected = [[0, 1, 0, 0], [0, 0.8, 0.2, 0], [0, 0.25, 0, 0.75], [0, 0, 0, 0]]
    np.testing.assert_allclose(process.P, expected)
    assert process.r == pytest.approx([-1, -1, -1 + 7.5, 0])
    assert process.start.tolist() == [1, 0, 0, 0]
    assert world.process().P[0].tolist() == [0.75, 0.25, 0, 0]  # three of four moves are blocked


@pytest.mark.parametrize("symmetric", [False, True])
def test_random_processes(symmetric):
    P = random_process(6, symmetric=symmetric, ending=0.1, seed=3).P
    assert P.sum(axis=1) == pytest.approx(0.9)
    assert np.array_equal(P, P.T) == symmetric
    assert np.array_equal(P, random_process(6, symmetric=symmetric, ending=0.1, seed=3).P)


def test_the_named_win_tie_and_loss():
    def speedup(name):
        comparison = compare(load_problem(name))
        assert comparison.verdict().startswith("At step size 1, Jacobi wins")
        td, jacobi = comparison.td.spectrum, comparison.jacobi.spectrum
        return np.log(jacobi.rho_opt) / np.log(td.rho_opt), comparison.verdict().split("\n")[1]

    win, tie, loss = map(speedup, ("jacobi-wins", "jacobi-ties", "jacobi-loses"))
    assert (win[0] > 5, tie[0], loss[0] < 1) == (True, pytest.approx(1), True)
    assert ("Jacobi wins" in win[1], "tie" in tie[1], "TD wins" in loss[1]) == (True,) * 3


def test_visit_rates():
    assert load_problem("walk-5").visit_rates == pytest.approx(np.array([1, 2, 3, 2, 1]) / 9)
    steep = chain(200, drift=-0.8, ends="wall").visit_rates
    assert steep == pytest.approx(8 / 9 / 9.0 ** np.arange(200), rel=1e-9, abs=0)
    # Half the episodes end and start again, so the traps are reached in the ratio 1 to 4.
    traps = MarkovRewardProcess([[0, 0.1, 0.4], [0, 1, 0], [0, 0, 1]], start=[1, 0, 0])
    assert traps.visit_rates == pytest.approx([0, 0.2, 0.8])


def test_another_discount_leaves_the_first_process_alone():
    process = MarkovRewardProcess([[1]], [1], gamma=0.5)
    assert (process.values[0], process.with_gamma(0.75).values[0], process.gamma) == (2, 4, 0.5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("return_", [{}, {"n": 4}, {"lam": 0.8}], ids=str)
def test_every_built_in_problem_has_a_trusted_spectrum(name, return_):
    numbers = compare(load_problem(name), **return_).as_dict()
    assert numbers["jacobi"]["rho"] <= numbers["td"]["rho"] + 1e-12 < 1


@pytest.mark.parametrize(
    "build",
    [
        lambda: chain(5001),
        lambda: random_process(10**6),
        lambda: Gridworld(("." * 80 + "\n") * 80),
        lambda: MarkovRewardProcess(np.broadcast_to(0.0, (6000, 6000))),
    ],
)
def test_too_many_states_are_refused_before_any_large_allocation(build):
    tracemalloc.start()
    with pytest.raises(InputError, match="the limit is 5,000"):
        build()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000_000  # one matrix would take 200 MB


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: MarkovRewardProcess([[1, 0], [1.2, -0.2]]),
            "state 1 has the negative probability -0.2",
        ),
        (lambda: MarkovRewardProcess([[1, 0], [0.7, 0.7]], names="AB"), "state B sums to 1.4"),
        (lambda: MarkovRewardProcess([[1, 0], [np.nan, 0]]), r"P\[1, 0\] is nan"),
        (lambda: MarkovRewardProcess([[1, 0], [1]]), "row 1 has 1 entries"),
        (lambda: MarkovRewardProcess([[1, 0]]), "square"),
        (lambda: MarkovRewardProcess([[1]], [1, 2]), "r must have shape"),
        (lambda: MarkovRewardProcess([[1]], gamma=1.5), r"gamma must be in \[0, 1\], not 1.5"),
        (lambda: MarkovRewardProcess([[0, 0.5], [0, 1]], gamma=1), "state 1 cannot"),
        (lambda: chain(3, stickiness=[0, 1.5, 0]), "stickiness.*1.5"),
        (lambda: Gridworld("S.G").process([0.5, 0.5, 0.5, 0]), "sum to 1"),
        (lambda: Gridworld("S.G").process([0, 7]), "action 7"),
        (lambda: Gridworld("#G"), "no cell"),
        (lambda: toy_text("CartPole-v1"), "no table"),
        (lambda: load_problem("gridwrold"), "Did you mean gridworld"),
        (lambda: load_problem("absent.csv"), "cannot read absent.csv"),
    ],
)
def test_a_bad_problem_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
