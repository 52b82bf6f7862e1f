"""A profile's points on one Modbus unit."""

from collections.abc import Mapping

from drivers.modbus.bus import Refused, Unit
from drivers.modbus.registers import Block, Register, factor_of, merge
from drivers.profiles.format import Point
from drivers.sunspec.chain import Model, locate, walk
from drivers.wire import Clock, WireError

LONGEST_BACK_OFF_S = 30.0


class ModbusWire:
    def __init__(
        self,
        unit: Unit,
        points: Mapping[str, Point],
        clock: Clock,
        poll_s: float,
        stale_s: float,
        models: list[Model] | None = None,
    ) -> None:
        """`models` confines SunSpec points to a part of the chain; without it, the whole chain is walked."""
        self._models = models
        self.outages = 0
        self.reachable = False
        self.fault = "it has not been read yet"
        self._unit = unit
        self._points = points
        self._clock = clock
        self._poll_s = poll_s
        self._stale_s = stale_s
        self._registers: dict[str, list[Register]] = {}
        self._blocks: list[Block] = []
        self._factors: dict[Register, float] = {}
        self._values: dict[str, float] = {}
        self._read_at = self._failed_at = self._back_off_s = 0.0
        self._connection = 0

    def values(self) -> dict[str, float]:
        return self._values if abs(self._clock() - self._read_at) <= self._stale_s else {}

    def resolution(self, name: str) -> float:
        registers = self._registers.get(name)
        if not registers or not registers[0].whole:
            return 0.0
        return abs(self._points[name].scale) * self._factors.get(registers[0], 1.0)

    async def poll(self, *, insist: bool = False) -> None:
        if not insist and abs(self._clock() - self._failed_at) < self._back_off_s:
            return
        try:
            if not self.reachable:
                await self._lay_out()
            numbers = await self._read_all()
            if self._connection != self._unit.bus.connections and self.reachable:
                self.outages += 1
                await self._lay_out()  # a restart may have moved the SunSpec models
                numbers = await self._read_all()
        except WireError as error:
            spare = self._unit.silent and not self.reachable
            self._back_off_s = min(max(2 * self._back_off_s, self._poll_s), LONGEST_BACK_OFF_S) * spare
            self.outages += 1
            self.reachable, self.fault, self._failed_at = False, str(error), self._clock()
            return
        self._values = {}
        for name, registers in self._registers.items():
            if parts := [numbers[register] for register in registers if register in numbers]:
                point = self._points[name]
                self._values[name] = round(sum(parts) * point.scale + point.offset, 9)
        self._read_at, self._back_off_s, self._connection = self._clock(), 0.0, self._unit.bus.connections
        self.reachable, self.fault = True, ""

    async def write(self, name: str, value: float, *, releasing: bool) -> None:
        if not self._registers.get(name):
            raise WireError("the device has no such register")
        point, register = self._points[name], self._registers[name][0]
        if register.factor_address is not None and register not in self._factors:
            raise WireError("its scale factor is unknown")
        raw = (value - point.offset) / point.scale / self._factors.get(register, 1.0)
        words = register.encode(raw, self._unit.settings.write_word_order)
        await self._unit.write(register.table, register.address, words)

    async def _lay_out(self) -> None:
        settings = self._unit.settings
        models = self._models or []
        if not models and any(point.sunspec for point in self._points.values()):
            models = await walk(self._unit)
        self._registers = {
            name: locate(models, point) if point.sunspec else [Register.of(point, settings)]
            for name, point in self._points.items()
        }
        readable = [
            each for name, some in self._registers.items() if self._points[name].readable for each in some
        ]
        self._blocks = merge(readable, settings.longest_read, settings.largest_gap)

    async def _read_all(self) -> dict[Register, float]:
        """A block that the device refuses is read in pieces from then on: maps vary with firmware."""
        numbers: dict[Register, float] = {}
        pending, self._blocks = self._blocks, []
        refusal, answered = None, False
        while pending:
            block = pending.pop(0)
            try:
                words = await self._unit.read(block.table, block.start, block.end - block.start)
            except Refused as error:
                if not error.no_such_register:
                    raise
                refusal = error
                if len(block.registers) > 1:
                    pending += [Block(each.table, *each.span, (each,)) for each in block.registers]
                    continue
            else:
                answered = True
                numbers |= self._decode(block, words)
            self._blocks.append(block)
        if refusal and not answered:
            raise WireError(f"{refusal}; is it the right profile and unit?")
        return numbers

    def _decode(self, block: Block, words: list[int]) -> dict[Register, float]:
        numbers = {}
        for register in block.registers:
            factor: float | None = 1.0
            if register.factor_address is not None:
                factor = factor_of(words[register.factor_address - block.start])
            at = register.address - block.start
            number = register.decode(words[at : at + register.size])
            if factor is not None:
                self._factors[register] = factor
                if number is not None:
                    numbers[register] = number * factor
        return numbers
