"""What devices say and what they can be told, whatever the protocol."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Literal

Kind = Literal["meter", "thermostat", "heat_pump", "water_heater", "pump", "battery", "pv", "contact"]
Control = Literal["power", "modulation", "switch", "sg_ready", "setpoint"]
BatteryMode = Literal["auto", "no_charge", "no_discharge", "power"]


@dataclass(frozen=True, slots=True)
class Reading:
    """One device's values at one instant. None is unknown.

    `power_kw` is positive when a meter imports, a load draws, a battery charges and PV produces.
    """

    power_kw: float | None = None
    temperature_c: float | None = None
    outdoor_c: float | None = None
    flow_c: float | None = None
    heat_kw: float | None = None
    level_m: float | None = None
    outflow_l_s: float | None = None
    soc: float | None = None
    closed: bool | None = None

    def to_json(self) -> dict[str, float]:
        return {name: value for name in READING_FIELDS if (value := getattr(self, name)) is not None}


@dataclass(frozen=True, slots=True)
class Command:
    """One device's order, with only the fields of its way of control set. No command (None) is a release.

    `cooling` accompanies the command of a reversible heat pump while it is to cool.
    """

    power_kw: float | None = None
    modulation: float | None = None
    on: bool | None = None
    sg_ready: int | None = None
    setpoint_c: float | None = None
    mode: BatteryMode | None = None
    limit_kw: float | None = None
    cooling: bool | None = None

    def to_json(self) -> dict[str, float | str]:
        return {name: value for name in COMMAND_FIELDS if (value := getattr(self, name)) is not None}


READING_FIELDS = tuple(field.name for field in fields(Reading))
COMMAND_FIELDS = tuple(field.name for field in fields(Command))

Readings = Mapping[str, Reading]
"""By device name. A device that is left out has no fresh reading."""

Commands = Mapping[str, Command | None]
"""By device name."""
