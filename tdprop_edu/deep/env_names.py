"""The many spellings of an environment's name."""

import re

import gymnasium
from ale_py import roms

# These cartridges need two players.
_TWO_PLAYER = {"combat", "joust", "maze_craze", "warlords"}
_ROMS = {rom.replace("_", ""): rom for rom in roms.get_all_rom_ids() if rom not in _TWO_PLAYER}
_ATARI_NAME = re.compile(r"(?:ale_py:)?(?:ale/)?(.+?)(?:noframeskip|deterministic)?(?:-v[045])?")


def atari_rom(name: str) -> str | None:
    """The ROM behind "SpaceInvaders", "space_invaders" or "ALE/SpaceInvaders-v5", if any."""
    match = _ATARI_NAME.fullmatch(name.strip().lower())
    return _ROMS.get(re.sub(r"[\W_]", "", match[1])) if match else None


def canonical_name(name: str) -> str:
    """One spelling for each environment, so that a run resumes under any of them."""
    if rom := atari_rom(name):
        return _title(rom)
    matches = [
        spec
        for spec in gymnasium.registry.values()
        if name.lower() in (spec.id.lower(), spec.id.lower().removesuffix(f"-v{spec.version}"))
    ]
    return max(matches, key=lambda spec: spec.version or 0).id if matches else name


def known_names() -> list[str]:
    """Every name worth suggesting to someone who misspelt one."""
    others = [name for name in gymnasium.registry if not atari_rom(name)]
    return [*map(_title, _ROMS.values()), *others]


def _title(rom: str) -> str:
    return rom.title().replace("_", "")
