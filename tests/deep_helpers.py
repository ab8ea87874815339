"""Random rollouts and comparisons that the deep tests share."""

import torch

from tdprop_edu.deep import ExpectedSarsa, Rollout


def random_rollout(state_shape, actions=3, n=3, envs=2, ends=0.25, dense_finals=False, seed=0):
    generator = torch.Generator().manual_seed(seed)

    def normal(*shape):
        return torch.randn(shape, generator=generator, dtype=torch.float64)

    terminated, truncated = torch.rand(2, n, envs, generator=generator) < ends
    finals = normal(n, envs, *state_shape)
    finals[~truncated] = torch.nan
    return Rollout(
        normal(n + 1, envs, *state_shape),
        torch.randint(actions, (n, envs), generator=generator),
        normal(n, envs),
        terminated,
        truncated,
        finals if dense_finals else finals[truncated],
    )


def statistics(model, rollout, engine, **settings):
    found = ExpectedSarsa(model, engine=engine, **settings).statistics(rollout)
    return [found.td_errors, *found.grad.values(), *found.h_squared.values()]


def assert_matches_reference(model, rollout, engine, **settings):
    found = statistics(model, rollout, engine, **settings)
    expected = statistics(model, rollout, "reference", **settings)
    torch.testing.assert_close(found, expected, rtol=1e-9, atol=1e-12)
