"""The explorer of effective step sizes, layer by layer."""

from dataclasses import replace
from functools import lru_cache
from os import PathLike
from pathlib import Path

import numpy as np
from torch import nn

from tdprop_edu.deep import Rollout, TrainConfig, load_model, make_environments
from tdprop_edu.deep.agent.networks import network_for
from tdprop_edu.deep.envs.names import Cartridge, GymId, canonical_name, module_in
from tdprop_edu.deep.runs.reading import read_config, read_network
from tdprop_edu.deep.runs.still_network import collect_rollouts, squares_by_layer, step_size_history
from tdprop_edu.explorers.base import Explorer
from tdprop_edu.explorers.controls import (
    adaptive_sliders,
    choice_slider,
    gamma_slider,
    reset_button,
)
from tdprop_edu.plots.layers import LayersView

UPDATES = np.unique(np.geomspace(1, 1000, 40).round().astype(np.intp))


def _is_a_name(run: str) -> bool:
    """Whether `run` names an environment, and not a folder. Either may have a slash."""
    if Path(run).exists():
        return False
    if "/" not in run or run.startswith("ALE/"):
        return True
    has_module = module_in(run) is not None and not Path(run).drive
    return has_module or isinstance(canonical_name(run), Cartridge | GymId)


def _held_still(
    config: TrainConfig, folder: Path | None, saved_at: int
) -> tuple[nn.Module, list[Rollout]]:
    """A run's network, or a fresh one, and some of its play. `saved_at` is for the cache."""
    with make_environments(config, limited=folder is None) as envs:
        shape = envs.observation_shape
        if folder is not None:
            envs.check_fits(read_network(folder))
        model = load_model(folder) if folder else network_for(shape, envs.num_actions, seed=0)
        return model, collect_rollouts(model, envs, config, 10 if len(shape) > 1 else 100)


# A game's frames take 29 MiB, so a cell that is run again shares them with its earlier explorer.
_shared = lru_cache(maxsize=2)(_held_still)


class LayersExplorer(Explorer[LayersView]):
    def __init__(self, run: str | PathLike[str]) -> None:
        folder = None if isinstance(run, str) and _is_a_name(run) else Path(run).absolute()
        config = read_config(Path(run)) if folder else TrainConfig(env=str(run)).with_defaults()
        saved_at = (
            max((f.stat().st_mtime_ns for f in folder.glob("*.pt")), default=0) if folder else 0
        )
        hold = _shared if isinstance(config.env, Cartridge) else _held_still
        self._model, self._rollouts = hold(config, folder, saved_at)
        self._config = config
        untuned = replace(config, lr=None, beta2=None, eps=None)
        tuned = {
            m: replace(untuned, optimizer=m).with_defaults() for m in ("tdprop", "adam", "sgd")
        }
        self._tuned_lr = {method: settings.lr or 0.0 for method, settings in tuned.items()}

        self._gamma = gamma_slider(config.gamma, live=False)
        tdprop = tuned["tdprop"]
        self._beta2, self._eps = adaptive_sliders(tdprop.beta2 or 0.0, tdprop.eps or 0.0)
        self._alpha = choice_slider("α ÷ tuned α", [0.01, 0.03, 0.1, 0.3, 3, 10, 30, 100], 1.0)
        best = reset_button("Best α for each", self._alpha, 1.0)
        super().__init__([self._gamma], [self._alpha, self._beta2, self._eps], [best])

    def _solve(self) -> None:
        config = replace(self._config, gamma=self._gamma.value)
        self._squares = squares_by_layer(self._model, self._rollouts, config)

    def _new_view(self) -> LayersView:
        return LayersView(list(self._squares["tdprop"]), UPDATES)

    def _draw(self, view: LayersView) -> list[str]:
        lr = {method: self._alpha.value * tuned for method, tuned in self._tuned_lr.items()}
        beta2, eps = self._beta2.value, self._eps.value
        sizes = {
            method: [step_size_history(method, x, lr[method], beta2, eps, UPDATES) for x in layers]
            for method, layers in ((m, by_name.values()) for m, by_name in self._squares.items())
        }
        view.show(sizes, lr["sgd"])
        layers = zip(self._squares["tdprop"], sizes["tdprop"], strict=True)
        medians = ", ".join(f"{np.median(history[-1]):.3g} in {name}" for name, history in layers)
        return [
            f"TDprop's median step size is {medians}.",
            f"Its ceiling α/ε is {lr['tdprop'] / eps:.3g}. SGD gives every weight {lr['sgd']:.3g}.",
        ]
