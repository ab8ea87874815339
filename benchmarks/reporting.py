"""Timing and printing that the benchmarks share."""

import os
import platform
import statistics
import time
from collections.abc import Callable, Mapping
from importlib.metadata import version


def round_robin(work: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Median seconds for each function, taking turns so that any drift affects them all alike."""
    seconds: dict[str, list[float]] = {name: [] for name in work}
    for _ in range(1 + rounds):
        for name, function in work.items():
            start = time.perf_counter()
            function()
            seconds[name].append(time.perf_counter() - start)
    return {name: statistics.median(times[1:]) for name, times in seconds.items()}  # 0 warms up


def machine(*packages: str) -> str:
    """One line on the hardware and the versions."""
    versions = ", ".join(f"{package} {version(package)}" for package in packages)
    cores = f"{os.cpu_count()} {platform.machine()} cores"
    return f"{platform.system()}, {cores}, Python {platform.python_version()}, {versions}"


def print_ratios(*rows: tuple[str, float, str]) -> None:
    """Print (measure, ratio, target) rows as a Markdown table."""
    print("\n| Measure | Ratio | Target |\n|---|---|---|")
    for measure, ratio, target in rows:
        print(f"| {measure} | {ratio:.2f} | {target} |")
