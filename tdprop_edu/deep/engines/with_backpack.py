"""The paper's route: BackPACK turns one backward pass into every sample's gradient."""

import copy
import warnings

import torch
from torch import nn

from tdprop_edu.deep.engines.statistics import (
    TDStatistics,
    averaged,
    sums_over_samples,
)
from tdprop_edu.deep.engines.support import check_calls
from tdprop_edu.deep.engines.tracing import traced_forward, trainable, trainable_layers
from tdprop_edu.deep.td.batch import Batch


def backpack_statistics(model: nn.Module, batch: Batch) -> TDStatistics:
    """Form ∇v and ∇V̄ for every row of the batch, and reduce them."""
    # Importing BackPACK takes seconds, which the other engines should not pay.
    from backpack import backpack, extend
    from backpack.extensions import BatchGrad

    twin = twin_of(model)
    for layer in trainable_layers(twin).values():
        extend(layer)
    forward = traced_forward(twin, batch.states)
    check_calls(forward)
    values = batch.values(forward.q)
    td_errors = batch.td_errors(values)

    parameters = trainable(model)
    with backpack(BatchGrad()), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Full backward hook is firing")  # of the first layer
        # `grad_batch` holds per-sample gradients only if the output is a sum over samples.
        torch.autograd.grad(values.sum(), parameters, allow_unused=True)

    sums = {}
    for parameter in parameters:
        # Popped, because `zero_grad` would leave it in memory.
        if (per_row := vars(parameter).pop("grad_batch", None)) is not None:
            per_row = per_row.reshape(len(values), -1)
            grad_v, grad_bootstrap = per_row[: batch.size], per_row[batch.size :]
            first, second = sums_over_samples(grad_v, grad_bootstrap, td_errors, batch.returns)
            sums[parameter] = first.view(parameter.shape), second.view(parameter.shape)
    return averaged(model, td_errors.view(batch.rollout.rewards.shape), sums)


def twin_of(model: nn.Module) -> nn.Module:
    """A copy that shares the model's tensors, so that BackPACK's hooks never touch the model."""
    tensors = [*model.parameters(), *model.buffers()]
    for module in model.modules():
        tensors += [value for value in vars(module).values() if isinstance(value, torch.Tensor)]
    twin = copy.deepcopy(model, memo={id(tensor): tensor for tensor in tensors})
    for module in twin.modules():
        if getattr(module, "inplace", False):
            vars(module)["inplace"] = False  # BackPACK fails on an in-place ReLU
    return twin
