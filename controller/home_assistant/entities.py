"""The entities that a home has in Home Assistant, with their present values."""

import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from zoneinfo import ZoneInfo

from controller.dashboard.journal import Counter
from controller.dashboard.overview import Overview
from drivers.profiles.generic import NEEDED_READINGS
from drivers.series import iso

Value = float | str | None
LONGEST_STATE = 255
# By reading: its name, device class, unit, and the factor to that unit.
_READINGS = {
    "power_kw": ("power", "power", "kW", 1),
    "temperature_c": ("temperature", "temperature", "°C", 1),
    "soc": ("charge", "battery", "%", 100),
    "level_m": ("level", "distance", "m", 1),
}
_COUNTERS = {
    "meter": ("import", "export"),
    "battery": ("charged", "discharged"),
    **dict.fromkeys(("heat_pump", "water_heater", "pump", "pv"), ("energy",)),
}
_ROOM_NUMBER = {"step": 0.5, "mode": "box", "entity_category": "config"}


@dataclass(frozen=True, slots=True)
class Entity:
    component: str
    key: str
    name: str
    value: Value = None
    options: dict[str, object] = field(default_factory=dict)

    @property
    def is_control(self) -> bool:
        return self.component not in ("sensor", "binary_sensor")


def identifier(name: str) -> str:
    """Only what a discovery topic allows; names that differ stay different."""
    plain = re.sub(r"[^A-Za-z0-9_-]", "_", name)
    return plain if plain == name else f"{plain}_{zlib.crc32(name.encode()):08x}"


def sensors(view: Overview) -> Iterator[Entity]:
    yield Entity("sensor", "mode", "Mode", view.mode)
    yield _measurement("load", "Household power", view.load_kw, "power", "kW")
    for key, price in (("import", view.import_per_kwh), ("export", view.export_per_kwh)):
        priced = {"unit_of_measurement": f"{view.currency}/kWh"} if view.currency else {}
        yield Entity(
            "sensor",
            f"{key}_price",
            f"{key.capitalize()} price",
            price,
            {"state_class": "measurement", **priced},
        )
    money = {"device_class": "monetary", "unit_of_measurement": view.currency} if view.currency else {}
    saved = round(view.savings["ever"].saved, 2)
    yield Entity("sensor", "saved", "Saved (estimate)", saved, {"state_class": "total", **money})

    call = next(iter(view.open_calls()), None)
    yield Entity("binary_sensor", "call", "Call running", _on(call and call.start <= view.time))
    yield Entity(
        "sensor", "call_start", "Call start", iso(call.start) if call else None, {"device_class": "timestamp"}
    )
    yield Entity("binary_sensor", "grid_limit", "Grid operator's limit", _on(view.operator_limit_kw))
    faulty = view.warnings or any(device.health != "ok" for device in view.devices.values())
    yield Entity("binary_sensor", "problem", "Problem", _on(faulty), {"device_class": "problem"})

    for name, device in view.devices.items():
        key, label = f"device_{identifier(name)}", view.labels[name]
        for reading in NEEDED_READINGS[device.kind]:
            if reading in _READINGS:
                word, device_class, unit, factor = _READINGS[reading]
                value = round(device.reading[reading] * factor, 3) if reading in device.reading else None
                yield _measurement(f"{key}_{word}", f"{label} {word}", value, device_class, unit)
        counter = view.energy.get(name, Counter())
        energies = (counter.positive_kwh, counter.negative_kwh)
        for word, energy_kwh in zip(_COUNTERS.get(device.kind, ()), energies, strict=False):
            total = {
                "device_class": "energy",
                "state_class": "total_increasing",
                "unit_of_measurement": "kWh",
            }
            yield Entity("sensor", f"{key}_{word}", f"{label} {word}", round(energy_kwh, 3), {**total})
        yield Entity(
            "sensor", f"{key}_health", f"{label} health", device.health, {"entity_category": "diagnostic"}
        )
        if device.kind not in ("meter", "thermostat", "contact"):
            yield Entity("sensor", f"{key}_why", f"{label} plan", view.why[name][:LONGEST_STATE])


def controls(view: Overview) -> Iterator[Entity]:
    wishes, zone = view.wishes, ZoneInfo(view.timezone)
    yield Entity("switch", "pause", "Pause control", _on(wishes.paused), {"icon": "mdi:pause"})
    yield Entity("button", "opt_out", "Opt out of the call", options={"icon": "mdi:cancel"})
    if "boost" in view.can:
        yield Entity(
            "switch", "boost", "Boost hot water", _on(wishes.boost_until), {"icon": "mdi:water-boiler"}
        )
    if "away" in view.can:
        away = wishes.away if wishes.away and wishes.away.end > view.time else None
        times = (away.start, away.end) if away else ()
        dates = " ".join(f"{datetime.fromtimestamp(time, zone):%Y-%m-%dT%H:%M}" for time in times)
        yield Entity(
            "switch", "away", "Away", _on(away and away.start <= view.time), {"icon": "mdi:bag-suitcase"}
        )
        yield Entity("text", "away_dates", "Away dates", dates, {"max": 80})
    if "comfort" in view.can:
        comfort = view.comfort
        spans = [("at other times" if comfort.periods else "", comfort.low_c, comfort.high_c)]
        spans += [(f"{x.days} {x.start}-{x.end}", x.low_c, x.high_c) for x in comfort.periods]
        for number, (when, *bounds) in enumerate(spans):
            for key, word, value in zip(("low", "high"), ("Lowest", "Highest"), bounds, strict=True):
                limits = {"min": min(value, 5), "max": max(value, 30)}
                options = _ROOM_NUMBER | limits | {"device_class": "temperature", "unit_of_measurement": "°C"}
                yield Entity(
                    "number", f"comfort_{number}_{key}", f"{word} {when or 'temperature'}", value, options
                )
        yield Entity(
            "button", "comfort_reset", "Restore the comfort schedule", None, {"entity_category": "config"}
        )


def _measurement(key: str, name: str, value: float | None, device_class: str, unit: str) -> Entity:
    options = {"device_class": device_class, "state_class": "measurement", "unit_of_measurement": unit}
    return Entity("sensor", key, name, value, {**options})


def _on(condition: object) -> str:
    return "ON" if condition else "OFF"
