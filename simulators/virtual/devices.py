"""Every device of a site, served through its own profile."""

import contextlib
import ipaddress
from collections.abc import AsyncIterator, Mapping
from typing import Self

from drivers.connection import Connection
from drivers.devices.binding import bind_all, stations
from drivers.errors import InputError
from drivers.modbus.bus import Line
from drivers.mqtt.link import Link
from drivers.settings import suggest
from drivers.vocabulary import Command, Readings
from drivers.wire import Clock
from simulators.broker import HOST
from simulators.virtual.box import Box, Fault
from simulators.virtual.modbus import Memory, ModbusServer
from simulators.virtual.mqtt import TopicDevice
from simulators.virtual.registers import RegisterMap


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class VirtualDevices:
    """Build it before `link` runs. `clock` times the watchdogs.

    A device whose address is on loopback is served there, unless `move_all` is set. Any other moves to a free
    loopback port or a pseudo-terminal; once running, `connections` holds the tables that reach them all.
    """

    def __init__(
        self,
        devices: Mapping[str, Connection],
        link: Link,
        clock: Clock,
        *,
        move_all: bool = False,
        sunspec_floats: bool = False,
        seed: int = 0,
    ) -> None:
        self.connections = dict(devices)
        self.boxes: dict[str, Box] = {}
        self._link = link
        self._move_all = move_all
        self._bindings = bind_all(devices)
        self._all = [Box(group, clock, seed + i) for i, group in enumerate(stations(self._bindings))]
        self._topics: list[TopicDevice] = []
        units: dict[Line, dict[int, list[Memory]]] = {}
        for box in self._all:
            self.boxes |= {binding.name: box for binding in box.bindings}
            if line := box.bindings[0].line:
                memories = units.setdefault(line, {}).setdefault(box.bindings[0].unit, [])
                memories.append(RegisterMap(box, floats=sunspec_floats))
            else:
                self._topics.append(TopicDevice(box, link))
        self.servers = {line: ModbusServer(each, rtu=line.rtu) for line, each in units.items()}

    @property
    def requests(self) -> int:
        """The Modbus requests received so far."""
        return sum(count for server in self.servers.values() for count in server.functions.values())

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[Self]:
        async with contextlib.AsyncExitStack() as stack:
            moves = {line: await self._open(line, stack) for line in self.servers}
            moved = {each.name: moves[each.line] for each in self._bindings if each.line and moves[each.line]}
            for name, table in self.connections.items():
                sensors = tuple(
                    sensor.model_copy(update=moved.get(f"{name}.sensors.{index}"))
                    for index, sensor in enumerate(table.sensors)
                )
                update = moved.get(name, {}) | ({"sensors": sensors} if sensors else {})
                self.connections[name] = table.model_copy(update=update)
            try:
                yield self
            finally:
                for device in self._topics:
                    device.announce(online=False)

    def show(self, readings: Readings) -> None:
        """Puts the plant's readings into the registers, and publishes those of the MQTT devices."""
        meters = [
            name for name, table in self.connections.items() if table.kind == "meter" and name in readings
        ]
        grid_kw = sum(readings[name].power_kw or 0.0 for name in meters)
        for box in self._all:
            box.show(readings, grid_kw)
        for device in self._topics:
            device.report()

    def commands(self) -> dict[str, Command | None]:
        """What has been written to each device that takes commands. None is its own control."""
        return {name: command for box in self._all for name, command in box.commands().items()}

    def inject(self, name: str, fault: Fault | None, *, delay_s: float = 1.0) -> None:
        """None ends the fault. It strikes the whole box, such as all of a hybrid inverter."""
        box = self._box(name)
        box.fault, box.delay_s = fault, delay_s

    def change_by_hand(self, name: str, point: str | None = None, value: float | None = None) -> None:
        """Sets one point. Without one, the owner puts the device back on its own control."""
        box = self._box(name)
        if point is not None and value is not None:
            box.set_by_hand(point, value)
        else:
            box.reset(name)

    def _box(self, name: str) -> Box:
        if name not in self.boxes:
            raise InputError(f"there is no virtual device {name!r}; {suggest(name, list(self.boxes))}")
        return self.boxes[name]

    async def _open(self, line: Line, stack: contextlib.AsyncExitStack) -> dict[str, object]:
        """The keys that change in the tables of the line's devices."""
        server = self.servers[line]
        if line.serial:  # a pseudo-terminal has no parity
            return {"serial": await stack.enter_async_context(server.on_terminal()), "parity": "N"}
        if self._move_all or not is_loopback(line.host):
            return {"host": HOST, "port": await stack.enter_async_context(server.on_socket(HOST, 0))}
        try:
            host = HOST if line.host == "localhost" else line.host
            await stack.enter_async_context(server.on_socket(host, line.port))
        except OSError as error:
            raise InputError(f"cannot serve on {line}: {error.strerror}") from error
        return {}
