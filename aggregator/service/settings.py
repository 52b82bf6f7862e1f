"""The fleet file."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, field_validator

from controller.site.file import Name
from controller.site.web import FleetPageSettings
from drivers.mqtt.link import BrokerSettings
from drivers.settings import LocalPath, Settings, load_toml

Strategy = Literal["coordinated", "proportional", "full", "partial"]
ReleaseMinutes = Annotated[float, Field(ge=0, le=240)]


class Members(Settings):
    id: Name
    homes: Annotated[tuple[Name, ...], Field(min_length=1)]
    state_dir: LocalPath = Field(default=Path("state"), validate_default=True)
    largest_home_kw: Annotated[float, Field(gt=0, le=1e5)] = 50.0
    keep_days: Annotated[float, Field(ge=1)] = 400.0

    @field_validator("homes")
    @classmethod
    def _check_unique(cls, homes: tuple[str, ...]) -> tuple[str, ...]:
        home, count = Counter(homes).most_common(1)[0]
        if count > 1:
            raise ValueError(f"{home!r} is listed {count} times")
        return homes


class FleetClock(Settings):
    """`homes` follows the time of homes that run on a rig; `rig` takes ticks of its own, in lock step."""

    source: Literal["system", "homes", "rig"] = "system"


class DispatchSettings(Settings):
    strategy: Strategy = "coordinated"
    headroom: Annotated[float, Field(ge=0, le=1)] = 0.1
    cover_share: Annotated[float, Field(ge=0, le=0.5)] = 0.1
    smallest_share_kw: Annotated[float, Field(ge=0.001, le=100)] = 0.1
    answer_s: Annotated[float, Field(ge=0.05, le=600)] = 5.0
    most_rounds: Annotated[int, Field(ge=1, le=500)] = 20
    most_steered_homes: Annotated[int, Field(ge=1)] = 500
    negotiation_s: Annotated[float, Field(ge=0.05, le=3600)] = 60.0
    release_minutes: ReleaseMinutes = 0.0
    recovery_minutes: Annotated[float, Field(ge=0, le=720)] = 120.0


class Fleet(Settings):
    fleet: Members
    clock: FleetClock = FleetClock()
    mqtt: BrokerSettings = BrokerSettings()
    dispatch: DispatchSettings = DispatchSettings()
    dashboard: FleetPageSettings = FleetPageSettings()


def load_fleet(path: Path) -> Fleet:
    return load_toml(path, Fleet)
