"""The update against parameters reached by the authors' optimizer on three rollouts."""

import json
from pathlib import Path

import pytest
import torch
from torch import nn

from tdprop_edu.deep import ExpectedSarsa, Rollout

FIXTURE = json.loads((Path(__file__).parents[1] / "data/tdprop_three_updates.json").read_text())


def tensors(state):
    return {name: torch.tensor(values, dtype=torch.float64) for name, values in state.items()}


@pytest.mark.parametrize("engine", ["reference", "backpack", "fused", "auto"])
def test_three_updates_match_the_authors_optimizer(engine):
    model = nn.Sequential(
        nn.Conv2d(2, 3, kernel_size=3, stride=2),
        nn.ReLU(),
        nn.Flatten(),
        nn.Linear(12, 5),
        nn.ReLU(),
        nn.Linear(5, 3),
    ).double()
    model.load_state_dict(tensors(FIXTURE["initial_state_dict"]))
    agent = ExpectedSarsa(model, optimizer="tdprop", engine=engine, **FIXTURE["settings"])

    clipped = []
    for update in FIXTURE["updates"]:
        fields = [update[name] for name in ("observations", "actions", "rewards", "terminated")]
        info = agent.update(Rollout(*fields))
        assert float(info.loss) == pytest.approx(update["mean_squared_td_error"], abs=1e-10)
        expected = tensors(update["state_dict_after"])
        torch.testing.assert_close(dict(model.state_dict()), expected, rtol=0, atol=1e-10)
        clipped.append(bool(info.clip_factor < 1))
    assert clipped == [True, False, True]
