"""Gymnasium's toy-text environments, which publish their transition tables."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tdprop_edu.errors import InputError
from tdprop_edu.tabular.decision import MarkovDecisionProcess, policy_matrix
from tdprop_edu.tabular.process import MarkovRewardProcess


def toy_text(
    env_id: str, policy: ArrayLike | None = None, gamma: float = 0.99, **options: Any
) -> MarkovRewardProcess:
    """The process that a policy makes of FrozenLake, CliffWalking, Taxi and their like.

    The policy is indexed by Gymnasium's own state numbers, and is uniform by default. Terminal
    states are left out of the process, whose `names` are the numbers of the others. The options
    go to `gymnasium.make`.
    """
    import gymnasium  # slow to import, and seldom needed

    try:
        env: Any = gymnasium.make(env_id, **options).unwrapped
    except (gymnasium.error.Error, ImportError, TypeError) as error:
        raise InputError(f"Gymnasium cannot make '{env_id}': {error}") from None
    if not hasattr(env, "P"):
        raise InputError(f"{env_id} has no table of transitions (env.unwrapped.P) to analyse")
    table = [[env.P[s][a] for a in range(len(env.P[s]))] for s in range(len(env.P))]
    start = np.asarray(getattr(env, "initial_state_distrib", np.ones(len(table))))

    arrivals = {(t, bool(done)) for row in table for listed in row for _, t, _, done in listed}
    kept = [
        s
        for s in range(len(table))
        if (s, True) not in arrivals or (s, False) in arrivals or start[s] > 0
    ]
    index = {state: position for position, state in enumerate(kept)}
    outcomes = [
        [[(p, None if done else index[t], r) for p, t, r, done in listed] for listed in table[s]]
        for s in kept
    ]
    width = getattr(env, "ncol", None) or getattr(env, "shape", [None])[-1]
    cells = [divmod(state, width) for state in kept] if width else None
    decisions = MarkovDecisionProcess(outcomes, start=start[kept], names=kept, coordinates=cells)
    return decisions.process(policy_matrix(policy, len(table), len(table[0]))[kept], gamma)
