"""TDprop as a torch optimizer."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import torch
from torch import Tensor

from tdprop_edu.deep.agent.param_groups import (
    DefaultsWithMomentum,
    PlainSettings,
    follow_momentum,
    plain,
)
from tdprop_edu.deep.engines.precision import check_parameter_precision
from tdprop_edu.errors import InputError, check_number


class TDprop(PlainSettings):
    """Scale each parameter's TD update by the root mean square of its Jacobi diagonal.

    With δ_i = G_i − v_i and h_i = −∇δ_i ⊙ ∇v_i for each sample i, a step is

        g = mean_i(2 δ_i ∇v_i)                    minus the `.grad` of mean(δ²), with G held fixed
        c = min(1, max_grad_norm / (‖g‖ + 1e-6))  one norm over all parameters
        m ← β₁ m + (1−β₁) c g                     m₀ = 0
        z ← β₂ z + (1−β₂) mean_i((2 c h_i)²)      z₀ = 1
        θ ← θ + α m / (√z + ε)                    no bias correction

    The paper's hyperparameters, which are the defaults, assume these scalings. The clipping factor
    c enters z, so clip here and not with `clip_grad_norm_`. In a loop of your own:

        h_squared = mean_squared_diagonal(predictions, targets, model.parameters())
        optimizer.zero_grad()
        (targets.detach() - predictions).square().mean().backward()
        optimizer.step(h_squared=h_squared)

    A scheduler that cycles a group's "momentum" sets its "beta1", from the next step on.
    """

    def __init__(
        self,
        params: Iterable[Any],
        lr: float | Tensor = 8.7e-4,
        *,
        beta1: float = 0.0,
        beta2: float = 0.949,
        eps: float = 1e-6,
        max_grad_norm: float | None = 0.5,
    ) -> None:
        check_optimizer_settings(lr, beta1, beta2, eps, max_grad_norm)
        settings = {"lr": lr, "beta1": beta1, "beta2": beta2, "eps": eps}
        settings = plain(settings | {"max_grad_norm": max_grad_norm})
        super().__init__(params, DefaultsWithMomentum(settings))

    @torch.no_grad()
    def step(
        self,
        closure: Callable[[], Any] | None = None,
        *,
        h_squared: Mapping[Tensor, Tensor] | None = None,
        grad_norm: Tensor | None = None,
    ) -> Any:
        """Take one step.

        Args:
            closure: as for any torch optimizer. It may fill in `h_squared`.
            h_squared: mean_i(h_i²) for each parameter that has a gradient.
            grad_norm: ‖g‖, if you have computed it already.
        """
        with torch.enable_grad():
            loss = None if closure is None else closure()
        work = [
            (group, parameter)
            for group in self.param_groups
            for parameter in group["params"]
            if parameter.grad is not None
        ]
        if h_squared is None or any(parameter not in h_squared for _, parameter in work):
            raise InputError(
                "TDprop.step needs h_squared= with an entry for each parameter that has a "
                "gradient; mean_squared_diagonal computes it"
            )
        check_parameter_precision(parameter for _, parameter in work)
        self.make_settings_plain()
        for group in self.param_groups:
            follow_momentum(group)
        if grad_norm is None:
            grad_norm = torch.nn.utils.get_total_norm([parameter.grad for _, parameter in work])

        for group, parameter in work:
            state = self.state[parameter]
            if not state:
                state["m"], state["z"] = torch.zeros_like(parameter), torch.ones_like(parameter)
            m, z, beta1, beta2 = state["m"], state["z"], group["beta1"], group["beta2"]
            c = clip_factor(grad_norm, group["max_grad_norm"])

            m.mul_(beta1).addcmul_(parameter.grad, c, value=-(1 - beta1))
            z.mul_(beta2).addcmul_(h_squared[parameter], (2 * c) ** 2, value=1 - beta2)
            # A dead unit's z would decay into denormal floats, which some CPUs handle slowly.
            z.clamp_(min=1e3 * torch.finfo(z.dtype).tiny)
            parameter.addcdiv_(m, z.sqrt().add_(group["eps"]), value=float(group["lr"]))
        return loss


def clip_factor(grad_norm: Tensor, max_grad_norm: float | None) -> Tensor:
    """c = min(1, max_grad_norm / (‖g‖ + 1e-6)), kept as a tensor so that a GPU need not wait."""
    if max_grad_norm is None:
        return torch.ones_like(grad_norm)
    return (max_grad_norm / (grad_norm + 1e-6)).clamp(max=1)


def check_optimizer_settings(
    lr: float | Tensor, beta1: float, beta2: float, eps: float, max_grad_norm: float | None
) -> None:
    """Refuse settings for which the update is not defined."""
    lr, beta1, beta2, eps, max_grad_norm = plain((lr, beta1, beta2, eps, max_grad_norm))
    check_number("lr", lr.item() if isinstance(lr, Tensor) and lr.numel() == 1 else lr, 0)
    check_number("beta1", beta1, 0, 1, "[)")
    check_number("beta2", beta2, 0, 1, "[)")
    check_number("eps", eps, 0)
    if max_grad_norm not in (None, float("inf")):
        check_number("max_grad_norm", max_grad_norm, 0, ends="(]")
