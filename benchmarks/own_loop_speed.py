"""What one update costs in a loop of your own, beside a plain Adam step.

python benchmarks/own_loop_speed.py
"""

from collections.abc import Callable

import torch
from reporting import machine, print_ratios, round_robin
from torch import Tensor

from tdprop_edu import deep

BATCH = 64

torch.manual_seed(0)
states, next_states = torch.randn(2, BATCH, 4)
actions, rewards = torch.randint(2, (BATCH,)), torch.ones(BATCH)
terminated = torch.rand(BATCH) < 0.05


def target(q_next: Tensor) -> Tensor:
    return rewards + 0.99 * ~terminated * q_next.max(1).values


def adam() -> Callable[[], None]:
    model = deep.mlp(4, 2)
    optimizer = torch.optim.Adam(model.parameters())

    def update() -> None:
        with torch.no_grad():
            targets = target(model(next_states))
        predictions = model(states).gather(1, actions[:, None]).squeeze(1)
        optimizer.zero_grad()
        (targets - predictions).square().mean().backward()
        optimizer.step()

    return update


def tdprop(step: bool = True) -> Callable[[], None]:
    model = deep.mlp(4, 2)
    optimizer = deep.TDprop(model.parameters())

    def update() -> None:
        statistics = deep.td_statistics(model, states, actions, next_states, target)
        if step:
            for parameter, gradient in statistics.grad.items():
                parameter.grad = gradient
            optimizer.step(h_squared=statistics.h_squared)

    return update


def tdprop_sample_by_sample() -> Callable[[], None]:
    model = deep.mlp(4, 2)
    optimizer = deep.TDprop(model.parameters())

    def update() -> None:
        targets = target(model(next_states))
        predictions = model(states).gather(1, actions[:, None]).squeeze(1)
        h_squared = deep.mean_squared_diagonal(predictions, targets, model.parameters())
        optimizer.zero_grad()
        (targets.detach() - predictions).square().mean().backward()
        optimizer.step(h_squared=h_squared)

    return update


def main() -> None:
    fast, slow = "TDprop, td_statistics", "TDprop, mean_squared_diagonal"
    work = {"Adam": adam(), fast: tdprop(), "td_statistics with no step": tdprop(step=False)}
    seconds = round_robin(work, rounds=2000)
    # Apart, and beside as long a stretch of Adam, since it leaves cold caches behind it.
    step = work["Adam"]
    work = {"50 of Adam": lambda: [step() for _ in range(50)], slow: tdprop_sample_by_sample()}
    apart = round_robin(work, rounds=20)
    seconds[slow] = apart[slow]

    print(f"{machine('torch')}; threads: {torch.get_num_threads()}")
    print(f"\n| One update of mlp(4, 2), batch {BATCH} | ms |\n|---|---|")
    for name, time in seconds.items():
        print(f"| {name} | {1000 * time:.2f} |")
    print_ratios(
        (f"{fast} ÷ Adam", seconds[fast] / seconds["Adam"], "at most 3"),
        (f"{slow} ÷ Adam", 50 * apart[slow] / apart["50 of Adam"], "none"),
    )


if __name__ == "__main__":
    main()
