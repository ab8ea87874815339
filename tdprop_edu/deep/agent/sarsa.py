"""The paper's agent: n-step Expected SARSA, with no replay buffer and no target network."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from tdprop_edu.deep.agent.defaults import ATARI_DEFAULTS, OPTIMIZERS
from tdprop_edu.deep.agent.optimizer import TDprop, check_optimizer_settings, clip_factor
from tdprop_edu.deep.agent.param_groups import SGD, Adam, PlainSettings, plain
from tdprop_edu.deep.engines import ENGINES, Engine, TDStatistics
from tdprop_edu.deep.engines.precision import full_precision
from tdprop_edu.deep.td.batch import Batch
from tdprop_edu.deep.td.policy import expected_value
from tdprop_edu.deep.td.rollout import Rollout, as_tensor, move
from tdprop_edu.errors import InputError, check_choice, check_number


@dataclass(frozen=True)
class UpdateInfo:
    """What one update saw, as scalar tensors on the model's device."""

    loss: Tensor  # mean(δ²) before the step
    grad_norm: Tensor  # ‖g‖ before clipping
    clip_factor: Tensor  # c, which is 1 if the gradient was not clipped


class ExpectedSarsa:
    """Learn the action values of an ε-greedy policy by following it.

    Args:
        model: maps a batch of observations to (batch, actions). It is updated in place.
        optimizer: "tdprop", "adam" or "sgd". All three descend mean(δ²), with the same clipping.
        lr, beta2, eps: α, β₂ and ε of the optimizer. None takes its best setting in the paper.
        beta1: β₁ of TDprop and Adam. SGD uses only `lr`.
        gamma: the discount γ.
        epsilon: the chance of a random action.
        lam: λ. 1 gives the paper's n-step returns, and 0 one-step returns.
        max_grad_norm: the gradient is clipped to this norm. None turns clipping off.
        engine: how TDprop's statistics are computed: "reference", "backpack", "fused", or "auto"
            for the fastest that is correct for `model`.
        seed: seeds the random actions of `act`.
    """

    def __init__(
        self,
        model: nn.Module,
        optimizer: str = "tdprop",
        *,
        lr: float | None = None,
        beta1: float = 0.0,
        beta2: float | None = None,
        eps: float | None = None,
        gamma: float = 0.99,
        epsilon: float = 0.01,
        lam: float = 1.0,
        max_grad_norm: float | None = 0.5,
        engine: str = "auto",
        seed: int | None = None,
    ) -> None:
        check_choice("optimizer", optimizer, OPTIMIZERS)
        check_choice("engine", engine, ENGINES)
        gamma, epsilon, lam, seed = plain((gamma, epsilon, lam, seed))
        lr, beta1, beta2, eps, max_grad_norm = plain((lr, beta1, beta2, eps, max_grad_norm))
        for name, value in (("gamma", gamma), ("epsilon", epsilon), ("lam", lam)):
            check_number(name, value, 0, 1)
        lr, beta2, eps = ATARI_DEFAULTS[optimizer].overridden(lr, beta2, eps)
        check_optimizer_settings(lr, beta1, beta2, eps, max_grad_norm)
        parameters = list(model.parameters())
        if not any(parameter.requires_grad for parameter in parameters):
            raise InputError("the model has no parameters to train")

        self.model = model
        self.gamma, self.epsilon, self.lam = gamma, epsilon, lam
        self._parameters = parameters
        self._max_grad_norm = max_grad_norm
        self._engine = Engine(model, engine)
        self._rng = np.random.default_rng(seed)
        self.optimizer: torch.optim.Optimizer
        if optimizer == "tdprop":
            self._engine.check_layers()
            self.optimizer = TDprop(
                parameters, lr, beta1=beta1, beta2=beta2, eps=eps, max_grad_norm=max_grad_norm
            )
        elif optimizer == "adam":
            betas = (float(beta1), float(beta2))
            fused = all(parameter.is_cpu or parameter.is_cuda for parameter in parameters)
            self.optimizer = Adam(parameters, lr, betas=betas, eps=eps, fused=fused)
        else:
            self.optimizer = SGD(parameters, lr)

    @property
    def engine(self) -> str:
        """The engine in use. "auto" is settled by the first rollout."""
        return self._engine.name

    def act(self, observations: Any) -> NDArray[np.int64]:
        """Choose an ε-greedy action for each of a batch of observations."""
        like = self._parameters[0]
        with self._own_modes(), torch.no_grad():
            q = self.model(move(as_tensor(observations), like.device, like.dtype))
        greedy = q.argmax(dim=1).cpu().numpy()
        explore = self._rng.random(len(q)) < self.epsilon
        return np.where(explore, self._rng.integers(q.shape[1], size=len(q)), greedy)

    def update(self, rollout: Rollout) -> UpdateInfo:
        """Take one optimizer step on a rollout."""
        with self._own_modes():
            return self._update(rollout)

    def _update(self, rollout: Rollout) -> UpdateInfo:
        self.optimizer.zero_grad()
        if isinstance(self.optimizer, TDprop):
            statistics = self.statistics(rollout)
            loss = statistics.td_errors.square().mean()
            for parameter, gradient in statistics.grad.items():
                parameter.grad = gradient
            grad_norm = nn.utils.get_total_norm(statistics.grad.values())
            self.optimizer.step(h_squared=statistics.h_squared, grad_norm=grad_norm)
        else:
            loss = self._loss(self._batch(rollout))
            loss.backward()
            limit = self._max_grad_norm or float("inf")
            grad_norm = nn.utils.clip_grad_norm_(self._parameters, limit)
            if isinstance(self.optimizer, PlainSettings):  # the user may have put in another
                self.optimizer.make_settings_plain()
            self.optimizer.step()
        return UpdateInfo(loss.detach(), grad_norm, clip_factor(grad_norm, self._max_grad_norm))

    def statistics(self, rollout: Rollout) -> TDStatistics:
        """Compute what a TDprop step needs from a rollout, without taking the step."""
        with self._own_modes():
            return self._engine(self._batch(rollout))

    @torch.no_grad()
    def step_sizes(self) -> dict[str, float]:
        """The median effective step size of each layer: what multiplies the clipped gradient.

        That is α/(√z + ε) for TDprop, α/(√v̂ + ε) for Adam and α for SGD. A mean would show only
        the dead units, whose step size tends to α/ε.
        """
        by_layer: dict[str, list[Tensor]] = {}
        for name, parameter in self.model.named_parameters():
            if parameter.requires_grad:
                name = name.replace("_orig_mod.", "")  # which torch.compile puts in
                layer = name.rpartition(".")[0] or name
                by_layer.setdefault(layer, []).append(self._step_size(parameter).flatten())
        return {layer: float(torch.cat(sizes).median()) for layer, sizes in by_layer.items()}

    def _step_size(self, parameter: Tensor) -> Tensor:
        group, state = self.optimizer.param_groups[0], self.optimizer.state.get(parameter, {})
        if "z" in state:
            mean_square = state["z"]
        elif "exp_avg_sq" in state:
            mean_square = state["exp_avg_sq"] / (1 - group["betas"][1] ** float(state["step"]))
        else:
            return torch.full_like(parameter, float(group["lr"]))
        return float(group["lr"]) / (mean_square.sqrt() + float(group["eps"]))

    @contextmanager
    def _own_modes(self) -> Iterator[None]:
        """Gradients on and autocast off, whatever block the caller is in."""
        device = self._parameters[0].device
        with torch.inference_mode(False), torch.enable_grad(), full_precision(device):
            yield

    def _batch(self, rollout: Rollout) -> Batch:
        like = self._parameters[0]
        return Batch(rollout.to(like.device, like.dtype), self.gamma, self.epsilon, self.lam)

    def _loss(self, batch: Batch) -> Tensor:
        """mean((G − v)²) with G held fixed, so that its gradient is TD's semi-gradient."""
        with torch.no_grad():
            q_bootstrap = self.model(batch.states[batch.size :])
            batch.check_action_values(q_bootstrap)
            q_bootstrap = q_bootstrap.to(batch.rollout.rewards.dtype)  # the model may autocast
            td_target = batch.returns.targets(expected_value(q_bootstrap, self.epsilon))
        torch.clear_autocast_cache()  # weights that it cast just now would carry no gradient
        with batch.reusing_convolutions():
            q = self.model(batch.states[: batch.size])
        prediction = batch.predictions(q)
        return (td_target - prediction).square().mean()
