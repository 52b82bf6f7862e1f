"""The keys of a site file's device table that say how the device is reached."""

import os
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator

from drivers.settings import Settings
from drivers.vocabulary import Control, Kind

RIG_PROFILE = "rig"
GENERIC_PROFILE = "mqtt"

Option = bool | float | str
Seconds = Annotated[float, Field(ge=0.01, le=7 * 86400)]


class TopicReading(Settings):
    """Where the `mqtt` profile finds one reading: value * scale + offset."""

    topic: str | None = None
    path: str | None = None
    scale: float = 1.0
    offset: float = 0.0


class TopicCommand(Settings):
    """How the `mqtt` profile sends a command. `release` and `state_topic` are in the device's own units."""

    topic: str
    payload: str = "${value}"
    scale: float = 1.0
    on: str = "ON"
    off: str = "OFF"
    release: bool | float | None = None
    state_topic: str | None = None
    state_path: str | None = None
    keepalive_s: Seconds | None = None
    volatile: bool = False
    writes_per_day: Annotated[int, Field(ge=2, le=100_000)] | None = None


class Connection(Settings):
    """A key that is left out takes the profile's value."""

    kind: Kind
    control: Control | None = None
    profile: str
    options: dict[str, Option] = Field(default_factory=dict)
    reverse_sign: bool = False
    poll_s: Seconds | None = None
    stale_s: Seconds | None = None
    sensors: tuple["Connection", ...] = ()  # their readings replace this device's own

    host: Annotated[str, Field(pattern=r"^[A-Za-z0-9_.:%-]+$", max_length=253)] | None = None
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
    unit: Annotated[int, Field(ge=0, le=255)] | None = None
    rtu_over_tcp: bool = False
    serial: Annotated[str, Field(min_length=1)] | None = None
    baud: Annotated[int, Field(ge=300, le=1_000_000)] | None = None
    parity: Literal["N", "E", "O"] = "N"
    stop_bits: Literal[1, 2] = 1
    timeout_s: Annotated[float, Field(ge=0.01, le=60)] | None = None

    topic: str | None = None
    availability_topic: str | None = None
    readings: dict[str, TopicReading] = Field(default_factory=dict)
    command: TopicCommand | None = None

    @field_validator("profile")
    @classmethod
    def _locate(cls, profile: str, info: ValidationInfo) -> str:
        if not names_file(profile):
            return profile
        folder: Path = (info.context or {}).get("folder", Path())
        return str(folder / os.path.expanduser(profile))


def names_file(profile: str) -> bool:
    return profile.lower().endswith(".toml") or "/" in profile
