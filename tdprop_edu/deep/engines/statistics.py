"""What every engine computes, and how it follows from per-sample gradients."""

from dataclasses import dataclass

from torch import Tensor, nn

from tdprop_edu.deep.engines.tracing import trainable
from tdprop_edu.deep.td.returns import Returns


@dataclass(frozen=True)
class TDStatistics:
    """With δ_i = G_i − v_i and h_i = −∇δ_i ⊙ ∇v_i. The dictionaries are keyed by parameter."""

    td_errors: Tensor  # δ, of shape (n, envs)
    grad: dict[Tensor, Tensor]  # −mean_i(2 δ_i ∇v_i): what `backward` on mean(δ²) leaves
    h_squared: dict[Tensor, Tensor]  # mean_i(h_i²)


def sums_over_samples(
    grad_v: Tensor, grad_bootstrap: Tensor, td_errors: Tensor, returns: Returns
) -> tuple[Tensor, Tensor]:
    """Σ_i δ_i ∇v_i and Σ_i (∇δ_i ⊙ ∇v_i)², where ∇δ_i = Σ_k w_ik ∇V̄(s_ik) − ∇v_i.

    `grad_v` is (samples, width), `grad_bootstrap` is (bootstrap states, width), and both results
    are (width,).
    """
    grad_delta = returns.bootstrap(grad_bootstrap).sub_(grad_v)
    return td_errors @ grad_v, grad_delta.mul_(grad_v).square_().sum(dim=0)


def averaged(
    model: nn.Module, td_errors: Tensor, sums: dict[Tensor, tuple[Tensor, Tensor]]
) -> TDStatistics:
    """Scale each parameter's pair of sums, in place. A parameter with none was not used."""
    grad, h_squared = {}, {}
    for parameter in trainable(model):
        if parameter in sums:
            delta_grad_v, squares = sums[parameter]
            grad[parameter] = delta_grad_v.mul_(-2 / td_errors.numel())
            h_squared[parameter] = squares.div_(td_errors.numel())
        else:
            grad[parameter] = parameter.new_zeros(parameter.shape)
            h_squared[parameter] = parameter.new_zeros(parameter.shape)
    return TDStatistics(td_errors, grad, h_squared)
