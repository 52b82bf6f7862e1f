"""A Modbus server on loopback or on a pseudo-terminal.

It shares no code with the gateway's client library, and can stay silent or dawdle for one unit of a bus.
"""

import asyncio
import contextlib
import os
import struct
import tty
from collections.abc import AsyncIterator, Callable, Coroutine
from typing import Protocol

from drivers.profiles.format import Table

_READS: dict[int, Table] = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE, NO_SUCH_UNIT = 1, 2, 3, 4, 11
RTU_GAP_S = 0.5


class Condition(Protocol):
    @property
    def fault(self) -> str | None: ...
    @property
    def delay_s(self) -> float: ...


class Memory(Protocol):
    @property
    def box(self) -> Condition: ...
    def has(self, table: Table, address: int) -> bool: ...
    def read(self, table: Table, address: int, count: int) -> list[int] | None: ...
    def write(self, table: Table, address: int, words: list[int]) -> bool: ...


def crc(data: bytes) -> bytes:
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = (value >> 1) ^ 0xA001 if value & 1 else value >> 1
    return value.to_bytes(2, "little")


class ModbusServer:
    """`functions` counts the requests by function code."""

    def __init__(self, units: dict[int, list[Memory]], *, rtu: bool = False) -> None:
        self.functions: dict[int, int] = {}
        self.connections = 0
        self._units = units
        self._rtu = rtu
        self._tasks: set[asyncio.Task[None]] = set()

    @contextlib.asynccontextmanager
    async def on_socket(self, host: str, port: int) -> AsyncIterator[int]:
        """Yields the port."""

        def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            self.connections += 1
            self._start(self._converse(reader, writer.write)).add_done_callback(lambda _: writer.close())

        server = await asyncio.start_server(accept, host, port)
        try:
            yield server.sockets[0].getsockname()[1]
        finally:
            server.close()
            await self._stop()

    @contextlib.asynccontextmanager
    async def on_terminal(self) -> AsyncIterator[str]:
        """Yields the path that a client opens as its serial port."""
        master, slave = os.openpty()
        tty.setraw(slave)
        loop, reader = asyncio.get_running_loop(), asyncio.StreamReader()
        loop.add_reader(master, lambda: reader.feed_data(os.read(master, 4096)))
        self._start(self._converse(reader, lambda data: os.write(master, data)))
        try:
            yield os.ttyname(slave)
        finally:
            loop.remove_reader(master)
            await self._stop()
            os.close(master)
            os.close(slave)

    def _start(self, work: Coroutine[None, None, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def _stop(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _converse(self, reader: asyncio.StreamReader, send: Callable[[bytes], object]) -> None:
        with contextlib.suppress(asyncio.IncompleteReadError, OSError):
            while True:
                if self._rtu:
                    header, frame = b"", await _rtu_frame(reader)
                else:
                    header = await reader.readexactly(6)
                    length = int.from_bytes(header[4:])
                    if not 2 <= length <= 254:
                        return
                    frame = await reader.readexactly(length)
                reply, delay_s = self._answer(frame[0], frame[1:])
                if reply is None:
                    continue
                body = frame[:1] + reply
                data = body + crc(body) if self._rtu else header[:4] + len(body).to_bytes(2) + body
                if delay_s:
                    self._start(_send_late(send, data, delay_s))
                else:
                    send(data)

    def _answer(self, unit: int, request: bytes) -> tuple[bytes | None, float]:
        function = request[0]
        self.functions[function] = self.functions.get(function, 0) + 1
        if unit not in self._units:
            return None if self._rtu else _refusal(function, NO_SUCH_UNIT), 0.0
        table = _READS.get(function, "coil" if function == 5 else "holding")
        address, memories = int.from_bytes(request[1:3]), self._units[unit]
        memory = next((each for each in memories if each.has(table, address)), memories[0])
        if memory.box.fault == "silence":
            return None, 0.0
        if memory.box.fault == "exception":
            return _refusal(function, DEVICE_FAILURE), 0.0
        return _execute(memory, table, request), memory.box.delay_s if memory.box.fault == "slow" else 0.0


async def _send_late(send: Callable[[bytes], object], data: bytes, delay_s: float) -> None:
    await asyncio.sleep(delay_s)
    send(data)


async def _rtu_frame(reader: asyncio.StreamReader) -> bytes:
    """The next frame with a good checksum, without it. A pause in the middle of a frame discards it."""
    while True:
        frame = await reader.readexactly(1)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(RTU_GAP_S):
                frame += await reader.readexactly(7)
                if frame[1] in (15, 16):
                    frame += await reader.readexactly(frame[6] + 1)
            if crc(frame[:-2]) == frame[-2:]:
                return frame[:-2]


def _refusal(function: int, code: int) -> bytes:
    return bytes([function | 0x80, code])


def _execute(memory: Memory, table: Table, request: bytes) -> bytes:
    function = request[0]
    if function not in (*_READS, 5, 6, 16):
        return _refusal(function, ILLEGAL_FUNCTION)
    if len(request) < 5:
        return _refusal(function, ILLEGAL_VALUE)
    address, count = struct.unpack(">HH", request[1:5])
    if function in _READS:
        if not 1 <= count <= 125:
            return _refusal(function, ILLEGAL_VALUE)
        words = memory.read(table, address, count)
        if words is None:
            return _refusal(function, ILLEGAL_ADDRESS)
        data = struct.pack(f">{count}H", *words)
        if function <= 2:
            data = sum(bool(bit) << i for i, bit in enumerate(words)).to_bytes((count + 7) // 8, "little")
        return bytes([function, len(data)]) + data
    words = [count if function == 6 else int(count == 0xFF00)]
    if function == 16:
        if not count or len(request) != 6 + 2 * count:
            return _refusal(function, ILLEGAL_VALUE)
        words = list(struct.unpack(f">{count}H", request[6:]))
    return request[:5] if memory.write(table, address, words) else _refusal(function, ILLEGAL_ADDRESS)
