"""The explorer that trains an agent in the background."""

import atexit
import re
import threading
from dataclasses import replace
from pathlib import Path

import ipywidgets

from tdprop_edu import recorded
from tdprop_edu.deep import BUDGETS, Run, TrainConfig, measure_speed, train
from tdprop_edu.deep.budgets import in_words
from tdprop_edu.deep.defaults import OPTIMIZERS
from tdprop_edu.errors import check_choice
from tdprop_edu.explorers.base import Explorer
from tdprop_edu.explorers.controls import (
    button,
    choice_slider,
    gamma_slider,
    labelled,
    reset_button,
)
from tdprop_edu.explorers.live import now_and_then, run_in, view_for
from tdprop_edu.plots.progress import ProgressView
from tdprop_edu.plots.style import name_of


class TrainingExplorer(Explorer[ProgressView]):
    """`start`, `stop` and `wait` do from code what the buttons do."""

    def __init__(self, env: str, optimizer: str, budget: str, seed: int, folder: Path) -> None:
        check_choice("budget", budget, BUDGETS)
        env = TrainConfig(env=env, optimizer=optimizer, seed=seed).with_defaults().env
        self._seed, self._parent = seed, folder.resolve()  # the notebook may change directory
        self._speeds: dict[tuple[str, str], float] = {}
        self._stopping, self._thread = threading.Event(), threading.Thread()

        games = list(dict.fromkeys([*recorded.RANDOM_PLAY, "CartPole-v1", env]))
        optimizers = [(name_of(name), name) for name in OPTIMIZERS]
        budgets = [(f"{name}: {steps:,} steps", name) for name, steps in BUDGETS.items()]
        self._env = ipywidgets.Dropdown(options=games, value=env, **labelled("game"))
        self._optimizer = ipywidgets.Dropdown(
            options=optimizers, value=optimizer, **labelled("optimizer")
        )
        self._budget = ipywidgets.Dropdown(options=budgets, value=budget, **labelled("budget"))
        self._gamma = gamma_slider(TrainConfig.gamma, live=False)
        self._alpha = choice_slider("α ÷ tuned α", [0.01, 0.1, 0.3, 3, 10, 100], 1.0, live=False)
        self._start, self._stop = button("Start", self.start), button("Stop", self.stop)
        best = reset_button("Best α", self._alpha, 1.0)
        settings = [self._env, self._optimizer, self._budget, self._gamma, self._alpha]
        self._locked_while_training = [*settings, best]
        super().__init__(settings, [], [self._start, self._stop, best])

    def start(self) -> None:
        """Begin or resume the chosen run, in the background."""
        if not self._thread.is_alive():
            self._stopping.clear()
            self._notes = []
            self._thread = threading.Thread(target=self._train, daemon=True)
            self._set_buttons(is_training=True)
            atexit.register(self.stop)  # so that shutting the kernel down saves the run
            self._thread.start()

    def stop(self) -> None:
        """Save the run and stop it."""
        self._stopping.set()
        self.wait()

    def wait(self) -> Run | None:
        """Wait until training has ended, and return the run, if there is one."""
        if self._thread.is_alive():
            self._thread.join()
        return self._run

    def _solve(self) -> None:
        tuned = TrainConfig(env=self._env.value, optimizer=self._optimizer.value).with_defaults()
        config = replace(
            tuned,
            steps=BUDGETS[self._budget.value],
            seed=self._seed,
            gamma=self._gamma.value,
            lr=self._alpha.value * (tuned.lr or 0.0),
            log_every=10,
        )
        name = f"{config.env}-{config.optimizer}-{config.seed}"
        if (config.gamma, config.lr) != (tuned.gamma, tuned.lr):
            name += f"-gamma{config.gamma:g}-lr{config.lr:.3g}"
        folder = self._parent / re.sub(r"[^\w.-]", "_", name)
        if (config.env, config.optimizer) not in self._speeds:
            self._speeds[config.env, config.optimizer] = measure_speed(tuned, seconds=0.4)
        self._run, self._config, self._folder, self._view = run_in(folder), config, folder, None
        self._set_buttons(is_training=False)

    def _new_view(self) -> ProgressView:
        return view_for(self._config)

    def _draw(self, view: ProgressView) -> list[str]:
        view.show(self._run)
        config, summary = self._config, self._run.summary if self._run else {}
        done, score = summary.get("steps", 0), summary.get("asymptotic_return")
        speed = self._speeds[config.env, config.optimizer]
        if self._thread.is_alive():
            speed = summary.get("steps_per_second") or speed
        line = f"{name_of(config.optimizer)} on {config.env}: {done:,} of {config.steps:,} steps."
        if score is not None:
            line += f" The last {min(summary['games'], 100)} games average {score:.1f}."
        if summary.get("status") == "diverged":
            line += " The run has diverged: choose a smaller α."
        elif done < config.steps:
            line += f" Expect {in_words((config.steps - done) / speed)}{' more' * (done > 0)}."
        return [line, f"The run's folder is {self._parent.name}/{self._folder.name}."]

    def _train(self) -> None:
        run: Run | None
        try:
            draw = now_and_then(self._show)
            run = train(
                self._config, self._folder, progress=False, on_log=draw, stop=self._stopping
            )
        except Exception as error:  # a thread's traceback would go unseen
            run = getattr(error, "run", self._run)
            self._notes = [f"Stopped: {error}."]
        self._show(run)
        self._set_buttons(is_training=False)
        atexit.unregister(self.stop)

    def _show(self, run: Run | None) -> None:
        self._run = run
        self._redraw()

    def _set_buttons(self, is_training: bool) -> None:
        summary = self._run.summary if self._run else {}
        done = summary.get("steps", 0)
        is_over = done >= self._config.steps or summary.get("status") == "diverged"
        for control in self._locked_while_training:
            control.disabled = is_training
        self._start.description = "Resume" if done else "Start"
        self._start.disabled, self._stop.disabled = is_training or is_over, not is_training
