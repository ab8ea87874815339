"""What the fast engines assume of a user's target: ∇G_i comes through Q(s′_i) alone.

A target is usually a new function at each call, so it is checked at each call.
"""

from collections.abc import Collection
from functools import lru_cache

import torch
from torch import Tensor

from tdprop_edu.deep.engines.precision import check_graph_precision
from tdprop_edu.deep.engines.support import UnsupportedModelError
from tdprop_edu.deep.engines.tracing import graph_edges, leaves

TARGET_REMEDY = "Take autocast and 16-bit casts out of the target"


class UnsupportedTargetError(UnsupportedModelError):
    """Only the reference engine can differentiate this target."""


def target_slopes(G: Tensor, q_next: Tensor, parameters: Collection[Tensor]) -> Tensor | None:
    """∂G_i/∂Q(s′_i, ·) for each sample, or None if G has no gradient, as with a target network."""
    nodes = graph_edges(G, stop=q_next.grad_fn)
    if not leaves(nodes).keys().isdisjoint(parameters):
        raise UnsupportedTargetError(
            "the target has a gradient that reaches the model's parameters other than through "
            "its argument. If that is not meant, detach that part"
        )
    if q_next.grad_fn not in nodes:
        return None
    check_graph_precision(nodes, ["h"], TARGET_REMEDY)

    # Unless samples mix, scaling each G_i scales row i of the gradient and changes nothing else.
    scales = _powers_of_two(len(G), G.dtype, G.device)
    (slopes,) = torch.autograd.grad(G, q_next, torch.ones_like(G), retain_graph=True)
    (scaled,) = torch.autograd.grad(G, q_next, scales)
    unscaled = scaled / scales.unsqueeze(1)
    if G.is_meta or unscaled.equal(slopes):
        return slopes
    # A GPU may add in another order, a tiny slope may underflow, and a diverged model gives NaN.
    if unscaled.allclose(slopes, 8 * torch.finfo(G.dtype).eps, 1e-20, equal_nan=True):
        return slopes
    raise UnsupportedTargetError(
        "the target mixes samples: one sample's G has a gradient through another's next state. "
        "Is there a mean or a maximum with no dim=?"
    )


@lru_cache(maxsize=16)
def _powers_of_two(size: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    """Scales in no order. Powers of two add no rounding that could be mistaken for mixing."""
    order = torch.randperm(size, generator=torch.Generator().manual_seed(0), device="cpu")
    return (2.0 ** (order % 61 - 30)).to(device, dtype)
