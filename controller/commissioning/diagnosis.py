"""What looks wrong in one set of readings, against the nameplates and the power balance."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from controller.site import Battery, Device, Load, Meter, Pump, Pv, Site
from drivers.vocabulary import Readings

Cause = Literal["silence", "missing", "unit", "sign", "range", "balance", "control", "setup"]

LARGEST_HOUSEHOLD_KW = 45.0  # a 3 x 63 A connection
LEAST_HOUSEHOLD_KW = 0.02
OVERLOAD = 1.5
_RANGES = {"outdoor_c": (-55.0, 55.0), "flow_c": (0.0, 95.0), "soc": (0.0, 1.0)}
_ROOM_C, _WATER_C = (1.0, 42.0), (1.0, 99.0)


@dataclass(frozen=True, slots=True)
class Finding:
    """A problem must be put right before a run. A note is worth knowing, or is only a suspicion."""

    device: str
    cause: Cause
    message: str
    severity: Literal["problem", "note"] = "problem"


def diagnose(site: Site, readings: Readings) -> list[Finding]:
    found = [
        finding
        for name, reading in readings.items()
        for key, value in reading.to_json().items()
        for finding in _judge(site, name, key, value)
    ]
    powers = {name: each.power_kw for name, each in readings.items() if each.power_kw is not None}
    faulty = {finding.device for finding in found}
    if not faulty & powers.keys():
        found += _balance(site, powers)
    return found


def _rating_kw(site: Site, device: Device) -> float:
    if isinstance(device, Load | Battery):
        return device.max_power_kw
    if isinstance(device, Pv):
        return device.peak_kw
    others = [each for each in site.devices.values() if isinstance(each, Load | Battery | Pv)]
    devices_kw = sum(_rating_kw(site, each) for each in others)
    stated = "import_limit_kw" in site.site.model_fields_set
    return max(site.site.import_limit_kw, devices_kw) if stated else LARGEST_HOUSEHOLD_KW + devices_kw


def _judge(site: Site, name: str, key: str, value: float) -> Iterator[Finding]:
    device = site.devices[name]
    if key == "power_kw":
        rating_kw = _rating_kw(site, device)
        if abs(value) > OVERLOAD * rating_kw + 0.3:
            said = f"it reads {value:g} kW, and can do {rating_kw:g} kW"
            if 5 * rating_kw < abs(value) <= 1000 * OVERLOAD * rating_kw:
                yield Finding(name, "unit", f"{said}: the unit looks like W read as kW, so scale it by 0.001")
            else:
                yield Finding(name, "range", f"{said}: check the nameplate, the scale and the word order")
        if isinstance(device, Load | Pv) and value < -(0.05 + 0.02 * rating_kw):
            yield Finding(name, "sign", f"it reads {value:g} kW: the sign is reversed, so {_flip(device)}")
        return
    low, high = _RANGES.get(key, (-1e9, 1e9))
    if key == "temperature_c":
        low, high = _ROOM_C if device.kind == "thermostat" else _WATER_C
    elif isinstance(device, Pump) and key in ("level_m", "outflow_l_s"):
        low, high = -0.1, 2 * device.high_m if key == "level_m" else 10 * device.max_flow_l_s
    if not low <= value <= high:
        said = f"{key} reads {value:g}, outside {low:g} to {high:g}"
        unit = next((unit for unit, fixed in _other_units(key, value).items() if low <= fixed <= high), None)
        yield (
            Finding(name, "unit", f"{said}: the unit looks like {unit}")
            if unit
            else Finding(name, "range", said)
        )


def _other_units(key: str, value: float) -> dict[str, float]:
    if key == "soc":
        return {"percent": value / 100, "tenths of a percent": value / 1000}
    if key.endswith("_c") and value > 0:
        return {"°F": (value - 32) / 1.8, "tenths of a degree, or K": value / 10, "hundredths": value / 100}
    return {"cm": value / 100, "mm": value / 1000} if key == "level_m" and value > 0 else {}


def _flip(device: Device) -> str:
    return "remove reverse_sign" if device.reverse_sign else "set reverse_sign = true"


def _balance(site: Site, powers: dict[str, float]) -> list[Finding]:
    """What the devices do not explain of the meter is the household's own use, which is never negative."""
    meter = next(iter(site.devices_of(Meter)))
    sources = {*site.devices_of(Pv), *site.devices_of(Battery)}
    if not {meter, *sources} <= powers.keys():
        return []
    signs = {name: 1 if isinstance(site.devices[name], Meter | Pv) else -1 for name in powers}
    household_kw = sum(signs[name] * power_kw for name, power_kw in powers.items())
    slack_kw = 0.15 + 0.05 * sum(map(abs, powers.values()))

    def fits(name: str, factor: float) -> bool:
        """Whether the books would close with this device's reading multiplied."""
        fixed_kw = household_kw + signs[name] * powers[name] * (factor - 1)
        return fixed_kw >= -slack_kw and abs(powers[name] * factor) <= 1.1 * _rating_kw(
            site, site.devices[name]
        )

    def tiny(name: str) -> str:
        return f"it reads {powers[name]:g} kW: the unit may be kW read as W, so scale it by 1000"

    if household_kw < -slack_kw:
        said = f"the readings leave {household_kw:.2f} kW for the rest of the home, which cannot be"
        signed = [name for name in (meter, *site.devices_of(Battery)) if fits(name, -1)]
        found = [Finding(name, "unit", f"{said}; {tiny(name)}") for name in powers if fits(name, 1000)]
        hedge = "may be" if len(signed) + len(found) > 1 else "looks"
        found += [
            Finding(name, "sign", f"{said}; its sign {hedge} reversed: {_flip(site.devices[name])}")
            for name in signed
        ]
        return found or [Finding(meter, "balance", f"{said}; is a source missing, or a load counted twice?")]
    if not sources and 0 < abs(powers[meter]) < LEAST_HOUSEHOLD_KW:
        return [Finding(meter, "unit", tiny(meter))]
    notes = [
        Finding(name, "unit", f"{tiny(name)}; check again while it runs", "note")
        for name, device in site.devices_of(Load).items()
        if 0.2 * device.max_power_kw <= 1000 * powers.get(name, 0.0) and fits(name, 1000)
    ]
    solar_kw = sum(powers[name] for name in site.devices_of(Pv))
    if solar_kw > 1 and powers[meter] > 0.5 and fits(meter, -1):
        said = f"it imports {powers[meter]:g} kW beside {solar_kw:g} kW of PV"
        advice = f"unless the home really uses {household_kw:.1f} kW, its sign is reversed"
        notes.append(Finding(meter, "sign", f"{said}; {advice}", "note"))
    return notes
