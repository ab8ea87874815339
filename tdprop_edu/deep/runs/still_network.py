"""The step sizes that TDprop and Adam would settle on, if a network were held still."""

from collections import defaultdict

import numpy as np
import torch
from scipy.signal import lfilter
from torch import nn

from tdprop_edu.deep.agent.sarsa import ExpectedSarsa
from tdprop_edu.deep.runs.config import TrainConfig
from tdprop_edu.deep.hardware.devices import torch_threads
from tdprop_edu.deep.envs.base import Environments
from tdprop_edu.deep.runs.learner import rollout_of
from tdprop_edu.deep.agent.optimizer import clip_factor
from tdprop_edu.deep.td.rollout import Rollout
from tdprop_edu.tabular.arrays import Array, Indices

WEIGHTS = 400  # of each layer, drawn at random, stand for the rest


def collect_rollouts(
    model: nn.Module, envs: Environments, config: TrainConfig, count: int
) -> list[Rollout]:
    """Consecutive rollouts of the model's ε-greedy policy, with no learning."""
    agent = ExpectedSarsa(model, "sgd", epsilon=config.epsilon, seed=config.seed)
    rollouts, observations = [], [envs.reset(config.seed).copy()]
    with torch_threads(config.threads):
        for _ in range(count):
            observations, steps = observations[-1:], []
            for _ in range(config.n):
                steps.append(envs.step(agent.act(observations[-1])))
                observations.append(steps[-1].observations.copy())
            rollouts.append(rollout_of(np.array(observations), steps))
    return rollouts


def squares_by_layer(
    model: nn.Module, rollouts: list[Rollout], config: TrainConfig
) -> dict[str, dict[str, Array]]:
    """What each optimizer averages, by layer, as (rollouts, weights).

    That is mean_i((2c·h_i)²) for "tdprop" and (c·g)² for "adam", with c the clipping factor.
    """
    agent = ExpectedSarsa(model, gamma=config.gamma, epsilon=config.epsilon, lam=config.lam)
    rng = np.random.default_rng(0)
    layers = {
        name.removesuffix(".weight"): (weight, rng.permutation(weight.numel())[:WEIGHTS])
        for name, weight in model.named_parameters()
        if name.endswith(".weight")
    }
    rows: dict[str, dict[str, list[Array]]] = {m: defaultdict(list) for m in ("tdprop", "adam")}
    with torch_threads(config.threads):
        for rollout in rollouts:
            statistics = agent.statistics(rollout)
            norm = torch.nn.utils.get_total_norm(statistics.grad.values())
            c = float(clip_factor(norm, config.max_grad_norm))
            for name, (weight, chosen) in layers.items():
                h_squared = statistics.h_squared[weight].flatten()[chosen].double().numpy()
                g = statistics.grad[weight].flatten()[chosen].double().numpy()
                rows["tdprop"][name].append((2 * c) ** 2 * h_squared)
                rows["adam"][name].append((c * g) ** 2)
    return {m: {name: np.array(x) for name, x in by_name.items()} for m, by_name in rows.items()}


def step_size_history(
    method: str, squares: Array, lr: float, beta2: float, eps: float, updates: Indices
) -> Array:
    """α/(√z + ε) after each number of `updates`, where z ← β₂z + (1−β₂)·squares.

    The rows of `squares` are used in turn, over and over. TDprop's z starts at 1. Adam's starts at
    0, and is divided by 1 − β₂ᵗ.
    """
    inputs = squares[np.arange(updates.max()) % len(squares)]
    from_zero = lfilter([1 - beta2], [1, -beta2], inputs, axis=0)[updates - 1]
    left_of_start = beta2 ** updates[:, None]
    z = from_zero + left_of_start if method == "tdprop" else from_zero / (1 - left_of_start)
    return np.asarray(lr / (np.sqrt(z) + eps))
