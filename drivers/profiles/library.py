"""Finds the profile that a device table names."""

import functools
from pathlib import Path

from drivers.connection import GENERIC_PROFILE, RIG_PROFILE, names_file
from drivers.errors import InputError
from drivers.profiles.format import Profile
from drivers.settings import load_toml, suggest

_SHIPPED = Path(__file__).with_name("shipped")


def shipped_names() -> list[str]:
    return sorted(path.stem for path in _SHIPPED.glob("*.toml"))


def load_profile(name: str) -> Profile:
    """`name` is that of a shipped profile, or the path of a user's own."""
    return load_toml(Path(name), Profile) if names_file(name) else _shipped(name)


@functools.cache
def _shipped(name: str) -> Profile:
    if name not in shipped_names():
        hint = suggest(name, [*shipped_names(), GENERIC_PROFILE, RIG_PROFILE])
        raise InputError(f"unknown profile {name!r}; {hint}")
    return load_toml(_SHIPPED / f"{name}.toml", Profile)
