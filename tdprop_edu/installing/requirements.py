"""What an extra requires, and how much of that this environment lacks."""

import tomllib
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement

PACKAGE = "tdprop-edu"
CORE = "core"
PYPROJECT = Path(__file__).parents[2] / "pyproject.toml"


def declared() -> dict[str, list[Requirement]]:
    """Each extra's requirements on this platform, and under `CORE` those that all share."""
    if PYPROJECT.is_file():  # in a clone, where the installed list is stale after a pull
        project = tomllib.loads(PYPROJECT.read_text(encoding="utf-8")).get("project", {})
        if project.get("name") == PACKAGE:
            extras = {CORE: project["dependencies"], **project["optional-dependencies"]}
            return {extra: _applicable(texts, extra) for extra, texts in extras.items()}
    names = metadata.metadata(PACKAGE).get_all("Provides-Extra") or []
    core = _applicable(metadata.requires(PACKAGE) or [], "")
    return {CORE: core} | {extra: _added_by(PACKAGE, extra) for extra in names}


def requirements_of(extra: str) -> Iterator[Requirement]:
    """Other packages only: the course itself may have come from where no installer can look."""
    for requirement in declared()[extra]:
        if requirement.name == PACKAGE:
            for included in sorted(requirement.extras):
                yield from requirements_of(included)
        else:
            yield requirement


def is_met(requirement: Requirement) -> bool:
    """Whether a fitting version is installed, with any extras that are asked of it."""
    try:
        version = metadata.version(requirement.name)
    except metadata.PackageNotFoundError:
        return False
    further = [each for extra in requirement.extras for each in _added_by(requirement.name, extra)]
    return requirement.specifier.contains(version, prereleases=True) and all(map(is_met, further))


def _added_by(package: str, extra: str) -> list[Requirement]:
    texts = metadata.requires(package) or []
    always = _applicable(texts, "")
    added = [requirement for requirement in _applicable(texts, extra) if requirement not in always]
    for requirement in added:
        requirement.marker = None  # an installer would skip what is marked for an extra
    return added


def _applicable(texts: list[str], extra: str) -> list[Requirement]:
    requirements = map(Requirement, texts)
    return [r for r in requirements if r.marker is None or r.marker.evaluate({"extra": extra})]
