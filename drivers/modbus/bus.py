"""One Modbus connection, shared by the units behind it. The gateway's only use of pymodbus is here."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from drivers.profiles.format import ModbusSettings, Table
from drivers.wire import WireError

if TYPE_CHECKING:
    from pymodbus.client import ModbusBaseClient
    from pymodbus.pdu import ModbusPDU

TCP_TIMEOUT_S = 3.0
SERIAL_TIMEOUT_S = 1.0
GRACE_S = 0.25
_GATEWAY_CODES = (10, 11)
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    6: "device busy",
}


class Refused(WireError):
    """The device answered with a Modbus exception."""

    def __init__(self, code: int) -> None:
        super().__init__(f"it answers with Modbus exception {code} ({_EXCEPTIONS.get(code, 'unknown')})")
        self.no_such_register = code in (1, 2, 3)


@dataclass(frozen=True, slots=True)
class Line:
    host: str = ""
    port: int = 0
    serial: str = ""
    rtu: bool = False
    baud: int = 0
    parity: str = "N"
    stop_bits: int = 1

    def __str__(self) -> str:
        return self.serial or f"{self.host}:{self.port}"


@dataclass(slots=True)
class Unit:
    """One address on a bus."""

    bus: "Bus"
    number: int
    settings: ModbusSettings
    timeout_s: float
    silent: bool = False

    async def read(self, table: Table, address: int, count: int) -> list[int]:
        def send(client: "ModbusBaseClient") -> Awaitable["ModbusPDU"]:
            function = {
                "holding": client.read_holding_registers,
                "input": client.read_input_registers,
                "coil": client.read_coils,
                "discrete": client.read_discrete_inputs,
            }[table]
            return function(address, count=count, device_id=self.number)

        reply = await self.bus.request(self, send)
        words = reply.registers if table in ("holding", "input") else [int(b) for b in reply.bits[:count]]
        if len(words) != count:
            raise WireError(f"it sent {len(words)} registers where {count} were asked for")
        return list(words)

    async def write(self, table: Table, address: int, words: list[int]) -> None:
        def send(client: "ModbusBaseClient") -> Awaitable["ModbusPDU"]:
            if table == "coil":
                return client.write_coil(address, bool(words[0]), device_id=self.number)
            if len(words) == 1 and self.settings.write_function == 6:
                return client.write_register(address, words[0], device_id=self.number)
            return client.write_registers(address, words, device_id=self.number)

        await self.bus.request(self, send)


class Bus:
    """One request at a time. A unit that was silent goes last, and gives way after `GRACE_S`."""

    def __init__(self, line: Line) -> None:
        self.line = line
        self.requests = 0
        self.connections = 0
        self._units: list[Unit] = []
        self._client: ModbusBaseClient | None = None
        self._lock = asyncio.Lock()
        self._queued = 0
        self._probe: tuple[asyncio.Timeout, float] | None = None

    def unit(self, number: int, settings: ModbusSettings, timeout_s: float | None = None) -> Unit:
        default_s = SERIAL_TIMEOUT_S if self.line.serial else TCP_TIMEOUT_S
        self._units.append(Unit(self, number, settings, timeout_s or settings.timeout_s or default_s))
        return self._units[-1]

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
            self._client = None

    async def request(
        self, unit: Unit, send: Callable[["ModbusBaseClient"], Awaitable["ModbusPDU"]]
    ) -> "ModbusPDU":
        urgent = not unit.silent
        if urgent and self._probe and not self._probe[0].expired():
            deadline, give_way_at = self._probe
            deadline.reschedule(min(give_way_at, deadline.when() or give_way_at))
        if not urgent:
            await asyncio.sleep(0)
            while self._queued or self._lock.locked():
                await asyncio.sleep(0.01)
        self._queued += urgent
        try:
            async with self._lock:
                reply = await self._exchange(unit, send)
        finally:
            self._queued -= urgent
        unit.silent = reply.isError() and reply.exception_code in _GATEWAY_CODES
        if unit.silent:
            raise WireError(f"the gateway {self.line} gets no answer from unit {unit.number}")
        if reply.isError():
            raise Refused(reply.exception_code)
        return reply

    async def _exchange(
        self, unit: Unit, send: Callable[["ModbusBaseClient"], Awaitable["ModbusPDU"]]
    ) -> "ModbusPDU":
        from pymodbus import ModbusException

        client = await self._connected(unit)
        if unit.settings.pause_s:
            await asyncio.sleep(unit.settings.pause_s)
        self.requests += 1
        try:
            async with asyncio.timeout(unit.timeout_s) as deadline:
                if unit.silent:
                    self._probe = deadline, asyncio.get_running_loop().time() + GRACE_S
                    if self._queued:
                        deadline.reschedule(self._probe[1])
                return await send(client)
        except (TimeoutError, ModbusException, OSError):
            unit.silent = True
            # With nobody left answering, the socket may be half open.
            if all(each.silent for each in self._units):
                self.close()
            raise WireError(f"no answer from unit {unit.number} at {self.line}") from None
        finally:
            self._probe = None

    async def _connected(self, unit: Unit) -> "ModbusBaseClient":
        if self._client is None or not self._client.connected:
            self.close()
            client = self._client = self._new_client()
            try:
                connected = await client.connect()
            except (OSError, ValueError):
                connected = False
            if not connected:
                self.close()
                raise WireError(f"cannot {'open' if self.line.serial else 'connect to'} {self.line}")
            self.connections += 1
            await asyncio.sleep(unit.settings.connect_pause_s)
            return client
        return self._client

    def _new_client(self) -> "ModbusBaseClient":
        from pymodbus import FramerType
        from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient

        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # the hub's health names each fault once
        line, timeout_s = self.line, max(unit.timeout_s for unit in self._units)
        # No retries: a slow write would be sent again.
        if line.serial:
            return AsyncModbusSerialClient(
                line.serial,
                baudrate=line.baud,
                parity=line.parity,
                stopbits=line.stop_bits,
                timeout=timeout_s,
                retries=0,
                reconnect_delay=0,
            )
        framer = FramerType.RTU if line.rtu else FramerType.SOCKET
        return AsyncModbusTcpClient(
            line.host, port=line.port, framer=framer, timeout=timeout_s, retries=0, reconnect_delay=0
        )
