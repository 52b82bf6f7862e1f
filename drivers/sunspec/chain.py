"""Walks a device's chain of models, and finds a profile's points in it."""

import re
import struct
from dataclasses import dataclass

from drivers.modbus.bus import Refused, Unit
from drivers.modbus.registers import Register
from drivers.profiles.format import Point
from drivers.sunspec.models import MPPT, layout, parse_reference
from drivers.wire import WireError

BASES = (40000, 0, 50000)
MARKER = [0x5375, 0x6E53]  # "SunS"
END = 0xFFFF
MOST_MODELS = 100
LONGEST_READ = 125


@dataclass(frozen=True, slots=True)
class Model:
    """`start` is the address of the ID register, and `end` that of the next model's."""

    id: int
    start: int
    end: int
    module_names: tuple[str, ...] = ()


async def walk(unit: Unit) -> list[Model]:
    address = await _find_base(unit) + 2
    models: list[Model] = []
    while len(models) < MOST_MODELS and address < 0xFFFF:
        try:
            number, length = await unit.read("holding", address, 2)
        except Refused as error:
            if error.no_such_register:
                break  # some devices give the end marker no length word
            raise
        end = address + 2 + length
        if number in (END, 0) or end > 0x10000:
            break
        names = await _module_names(unit, address, end) if number == MPPT else ()
        models.append(Model(number, address, end, names))
        address = end
    return models


async def _find_base(unit: Unit) -> int:
    silence = None
    for base in BASES:
        try:
            if await unit.read("holding", base, 2) == MARKER:
                return base
        except Refused as error:
            if not error.no_such_register:
                raise
        except WireError as error:  # some devices say nothing about an address that they lack
            silence = error
            if not unit.silent:
                raise
    raise silence or WireError(f"unit {unit.number} at {unit.bus.line} has no SunSpec marker")


async def _module_names(unit: Unit, start: int, end: int) -> tuple[str, ...]:
    mppt = layout(MPPT)
    assert mppt is not None
    name = mppt.module["IDStr"]
    starts = range(start + mppt.fixed_size, end - mppt.module_size + 1, mppt.module_size)
    return tuple([await read_text(unit, each + name.offset, name.size) for each in starts[:32]])


async def read_text(unit: Unit, address: int, size: int) -> str:
    data = struct.pack(f">{size}H", *await unit.read("holding", address, size))
    text = data.partition(b"\0")[0].decode(errors="replace")
    return "".join(filter(str.isprintable, text)).strip()


def locate(models: list[Model], point: Point) -> list[Register]:
    """The registers whose sum is the point: one, or one for each matching module. Empty where it lacks."""
    for reference in point.sunspec:
        numbers, name = parse_reference(reference)
        for model in models:
            found = layout(model.id) if model.id in numbers else None
            if found is None:
                continue
            if point.modules is None:
                registers = [found.register(model.start, name)] if name in found.fixed else []
            else:
                pattern = re.compile(point.modules, re.IGNORECASE)
                modules = [index for index, text in enumerate(model.module_names) if pattern.search(text)]
                registers = [found.register(model.start, name, index) for index in modules]
            spans = [register.span for register in registers]
            if spans and all(end <= model.end and end - start <= LONGEST_READ for start, end in spans):
                return registers
    return []
