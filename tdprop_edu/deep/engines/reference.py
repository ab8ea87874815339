"""The definition, one sample at a time. Slow, and right for any model."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn

from tdprop_edu.deep.engines.compiled import repeated_backward
from tdprop_edu.deep.engines.precision import (
    check_graph_precision,
    check_parameter_precision,
    full_precision,
)
from tdprop_edu.deep.engines.statistics import TDStatistics
from tdprop_edu.deep.engines.support import check_graph
from tdprop_edu.deep.engines.tracing import graph_edges, trainable
from tdprop_edu.deep.td.batch import Batch
from tdprop_edu.deep.td.policy import expected_value
from tdprop_edu.errors import InputError


def reference_statistics(model: nn.Module, batch: Batch) -> TDStatistics:
    """Follow each environment's return backwards, and differentiate each δ and v on its own."""
    rollout, gamma, lam = batch.rollout, batch.gamma, batch.lam
    n, envs = rollout.actions.shape
    finals, final_rows = rollout.final_states()
    parameters = trainable(model)
    grad = {p: torch.zeros_like(p) for p in parameters}
    h_squared = {p: torch.zeros_like(p) for p in parameters}
    td_errors = torch.empty_like(rollout.rewards)

    for env in range(envs):
        q = [model(state[None]) for state in rollout.observations[:, env]]
        batch.check_action_values(q[0])
        G = expected_value(q[n], batch.epsilon)
        for t in reversed(range(n)):
            future = (1 - lam) * expected_value(q[t + 1], batch.epsilon) + lam * G
            if len(finals):
                final_value = expected_value(model(finals[final_rows[t, env, None]]), batch.epsilon)
                future = torch.where(rollout.truncated[t, env], final_value, future)
            G = rollout.rewards[t, env] + gamma * future * ~rollout.terminated[t, env]
            v = q[t][0, rollout.actions[t, env, None]]
            delta = (G - v).squeeze()

            grad_v, grad_delta = gradient(v, parameters), gradient(delta, parameters)
            td_errors[t, env] = delta.detach()
            for p in parameters:
                grad[p] -= 2 * delta.detach() * grad_v[p] / (n * envs)
                h_squared[p] += (grad_delta[p] * grad_v[p]) ** 2 / (n * envs)
    return TDStatistics(td_errors, grad, h_squared)


@torch.inference_mode(False)
@torch.enable_grad()
def mean_squared_diagonal(
    predictions: Tensor, targets: Tensor, parameters: Iterable[Tensor]
) -> dict[Tensor, Tensor]:
    """mean_i(h_i²) with h_i = −∇(G_i − v_i) ⊙ ∇v_i, for TD errors of your own.

    Do not detach `targets`: the gradient of the bootstrap term is what sets TDprop apart from the
    Gauss–Newton diagonal of regression. This takes two backward passes for each sample and keeps
    the graph, so call it before `backward`. The forward passes must not have run under autocast.
    """
    if predictions.shape != targets.shape:
        raise InputError(
            f"predictions has shape {tuple(predictions.shape)}, "
            f"but targets has shape {tuple(targets.shape)}"
        )
    h_squared = {p: torch.zeros_like(p) for p in parameters if p.requires_grad}
    check_parameter_precision(h_squared)
    check_graph(predictions)
    deltas = targets - predictions
    check_graph(deltas)
    nodes = graph_edges(deltas)
    remedy = "Give mean_squared_diagonal a forward pass of its own, outside autocast"
    check_graph_precision(nodes, remedy)

    with full_precision(predictions.device), repeated_backward(nodes) as restore:
        for v, delta in zip(predictions.flatten(), deltas.flatten(), strict=True):
            grad_v = gradient(v, list(h_squared))
            restore()
            grad_delta = gradient(delta, list(h_squared))
            restore()
            for p in h_squared:
                h_squared[p] += (grad_delta[p] * grad_v[p]) ** 2 / predictions.numel()
    return h_squared


def gradient(value: Tensor, parameters: list[Tensor]) -> dict[Tensor, Tensor]:
    """∇value by parameter, with zeros for those that it does not depend on."""
    gradients = torch.autograd.grad(value, parameters, retain_graph=True, materialize_grads=True)
    return dict(zip(parameters, gradients, strict=True))
