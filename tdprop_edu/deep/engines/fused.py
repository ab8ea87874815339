"""The fast engine: TDprop's statistics from each layer's inputs and output gradients.

Per-sample gradients of the paper's network take 330 MB, and 93% of that belongs to one linear
layer, which does not need them. Only the convolutions and the biases form theirs.
"""

import torch
from torch import Tensor, nn

from tdprop_edu.deep.engines.statistics import (
    TDStatistics,
    averaged,
    sums_over_samples,
)
from tdprop_edu.deep.engines.support import check_calls
from tdprop_edu.deep.engines.tracing import output_gradients, traced_forward
from tdprop_edu.deep.td.batch import Batch
from tdprop_edu.deep.td.returns import Returns

CACHE_BYTES = 8_000_000  # on a CPU, a convolution is unfolded in pieces of about this size


def fused_statistics(model: nn.Module, batch: Batch) -> TDStatistics:
    """One forward pass, and one backward pass that stops at the layers' outputs."""
    with batch.reusing_convolutions():
        forward = traced_forward(model, batch.states)
    check_calls(forward)
    values = batch.values(forward.q)
    td_errors = batch.td_errors(values)

    sums = {}
    for call, d in zip(forward.calls, output_gradients(values.sum(), forward.calls), strict=True):
        layer, a = call.layer, call.input.detach()
        assert isinstance(layer, nn.Linear | nn.Conv2d)
        if layer.weight.requires_grad and isinstance(layer, nn.Linear):
            sums[layer.weight] = linear_sums(a, d, td_errors, batch.returns)
        if layer.weight.requires_grad and isinstance(layer, nn.Conv2d):
            sums[layer.weight] = convolution_sums(layer, a, d, td_errors, batch.returns)
        if layer.bias is not None and layer.bias.requires_grad:
            per_row = d if d.ndim == 2 else d.sum(dim=(2, 3))
            grad_v, grad_bootstrap = per_row[: batch.size], per_row[batch.size :]
            sums[layer.bias] = sums_over_samples(grad_v, grad_bootstrap, td_errors, batch.returns)
    return averaged(model, td_errors.view(batch.rollout.rewards.shape), sums)


def linear_sums(a: Tensor, d: Tensor, td_errors: Tensor, returns: Returns) -> tuple[Tensor, Tensor]:
    """Σ_i δ_i ∇v_i and Σ_i h_i² for a weight matrix, from its inputs a and output gradients d.

    A sample's gradient is the outer product ∇v = d aᵀ. With primes for its bootstrap state,

        h = (d aᵀ − w d′a′ᵀ) ⊙ d aᵀ = p rᵀ + q sᵀ,
        p = (d − w d′) ⊙ d,   r = a ⊙ a,   q = w d′ ⊙ d,   s = (a − a′) ⊙ a,

    so h² = p² r²ᵀ + 2pq (rs)ᵀ + q² s²ᵀ, and its sum over the samples is a matrix product. Taking
    the differences before the products keeps float32 accurate when a ≈ a′, as for nearby frames.
    A λ-return has one q sᵀ for each of its bootstrap states.
    """
    samples = len(td_errors)
    a, a_next = a[:samples], a[samples:][returns.rows.T]  # primed: (terms, samples, width)
    d, wd_next = d[:samples], d[samples:][returns.rows.T] * returns.weights.T[..., None]

    left = torch.cat([(d - wd_next.sum(dim=0))[None], wd_next]).mul_(d)  # p, then each q
    right = torch.cat([a[None], a - a_next]).mul_(a)  # r, then each s
    squares = left.square().flatten(0, 1).T @ right.square().flatten(0, 1)
    for k in range(1, len(left)):  # the cross terms, each of which comes twice
        lefts, rights = left[:k] * left[k], right[:k] * right[k]
        squares.addmm_(lefts.flatten(0, 1).T, rights.flatten(0, 1), alpha=2)

    # Rounding can leave a sum of squares slightly negative.
    return (td_errors[:, None] * d).T @ a, squares.clamp_(min=0)


def convolution_sums(
    layer: nn.Conv2d, a: Tensor, d: Tensor, td_errors: Tensor, returns: Returns
) -> tuple[Tensor, Tensor]:
    """Σ_i δ_i ∇v_i and Σ_i h_i² for a kernel, from per-sample gradients made a piece at a time."""
    samples = len(td_errors)
    out_channels, in_channels, height, width = layer.weight.shape
    row_bytes = layer.weight[0].nbytes * (d[0, 0].numel() + 2 * out_channels)
    piece = max(1, CACHE_BYTES // row_bytes) if a.is_cpu else len(a)

    bootstrap_pieces = zip(a[samples:].split(piece), d[samples:].split(piece), strict=True)
    grad_bootstrap = torch.cat([kernel_gradients(layer, *pair) for pair in bootstrap_pieces])
    sums = a.new_zeros(2, layer.weight.numel())
    for start in range(0, samples, piece):
        rows = slice(start, min(start + piece, samples))
        grad_v = kernel_gradients(layer, a[rows], d[rows])
        first, second = sums_over_samples(grad_v, grad_bootstrap, td_errors[rows], returns[rows])
        sums[0] += first
        sums[1] += second
    first, second = sums.view(2, out_channels, height, width, in_channels).movedim(-1, 2)
    return first, second


def kernel_gradients(layer: nn.Conv2d, a: Tensor, d: Tensor) -> Tensor:
    """Each row's gradient Σ_positions d patchᵀ, flattened in the order (out, height, width, in).

    With the input channels last, as they are in memory, a patch is copied in long runs.
    """
    (height, width), (down, across) = layer.kernel_size, layer.stride
    pad_y, pad_x = map(int, layer.padding)
    if pad_y or pad_x:
        a = nn.functional.pad(a, (pad_x, pad_x, pad_y, pad_y))
    patches = a.unfold(2, height, down).unfold(3, width, across).movedim(1, -1)
    patches = patches.reshape(len(a), -1, layer.weight[0].numel())  # (rows, positions, patch)
    return torch.bmm(d.flatten(2), patches).flatten(1)
