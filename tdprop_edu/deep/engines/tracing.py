"""A forward pass that records each layer's input, and where its output joins the graph."""

from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.autograd.graph import GradientEdge, Node, get_gradient_edge


class Call(NamedTuple):
    """One use of a layer."""

    name: str
    layer: nn.Module
    input: Tensor
    version: int  # of the input, which goes up if it is changed in place
    by_keyword: bool
    output: Tensor
    edge: GradientEdge  # still marks the layer's own output after an in-place ReLU


class ForwardPass(NamedTuple):
    """q = model(states), and the calls of trainable layers on the way."""

    states: Tensor
    q: Tensor
    parameters: dict[Tensor, str]  # those that are not frozen, with their layers' names
    layers: dict[str, nn.Module]
    calls: list[Call]


def traced_forward(model: nn.Module, states: Tensor) -> ForwardPass:
    """Run the model with gradients on, and leave no hook behind."""
    layers, calls = trainable_layers(model), []

    def record(name: str, layer: nn.Module, args: Any, kwargs: Any, output: Any) -> None:
        if isinstance(output, Tensor) and output.requires_grad:
            layer_input = args[0] if args else next(iter(kwargs.values()))
            edge = get_gradient_edge(output)
            calls.append(
                Call(name, layer, layer_input, layer_input._version, not args, output, edge)
            )

    with ExitStack() as hooks, torch.enable_grad():
        for name, layer in layers.items():
            # First in line, to see the output before a hook of the user's changes it.
            hook = partial(record, name)
            hooks.enter_context(layer.register_forward_hook(hook, prepend=True, with_kwargs=True))
        q = model(states)
    owners = {p: name for name, layer in layers.items() for p in own_trainable(layer).values()}
    return ForwardPass(states, q, owners, layers, calls)


def output_gradients(value: Tensor, calls: Sequence[Call]) -> Sequence[Tensor]:
    """∂value/∂output for each call. No gradient of a parameter is computed on the way."""
    return torch.autograd.grad(value, [call.edge for call in calls])


def graph_edges(value: Tensor, stop: Node | None = None) -> Counter[Node]:
    """How many edges lead to each node of the graph behind `value`, as far back as `stop`."""
    unvisited = [] if value.grad_fn is None else [value.grad_fn]
    counts = Counter(unvisited)
    while unvisited:
        for node, _ in unvisited.pop().next_functions:
            if node is not None:
                counts[node] += 1
                if counts[node] == 1 and node is not stop:
                    unvisited.append(node)
    return counts


def leaves(edges: Counter[Node]) -> dict[Tensor, int]:
    """How many times a graph uses each of its parameters."""
    return {node.variable: count for node, count in edges.items() if hasattr(node, "variable")}


def trainable(model: nn.Module) -> list[Tensor]:
    """The parameters that are not frozen."""
    return [parameter for parameter in model.parameters() if parameter.requires_grad]


def own_trainable(layer: nn.Module) -> dict[str, Tensor]:
    """Those that a module holds itself, by name. `named_parameters` takes several times as long."""
    return {name: p for name, p in layer._parameters.items() if p is not None and p.requires_grad}


def trainable_layers(model: nn.Module) -> dict[str, nn.Module]:
    """The modules that hold a trainable parameter themselves, by name."""
    return {name: layer for name, layer in model.named_modules() if own_trainable(layer)}
