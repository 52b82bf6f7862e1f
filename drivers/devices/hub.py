"""Polls every device and keeps each at its command."""

import asyncio
import contextlib
import json
import logging
import time
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from drivers.connection import Connection
from drivers.devices.binding import Binding, bind_all, stations
from drivers.devices.health import Health
from drivers.devices.history import WriteHistory
from drivers.devices.lease import Lease
from drivers.modbus.bus import Bus, Line
from drivers.modbus.wire import ModbusWire
from drivers.mqtt.link import Link
from drivers.mqtt.wire import MqttWire
from drivers.vocabulary import Command, Commands, Reading, Readings
from drivers.wire import Clock, Wire

log = logging.getLogger(__name__)

MODBUS_POLL_S = 5.0
MQTT_ASK_S = 60.0
MQTT_STALE_S = 900.0
MQTT_STEP_S = 1.0
RELEASE_TIMEOUT_S = 20.0
TELL_EVERY_S = 60.0


@dataclass(slots=True)
class _Station:
    """One box on the wire. It has a task of its own, so that it can keep only itself waiting."""

    wire: Wire
    period_s: float
    leases: list[Lease]
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)
    wake: asyncio.Event = field(default_factory=asyncio.Event)


class Devices:
    """Build it before `link` runs. `clock` gives the UTC seconds that ages, leases and budgets count in."""

    def __init__(
        self,
        devices: Mapping[str, Connection],
        link: Link,
        *,
        clock: Clock = time.time,
        dry_run: bool = False,
        writes: WriteHistory | None = None,
    ) -> None:
        self.writes = writes or WriteHistory()
        self._link = link
        self._clock = clock
        self._dry_run = dry_run
        self._told: dict[str, tuple[float, Command | None]] = {}
        self._running = False
        self._buses: dict[Line, Bus] = {}
        self._bindings = bind_all(devices)
        self._wires: dict[str, Wire] = {}
        self._stations = [self._station(group) for group in stations(self._bindings)]
        self._leases = {lease.binding.name: lease for each in self._stations for lease in each.leases}

    @property
    def requests(self) -> int:
        """The Modbus requests sent so far."""
        return sum(bus.requests for bus in self._buses.values())

    @contextlib.asynccontextmanager
    async def running(self, background: bool = True) -> AsyncIterator[Self]:
        """Leaving closes the connections and releases nothing: call `release_all` first."""
        self._running = True
        tasks = [asyncio.create_task(self._attend(each)) for each in self._stations if background]
        try:
            yield self
        finally:
            self._running = False
            while pending := [task for task in tasks if task.cancel()]:  # pymodbus can swallow a cancellation
                await asyncio.wait(pending, timeout=1)
            for bus in self._buses.values():
                bus.close()

    def readings(self) -> Readings:
        """Fresh values only."""
        found: dict[str, dict[str, Any]] = {}
        for binding in self._bindings:
            if values := binding.read(self._wires[binding.name].values()):
                found.setdefault(binding.owner, {}).update(values)
        for values in found.values():
            if "closed" in values:
                values["closed"] = bool(values["closed"])
        return {name: Reading(**values) for name, values in found.items()}

    def command(self, commands: Commands) -> None:
        """Returns at once. A command that is not given again within a minute is released."""
        if self._dry_run:
            self._tell(commands)
        for station in self._stations:
            for lease in station.leases:
                if lease.binding.name in commands:
                    lease.renew(commands[lease.binding.name])
                    station.wake.set()

    async def poll(self) -> None:
        """Reads every device once."""
        await asyncio.gather(*(self._visit(each, poll=True, write=False) for each in self._stations))

    async def write(self, commands: Commands) -> None:
        """Like `command`, but returns when the writes have been made."""
        self.command(commands)
        await asyncio.gather(*(self._visit(each, poll=False) for each in self._stations if each.leases))

    async def release_all(self, timeout_s: float = RELEASE_TIMEOUT_S) -> dict[str, str]:
        """Hands every device back, and returns the cause for each that is not known to have taken it."""
        if self._dry_run:
            return {}
        self.command(dict.fromkeys(self._leases))
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await asyncio.gather(*(self._release(each) for each in self._stations if each.leases))
        failed = {}
        for name, lease in self._leases.items():
            owners = [key for key, point in lease.binding.written.items() if point.restores]
            if points := lease.unreleased():
                wire = self._wires[name]
                failed[name] = f"it did not confirm {', '.join(points)}" if wire.reachable else wire.fault
            elif owners and self.writes.lost:
                failed[name] = f"the owner's own {', '.join(owners)} is not on record; check it on the device"
        return failed

    def health(self) -> dict[str, Health]:
        found: dict[str, Health] = {}
        for binding in self._bindings:
            if found.get(binding.owner, Health()).state == "ok":
                found[binding.owner] = self._health(binding)
        return found

    def unavailable(self) -> set[str]:
        """The devices that cannot take a command now."""
        return {
            binding.name
            for binding in self._bindings
            if binding.way and (not binding.actions or self._health(binding).state != "ok")
        }

    def awaited(self) -> set[str]:
        """The MQTT devices from which a reading or a setting has yet to come."""
        wires = ((each, self._wires[each.name]) for each in self._bindings if each.line is None)
        return {each.name for each, wire in wires if not (wire.reachable and each.complete(wire.values()))}

    def without_watchdog(self) -> set[str]:
        """The devices that would keep their last command if the gateway died."""
        return {name for name, lease in self._leases.items() if not lease.has_watchdog()}

    def _tell(self, commands: Commands) -> None:
        """What a dry run would do. A battery's power changes with every cycle, hence the pause."""
        now = self._clock()
        for name, command in commands.items():
            told = self._told.get(name)
            if told is None or (command != told[1] and abs(now - told[0]) >= TELL_EVERY_S):
                self._told[name] = now, command
                said = f"get {json.dumps(command.to_json())}" if command else "be on its own controls"
                log.info("dry run: %s would %s", name, said)

    def _health(self, binding: Binding) -> Health:
        wire = self._wires[binding.name]
        values = wire.values()
        heard = binding.read(values) or (binding.actions and wire.reachable and values)
        if not heard and (binding.role.readings or not wire.reachable):
            cause = wire.fault or f"it answers, but gives no {', '.join(binding.role.readings)}"
            sensor = f"its {binding.connection.profile} sensor: " if binding.name != binding.owner else ""
            return Health("silent", sensor + cause)
        return self._leases[binding.name].health() if binding.name in self._leases else Health()

    def _station(self, group: list[Binding]) -> _Station:
        first, profile = group[0], group[0].profile
        points = {name: point for binding in group for name, point in binding.points.items()}

        def given(key: str) -> float | None:
            return min(filter(None, (getattr(each.connection, key) for each in group)), default=None)

        poll_s = given("poll_s") or profile.poll_s or (MODBUS_POLL_S if first.line else MQTT_ASK_S)
        stale_s = given("stale_s") or profile.stale_s
        wire: Wire
        if first.line and profile.modbus:
            bus = self._buses.setdefault(first.line, Bus(first.line))
            unit = bus.unit(first.unit, profile.modbus, given("timeout_s"))
            wire = ModbusWire(unit, points, self._clock, poll_s, stale_s or max(30.0, 3 * poll_s))
            period_s = poll_s
        else:
            assert profile.mqtt is not None
            settings = profile.mqtt.model_copy(update={"availability": tuple(first.availability)})
            if first.connection.availability_topic:
                settings = settings.model_copy(update={"reports_on_change": True})
            wire = MqttWire(
                self._link, settings, points, first.texts, self._clock, poll_s, stale_s or MQTT_STALE_S
            )
            period_s = min(poll_s, MQTT_STEP_S)
        self._wires |= {each.name: wire for each in group}
        leases = [Lease(each, wire, self.writes, self._clock, poll_s) for each in group if each.actions]
        return _Station(wire, period_s, leases)

    async def _attend(self, station: _Station) -> None:
        due = time.monotonic()
        while self._running:
            station.wake.clear()
            polling = time.monotonic() >= due
            if polling:
                due = time.monotonic() + station.period_s
            try:
                await self._visit(station, poll=polling)
            except Exception:  # a fault in one visit must not end the leases' upkeep
                log.exception("attending to a device failed")
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(max(due - time.monotonic(), 0.001)):
                    await station.wake.wait()

    async def _visit(self, station: _Station, *, poll: bool, write: bool = True) -> None:
        async with station.lock:
            if poll:
                await station.wire.poll()
            if write and not self._dry_run:
                for lease in station.leases:
                    await lease.step(self._surplus_kw() if lease.binding.way == "battery" else None)

    async def _release(self, station: _Station) -> None:
        """Three tries, each with a second or so for the device to confirm it."""
        for _ in range(3):
            for lease in station.leases:
                lease.hurry()
            for pause_s in (0.0, 0.0, 0.02, 0.1, 0.3, 0.6):
                await asyncio.sleep(pause_s)
                async with station.lock:
                    await station.wire.poll(insist=True)
                await self._visit(station, poll=False)
                if not any(lease.unreleased() for lease in station.leases):
                    await self._link.flush()
                    return
                if not station.wire.reachable:
                    break

    def _surplus_kw(self) -> float | None:
        readings = self.readings()
        kinds = {each.name: each.connection.kind for each in self._bindings if each.name == each.owner}
        powers = {name: each.power_kw for name, each in readings.items() if each.power_kw is not None}
        grid = [power for name, power in powers.items() if kinds[name] == "meter"]
        stored = [power for name, power in powers.items() if kinds[name] == "battery"]
        return sum(stored) - grid[0] if grid and stored else None
