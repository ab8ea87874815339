"""Where the network runs."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from tdprop_edu.errors import InputError

DEVICES = ("auto", "cpu", "cuda", "mps")


def choose_device(name: str) -> torch.device:
    """Turn a name into a device that is present. "auto" prefers CUDA, then MPS, then the CPU."""
    kind, _, number = name.partition(":")
    present = {
        "cuda": torch.cuda.device_count() if torch.cuda.is_available() else 0,
        "mps": int(torch.backends.mps.is_available()),
        "cpu": 1,
    }
    if kind == "auto":
        return torch.device(next(kind for kind, count in present.items() if count))
    if int(number or 0) >= present[kind]:
        raise InputError(f"torch finds no device '{name}' on this machine; try 'auto' or 'cpu'")
    return torch.device(name)


@contextmanager
def torch_threads(count: int | None) -> Iterator[None]:
    """Let torch use `count` threads inside the block. None leaves it as it is."""
    before = torch.get_num_threads()
    torch.set_num_threads(count or before)
    try:
        yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed torch's generator on the CPU inside the block, and put it back afterwards."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed % 2**63)
        yield
