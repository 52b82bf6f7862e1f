"""A simulated home behind its virtual devices, and the rig that keeps a gateway in step with it."""

import asyncio
import contextlib
import json
import time
import uuid
from collections.abc import AsyncIterator, Iterable
from dataclasses import asdict
from datetime import datetime
from typing import Protocol, Self

from controller.messages import topic
from controller.site import Site
from drivers.connection import RIG_PROFILE
from drivers.errors import InputError
from drivers.mqtt.link import Link, Message
from drivers.series import PriceSlot, WeatherPoint, iso
from drivers.vocabulary import COMMAND_FIELDS, Command, Commands, Readings
from simulators.virtual.devices import VirtualDevices, is_loopback

PATIENCE_S = 120.0


class Plant(Protocol):
    time: float

    def readings(self) -> Readings: ...
    def advance(self, commands: Commands, seconds: float) -> None: ...


class VirtualHome:
    """The plant obeys what was written to the devices. Only those with `profile = "rig"` obey `rig/commands`.

    On the rig's clock, watchdogs count the plant's time; otherwise the wall's, as a client does.
    `site` is the one to give the gateway: once running, it holds the addresses that are served.
    `unanswered` counts the ticks that no gateway answered, and `arrivals` the times that one came online.
    """

    def __init__(
        self, site: Site, plant: Plant, *, move_all: bool = False, sunspec_floats: bool = False, seed: int = 0
    ) -> None:
        if not is_loopback(site.mqtt.host):
            raise InputError(
                f"mqtt.host: virtual devices use a broker on loopback only, not {site.mqtt.host}"
            )
        self.site = site
        self.plant = plant
        self.readings: Readings = {}
        self.unanswered = self.arrivals = 0
        self.clock_error_s = 0.0
        """Added to the time of each tick."""
        self.gateway_online = asyncio.Event()
        self.link = Link(site.mqtt, f"hearthflex-virtual-{uuid.uuid4().hex[:8]}")
        self._lock_step = site.clock.source == "rig"
        clock = (lambda: plant.time) if self._lock_step else time.monotonic
        self.devices = VirtualDevices(
            site.devices, self.link, clock, move_all=move_all, sunspec_floats=sunspec_floats, seed=seed
        )
        self._on_rig = [name for name, device in site.devices.items() if device.profile == RIG_PROFILE]
        self._tick_time = plant.time
        self._answer: asyncio.Future[dict[str, Command | None] | None] | None = None
        self.link.subscribe(topic(site.site.id, "status"), self._hear_status)
        self.link.subscribe(topic(site.site.id, "rig/commands"), self._hear_commands)
        self.link.watch(lambda connected: None if connected else self._lose_gateway())

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[Self]:
        async with self.link.running(), self.devices.running():
            self.site = self.site.model_copy(update={"devices": self.devices.connections})
            try:
                await asyncio.wait_for(self.link.connected.wait(), PATIENCE_S)
            except TimeoutError:
                raise InputError(f"mqtt: no broker answers on port {self.site.mqtt.port}") from None
            self.show()
            yield self

    def publish(self, name: str, payload: str) -> None:
        """On one of the site's topics. It reaches the gateway before the next tick does."""
        self.link.publish(topic(self.site.site.id, name), payload)

    def send_prices(self, slots: Iterable[PriceSlot]) -> None:
        rows = [asdict(slot) | {"start": iso(slot.start), "end": iso(slot.end)} for slot in slots]
        self.publish("prices", json.dumps({"slots": rows}))

    def send_weather(self, points: Iterable[WeatherPoint]) -> None:
        rows = [asdict(point) | {"time": iso(point.time)} for point in points]
        self.publish("weather", json.dumps({"points": rows}))

    def show(self) -> None:
        self.readings = self.plant.readings()
        self.devices.show(self.readings)

    async def step(self, seconds: float) -> Commands:
        """Ticks, waits for a gateway that is online, and advances the plant. Returns what it obeyed."""
        answered = await self._tick() if self._lock_step else {}
        commands = {name: answered.get(name) for name in self._on_rig} | self.devices.commands()
        self.plant.advance(commands, seconds)
        self.show()
        return commands

    async def _tick(self) -> dict[str, Command | None]:
        # The devices' messages went out earlier on the same connection, so they arrive before the tick.
        readings = {name: self.readings[name].to_json() for name in self._on_rig if name in self.readings}
        self._tick_time = self.plant.time + self.clock_error_s
        self.publish("rig/tick", json.dumps({"time": iso(self._tick_time), "readings": readings}))
        answer = None
        if self.gateway_online.is_set():
            self._answer = asyncio.get_running_loop().create_future()
            with contextlib.suppress(TimeoutError):
                answer = await asyncio.wait_for(self._answer, PATIENCE_S)
        else:
            await self.link.flush()
        self.unanswered += answer is None
        return answer or {}

    def _hear_status(self, message: Message) -> None:
        if message.payload == b"online":
            self.arrivals += 1
            self.devices.show(self.readings)  # it has missed the last reports
            self.gateway_online.set()
        else:
            self._lose_gateway()

    def _lose_gateway(self) -> None:
        self.gateway_online.clear()
        self._settle(None)

    def _hear_commands(self, message: Message) -> None:
        with contextlib.suppress(ValueError, KeyError, TypeError, AttributeError):
            answer = json.loads(message.payload)
            if abs(datetime.fromisoformat(answer["time"]).timestamp() - self._tick_time) < 1e-3:
                self._settle(
                    {
                        name: Command(**{key: fields.get(key) for key in COMMAND_FIELDS}) if fields else None
                        for name, fields in answer["commands"].items()
                    }
                )

    def _settle(self, answer: dict[str, Command | None] | None) -> None:
        if self._answer is not None and not self._answer.done():
            self._answer.set_result(answer)
