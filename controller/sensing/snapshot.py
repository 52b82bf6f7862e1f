"""The home at one instant. Whatever is stale or implausible is left out, and named in `faults`."""

from collections.abc import Mapping
from dataclasses import dataclass

from drivers.vocabulary import Reading, Readings

_NOTHING = Reading()


@dataclass(frozen=True, slots=True)
class Snapshot:
    time: float
    interval_s: float
    """How long commands are expected to stay in force: the time between the last two cycles."""
    readings: Readings
    faults: Mapping[str, str]
    """The cause, by device name."""
    lost: frozenset[str]
    """The devices that cannot be steered now."""
    room_c: float | None
    grid_kw: float | None
    load_kw: float | None
    """The meter, less every device that the site file lists."""

    def of(self, name: str) -> Reading:
        return self.readings.get(name, _NOTHING)
