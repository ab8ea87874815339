"""The forward pass that both fast engines begin with."""

from collections.abc import Collection
from contextlib import AbstractContextManager

import torch
from torch import Tensor, nn

from tdprop_edu.deep.engines.statistics import Summation, needs_h
from tdprop_edu.deep.engines.support import check_calls
from tdprop_edu.deep.engines.targets import target_slopes
from tdprop_edu.deep.engines.tracing import ForwardPass, traced_forward
from tdprop_edu.deep.td.samples import Samples
from tdprop_edu.deep.td.transitions import Transitions


def td_forward(
    model: nn.Module,
    batch: Samples,
    needs: Collection[str],
    reusing: AbstractContextManager[object],
) -> tuple[ForwardPass, Tensor, Summation]:
    """The traced pass, the sum of its rows' values, and what reduces their gradients.

    Each row has one value, v for a sample and V̄ for a bootstrap state, so one backward pass from
    the sum gives every ∇v and every ∇V̄. Bootstrap states are traced only if ∇V̄ is needed.
    """
    size, with_bootstrap = batch.size, needs_h(needs)
    with reusing:
        forward = traced_forward(model, batch.states if with_bootstrap else batch.states[:size])
    check_calls(forward)
    batch.check_action_values(forward.q)
    v = batch.predictions(forward.q[:size])
    q_bootstrap = forward.q[size:]
    with torch.set_grad_enabled(with_bootstrap):
        if not with_bootstrap and len(batch.states) > size:
            q_bootstrap = model(batch.states[size:])
        G, values = batch.targets(q_bootstrap)
    delta = G.detach() - v.detach()

    if with_bootstrap and isinstance(batch, Transitions):
        if (slopes := target_slopes(G, q_bootstrap, forward.parameters)) is None:
            with_bootstrap = False
        else:
            values = slopes * q_bootstrap  # each row's sum has the gradient of G_i
    if with_bootstrap:
        return forward, v.sum() + values.sum(), Summation(needs, delta, batch.returns)
    return forward, v.sum(), Summation(needs, delta, None)
