import gymnasium
import pytest
from env_helpers import Counter


@pytest.fixture
def register():
    """Registers a Counter with some attributes replaced, cut off after 4 steps, for one test."""
    before = dict(gymnasium.registry)

    def add(name="Mine-v0", limit=4, **attributes):
        gymnasium.register(name, type("Mine", (Counter,), attributes), max_episode_steps=limit)
        return name

    yield add
    gymnasium.registry.clear()
    gymnasium.registry.update(before)
