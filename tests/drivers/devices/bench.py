"""Devices made of bare registers or bare topics, which know nothing of any profile."""

import asyncio
import contextlib
from types import SimpleNamespace

from pydantic import TypeAdapter

from controller.site import Device
from drivers.devices import Devices
from drivers.mqtt.link import BrokerSettings, Link
from simulators.virtual.modbus import ModbusServer

PLATES = {
    "heat_pump": {"max_power_kw": 3.0},
    "water_heater": {"max_power_kw": 3.0, "volume_l": 200},
    "pump": {"max_power_kw": 3.0, "max_flow_l_s": 5, "area_m2": 10, "low_m": 1, "high_m": 5},
    "battery": {"max_power_kw": 5.0, "capacity_kwh": 10.0},
    "pv": {"peak_kw": 8.0},
}
_DEVICE = TypeAdapter(Device)


def device(kind, profile, **keys):
    return _DEVICE.validate_python({"kind": kind, "profile": profile, **PLATES.get(kind, {}), **keys})


class Clock:
    def __init__(self):
        self.now = 1_700_000_000.0

    def __call__(self):
        return self.now


class Raw:
    """Addresses that are not given read as 0, unless `strict`."""

    def __init__(self, holding=(), inputs=(), strict=False):
        self.tables = {"holding": dict(holding), "input": dict(inputs), "coil": {}, "discrete": {}}
        self.box = SimpleNamespace(fault=None, delay_s=0.0)
        self.strict, self.reads, self.writes, self.after_read = strict, [], [], lambda: None

    def has(self, table, address):
        return True

    def read(self, table, address, count):
        self.reads.append((address, count))
        words = [
            self.tables[table].get(at, None if self.strict else 0) for at in range(address, address + count)
        ]
        self.after_read()
        return None if None in words else words

    def write(self, table, address, words):
        self.writes.append((address, words))
        if self.box.fault != "ignored_writes":
            self.tables[table].update(enumerate(words, address))
        return True

    def take_writes(self):
        writes, self.writes = self.writes, []
        return writes


class Hub(Devices):
    def __init__(self, devices, link=None, clock=None, **options):
        self.clock = clock or Clock()
        super().__init__(devices, link or Link(BrokerSettings(), "unused"), clock=self.clock, **options)

    async def cycle(self, seconds=5, **commands):
        self.clock.now += seconds
        await self.poll()
        await self.write(commands)

    def json(self):
        return {name: reading.to_json() for name, reading in self.readings().items()}


@contextlib.asynccontextmanager
async def served(units, rtu=False):
    """Yields the server, with `address` holding the keys that reach it."""
    server = ModbusServer({number: [memory] for number, memory in units.items()}, rtu=rtu)
    async with server.on_socket("127.0.0.1", 0) as port:
        server.address = {"host": "127.0.0.1", "port": port}
        yield server


@contextlib.asynccontextmanager
async def wired(raw, profile, *, unit=1, writes=None, **tables):
    """A hub on one unit that has been polled once. Each keyword is a kind, with its extra keys."""
    async with served({unit: raw}) as server:
        devices = {kind: device(kind, profile, **server.address, **keys) for kind, keys in tables.items()}
        async with Hub(devices, writes=writes).running(background=False) as hub:
            hub.server, hub.tables = server, devices
            await hub.poll()
            yield hub


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.005)


class Peer:
    """The other end of a broker. `say` and `sync` return when the hub has heard all that was sent."""

    def __init__(self, broker):
        self.link, self.hub_link = Link(broker.settings, "peer"), Link(broker.settings, "hub")
        self.heard, self._echoes = [], asyncio.Queue()
        self.link.subscribe("#", self._hear)
        self.hub_link.subscribe("sync/there", lambda _: self.hub_link.publish("sync/back", ""))

    def _hear(self, message):
        if message.topic == "sync/back":
            self._echoes.put_nowait(None)
        elif message.topic != "sync/there":
            self.heard.append((message.topic, message.payload.decode()))

    async def say(self, messages, retain=False):
        for topic, payload in messages.items():
            self.link.publish(topic, payload, retain=retain)
        await self.sync()

    async def sync(self):
        self.link.publish("sync/there", "")
        await asyncio.wait_for(self._echoes.get(), 60)

    async def take(self, *endings):
        await self.sync()
        heard, self.heard = self.heard, []
        return [(topic, payload) for topic, payload in heard if topic.endswith(endings) and payload]

    async def connected(self):
        await until(lambda: self.link.connected.is_set() and self.hub_link.connected.is_set())


@contextlib.asynccontextmanager
async def on_topics(broker, writes=None, **devices):
    peer = Peer(broker)
    hub = Hub(devices, peer.hub_link, writes=writes)
    async with peer.link.running(), peer.hub_link.running(), hub.running(background=False):
        await peer.connected()
        yield hub, peer
