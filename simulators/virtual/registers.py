"""A box's points as Modbus registers."""

import math
import struct
from dataclasses import replace

from drivers.modbus.registers import LARGEST_EXPONENT, Register, merge
from drivers.profiles.format import Table
from drivers.sunspec.chain import Model, locate
from simulators.virtual.box import Box
from simulators.virtual.sunspec import build_chain

FINEST_EXPONENT = -2


class RegisterMap:
    """A measurement's SunSpec scale factor is the finest that fits, and so changes as a real one's may."""

    def __init__(self, box: Box, *, floats: bool = False) -> None:
        profile = box.bindings[0].profile
        assert profile.modbus is not None
        self.box = box
        self.settings = profile.modbus
        used = [point for binding in box.bindings for point in binding.points.values()]
        models: list[Model] = []
        self._blank: dict[tuple[Table, int], int] = {}
        if any(point.sunspec for point in used):
            models, words = build_chain(used, profile.title, floats=floats)
            self._blank = {("holding", address): word for address, word in words.items()}
        self._registers = {
            name: registers
            for name, point in box.points.items()
            if (registers := locate(models, point) if point.sunspec else [Register.of(point, self.settings)])
        }
        every = [register for registers in self._registers.values() for register in registers]
        for block in merge(every, 0x10000, self.settings.largest_gap):
            self._blank = {(block.table, at): 0 for at in range(block.start, block.end)} | self._blank
        self._writable = {
            (registers[0].table, registers[0].address): name
            for name, registers in self._registers.items()
            if name in box.writable or (box.points[name].initial and registers[0].table == "holding")
        }
        for name in box.limits.keys() & self._registers.keys():
            point, register = box.points[name], self._registers[name][0]
            reach = 1.0 if register.factor_address is None else 10.0**LARGEST_EXPONENT
            low, high = sorted(end * reach * point.scale + point.offset for end in register.limits)
            box.limits[name] = low, high
        self._exponents: dict[int | None, int] = {}
        self._words: dict[tuple[Table, int], int] | None = None
        box.resolution, box.changed = self._resolution, self._forget

    def has(self, table: Table, address: int) -> bool:
        return (table, address) in self._blank

    def read(self, table: Table, address: int, count: int) -> list[int] | None:
        """None where the range touches an address that the device lacks."""
        words = self._rendered()
        found = [words.get((table, at)) for at in range(address, address + count)]
        return None if None in found else [word or 0 for word in found]

    def write(self, table: Table, address: int, words: list[int]) -> bool:
        """False, with nothing written, unless the words make up whole writable points."""
        self._rendered()
        values, at = {}, 0
        while at < len(words):
            name = self._writable.get((table, address + at))
            if name is None or at + self._registers[name][0].size > len(words):
                return False
            point, register = self.box.points[name], self._registers[name][0]
            order = self.settings.write_word_order or register.word_order
            raw = replace(register, word_order=order).decode(words[at : at + register.size])
            if raw is None:
                return False
            values[name] = round(raw * self._factor(register) * point.scale + point.offset, 9)
            at += register.size
        for name, value in values.items():
            self.box.write(name, value)
        return True

    def _forget(self) -> None:
        self._words = None

    def _factor(self, register: Register) -> float:
        return 10.0 ** self._exponents.get(register.factor_address, 0)

    def _resolution(self, name: str) -> float:
        register = self._registers[name][0]
        return abs(self.box.points[name].scale) * self._factor(register) if register.whole else 0.0

    def _rendered(self) -> dict[tuple[Table, int], int]:
        if self._words is None:
            self._words = self._render()
        return self._words

    def _render(self) -> dict[tuple[Table, int], int]:
        raws: list[tuple[Register, float | None]] = []
        # Where a write-only point shares its address with a measurement, the measurement is what is read.
        for name in sorted(self._registers, key=lambda each: self.box.points[each].readable):
            point, value, registers = self.box.points[name], self.box.values.get(name), self._registers[name]
            raw = None if value is None else (value - point.offset) / point.scale / len(registers)
            raws += [(register, raw) for register in registers]
        self._exponents = {}
        for register, raw in raws:
            if register.factor_address is not None:
                needed = math.ceil(math.log10(max(abs(raw or 0.0) / (register.limits[1] - 1), 1e-9)))
                before = self._exponents.get(register.factor_address, FINEST_EXPONENT)
                self._exponents[register.factor_address] = min(max(before, needed), LARGEST_EXPONENT)
        words = dict(self._blank)
        words |= {("holding", at): n & 0xFFFF for at, n in self._exponents.items() if at is not None}
        for register, raw in raws:
            encoded = _absent(register) if raw is None else register.encode(raw / self._factor(register))
            words |= {(register.table, at): word for at, word in enumerate(encoded, register.address)}
        return words


def _absent(register: Register) -> list[int]:
    if register.whole:
        pattern = (register.missing[0] if register.missing else 0) % (1 << 16 * register.size)
        data = pattern.to_bytes(2 * register.size)
    else:
        data = struct.pack(">f" if register.size == 2 else ">d", math.nan)
    words = list(struct.unpack(f">{register.size}H", data))
    return words if register.word_order == "hi-lo" else words[::-1]
