"""The paper's convolutional network, and a small one for vector observations."""

import math
from collections import OrderedDict
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from tdprop_edu.errors import InputError

SMALLEST_FRAME = 36  # what the three convolutions reduce to a single pixel


class AtariNetwork(nn.Module):
    """Action values from stacked uint8 frames of shape (batch, channels, size, size)."""

    def __init__(self, num_actions: int, *, channels: int = 4, size: int = 84) -> None:
        super().__init__()
        if size < SMALLEST_FRAME:
            raise InputError(f"the network needs frames of {SMALLEST_FRAME} pixels, not {size}")
        self.conv1 = nn.Conv2d(channels, 32, kernel_size=8, stride=4)
        self.conv2 = nn.Conv2d(32, 64, kernel_size=4, stride=2)
        self.conv3 = nn.Conv2d(64, 32, kernel_size=3, stride=1)
        side = (size - SMALLEST_FRAME) // 8 + 1
        self.hidden = nn.Linear(32 * side * side, 512)
        self.output = nn.Linear(512, num_actions)
        self.relu = nn.ReLU(inplace=True)
        _initialise([self.conv1, self.conv2, self.conv3, self.hidden], self.output)
        # Convolutions are faster when a pixel's channels lie side by side in memory.
        self.to(memory_format=torch.channels_last)

    def forward(self, frames: Tensor) -> Tensor:
        x = frames.to(self.conv1.weight.dtype, memory_format=torch.channels_last, copy=True)
        x = self.relu(self.conv1(x.div_(255)))
        x = self.relu(self.conv2(x))
        x = self.relu(self.conv3(x))
        x = self.relu(self.hidden(x.flatten(1)))
        return self.output(x)


def mlp(num_inputs: int, num_actions: int, *, hidden: Sequence[int] = (64, 64)) -> nn.Sequential:
    """Action values from vectors of shape (batch, num_inputs), through ReLU layers."""
    layers: OrderedDict[str, nn.Module] = OrderedDict()
    for number, width in enumerate(hidden, start=1):
        layers[f"hidden{number}"] = nn.Linear(num_inputs, width)
        layers[f"relu{number}"] = nn.ReLU()
        num_inputs = width
    output = nn.Linear(num_inputs, num_actions)
    _initialise([layer for layer in layers.values() if isinstance(layer, nn.Linear)], output)
    layers["output"] = output
    return nn.Sequential(layers)


def network_for(observation_shape: tuple[int, ...], num_actions: int, seed: int) -> nn.Module:
    """Build the network that suits the observations, leaving torch's global generator alone."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        if len(observation_shape) == 1:
            return mlp(observation_shape[0], num_actions)
        return AtariNetwork(num_actions, channels=observation_shape[0], size=observation_shape[1])


def _initialise(hidden: Sequence[nn.Linear | nn.Conv2d], output: nn.Linear) -> None:
    """Orthogonal weights, with gain √2 before a ReLU and 1 at the output, and zero biases."""
    for layer in [*hidden, output]:
        nn.init.orthogonal_(layer.weight, gain=1 if layer is output else math.sqrt(2))
        assert layer.bias is not None
        nn.init.zeros_(layer.bias)
