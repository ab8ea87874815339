"""Let an update reuse the convolutions that acting has already computed.

The parameters do not change during a rollout, so the update's forward pass would repeat them. It
is still run, on the whole batch, because one large backward pass is much cheaper than n small
ones; but beneath autograd, each convolution is answered from memory.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode


class KnownConvolutions(TorchDispatchMode):
    """In this block, the k-th convolution takes its first rows from the tensors `known[k]`."""

    def __init__(self, known: Sequence[Sequence[Tensor]]) -> None:
        super().__init__()
        self._known = iter(known)

    def __torch_dispatch__(
        self, func: Any, types: Any, args: tuple[Any, ...] = (), kwargs: Any = None
    ) -> Any:
        if func is torch.ops.aten.convolution.default and (parts := list(next(self._known, ()))):
            inputs, *settings = args
            if len(rest := inputs[sum(map(len, parts)) :]):
                parts.append(func(rest, *settings))
            return torch.cat(parts)
        return func(*args, **(kwargs or {}))
