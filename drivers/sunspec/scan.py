"""Tells what the SunSpec device at one address is. It only reads."""

import time
from dataclasses import dataclass

from drivers.modbus.bus import Bus, Line, Unit
from drivers.modbus.wire import ModbusWire
from drivers.profiles.library import load_profile
from drivers.sunspec.chain import Model, read_text, walk
from drivers.sunspec.models import COMMON, FAMILIES, layout
from drivers.vocabulary import Kind
from drivers.wire import WireError

USUAL_UNITS = (1, 126, 0)  # SMA answers on 126
FRONIUS_METER_UNITS = (200, 201, 240)
_MODELS: dict[Kind, tuple[int, ...]] = {
    "pv": FAMILIES["inverter"],
    "battery": (124, 802, 713),
    "meter": FAMILIES["meter"],
}


@dataclass(frozen=True, slots=True)
class Found:
    """`reverse_sign` is set for a vendor known to count export as positive; `readings` allow for it."""

    kind: Kind
    manufacturer: str
    model: str
    serial: str
    unit: int
    models: list[int]
    reverse_sign: bool
    readings: dict[str, float]


async def scan(line: Line, number: int | None, timeout_s: float) -> list[Found]:
    """Without a unit number, the usual ones are tried until one answers. Raises WireError if none does."""
    bus, settings = Bus(line), load_profile("sunspec").modbus
    assert settings is not None
    faults: list[WireError] = []
    try:
        for each in USUAL_UNITS if number is None else (number,):
            try:
                found = await _identify(bus.unit(each, settings, timeout_s))
                break
            except WireError as error:
                faults.append(error)
        else:
            raise faults[0]
        if number is None and any("fronius" in device.manufacturer.lower() for device in found):
            for each in FRONIUS_METER_UNITS:
                try:
                    more = await _identify(bus.unit(each, settings, timeout_s))
                except WireError:
                    continue
                known = {(device.kind, device.serial) for device in found}
                found += [device for device in more if (device.kind, device.serial) not in known]
        return found
    finally:
        bus.close()


async def _identify(unit: Unit) -> list[Found]:
    """Each common model starts another device: a meter may sit in its inverter's chain."""
    groups: list[list[Model]] = []
    for model in await walk(unit):
        if model.id == COMMON or not groups:
            groups.append([])
        groups[-1].append(model)
    found: list[Found] = []
    for group in groups:
        found += await _devices(unit, group, found[0].manufacturer if found else "")
    return found


async def _devices(unit: Unit, models: list[Model], host_maker: str) -> list[Found]:
    profile, common = load_profile("sunspec"), layout(COMMON)
    assert common is not None
    maker, name, serial = [
        await read_text(unit, models[0].start + field.offset, field.size) if models[0].id == COMMON else ""
        for field in (common.fixed[each] for each in ("Mn", "Md", "SN"))
    ]
    found = []
    for kind, numbers in _MODELS.items():
        own = [model for model in models if model.id in numbers]
        role = next(role for role in profile.roles if kind in role.kinds)
        points = {n: profile.points[n] for formula in role.readings.values() for n in formula.names}
        for chain in [[each] for each in own] if kind == "meter" else [models] * bool(own):
            wire = ModbusWire(unit, points, time.monotonic, 0.0, 3600.0, chain)
            await wire.poll()
            if not wire.reachable:
                raise WireError(wire.fault)
            reverse = kind == "meter" and "solaredge" in (host_maker or maker).lower()
            values = {key: formula(wire.values()) for key, formula in role.readings.items()}
            readings = {
                key: round(-x if reverse else x, 6) + 0.0 for key, x in values.items() if x is not None
            }
            found.append(
                Found(kind, maker, name, serial, unit.number, [m.id for m in chain], reverse, readings)
            )
    return found
