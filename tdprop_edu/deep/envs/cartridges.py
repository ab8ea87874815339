"""The Atari games, and the many spellings of their names."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import gymnasium
from gymnasium.envs.registration import EnvSpec


@contextmanager
def set_aside(ids: Iterable[str]) -> Iterator[None]:
    """Let other ids be registered without clashing with these. The user's are never replaced."""
    specs = {name: gymnasium.registry.pop(name) for name in list(ids)}
    try:
        yield
    finally:
        for name, spec in specs.items():
            if name not in gymnasium.registry or _is_emulated(gymnasium.registry[name]):
                gymnasium.registry[name] = spec


def _is_emulated(spec: EnvSpec) -> bool:
    return spec.entry_point == "ale_py.env:AtariEnv" and "obs_type" not in spec.kwargs


# Importing ale-py registers ids such as Pong-v0, over any that the user has registered already.
with set_aside(gymnasium.registry):
    from ale_py import roms

# These cartridges need two players.
_TWO_PLAYER = {"combat", "joust", "maze_craze", "warlords"}
ROMS = {
    rom.title().replace("_", ""): rom for rom in roms.get_all_rom_ids() if rom not in _TWO_PLAYER
}
_TITLES = {title.lower(): title for title in ROMS}
_SPELLING = re.compile(r"(?:ale_py:)?(?:ale/)?([^:/]+?)(?:noframeskip|deterministic)?(?:-v[045])?")


def title_like(name: str) -> str | None:
    """The game that "space_invaders" or "ALE/SpaceInvaders-v5" looks like, if any."""
    match = _SPELLING.fullmatch(name.strip().lower())
    return _TITLES.get(re.sub(r"[\W_]", "", match[1])) if match else None


def spells_a_title(name: str) -> bool:
    """Whether a name means a game, if no other environment has it.

    Only the older games ever had a -v0. Blackjack-v0 and Othello-v0 are some other environment.
    """
    title = title_like(name)
    if title and name.strip().lower().endswith("-v0") and not insists_on_atari(name):
        return f"{title}NoFrameskip-v0" in gymnasium.registry
    return title is not None


def insists_on_atari(name: str) -> bool:
    """Whether a spelling has a mark that only Atari's ids have."""
    return re.search("^ale[/_]|noframeskip|deterministic", name.strip().lower()) is not None


def is_ale_pys(spec: EnvSpec) -> bool:
    """Whether an id is one that ale-py registered."""
    return _is_emulated(spec) and spells_a_title(spec.id)
