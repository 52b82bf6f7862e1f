import contextlib

import pytest

from aggregator.service.requests import Order
from aggregator.service.service import Service
from aggregator.service.settings import Fleet
from simulators.fleet.light import LightHomes
from simulators.fleet.ticks import FleetTicks

NOON = 1_768_478_400.0  # 2026-01-15 12:00 UTC


class Bench:
    """The real service and lightweight homes on a real broker, in lock step. Times are minutes from noon."""

    def __init__(self, fleet, homes):
        self.fleet = fleet
        self.light = LightHomes(fleet.mqtt, homes, NOON)
        self.homes = self.light.homes
        self.ticks = FleetTicks(self.light.link, "north")
        self.service = None
        self._running = contextlib.AsyncExitStack()

    async def start(self):
        self.service = await self._running.enter_async_context(Service(self.fleet).running())
        await self.service.ready.wait()
        await self.settle()

    async def stop(self):
        self.service = None
        await self._running.aclose()

    async def settle(self):
        await self.ticks.tick(self.light.time)

    async def run_to(self, minute):
        while self.light.time < NOON + 60 * minute:
            await self.light.end_slot(self.light.time + 300)
            if self.service:
                await self.settle()

    def order(self, power_kw, start=10, end=40, id="a", **terms):
        return Order(id=id, power_kw=power_kw, start=NOON + 60 * start, end=NOON + 60 * end, **terms)

    async def call(self, *arguments, **terms):
        return await self.service.call(self.order(*arguments, **terms))

    def status(self, id="a"):
        return next(call for call in self.service.snapshot(detail=True).calls if call.id == id)

    def reduced_kw(self, minute):
        """By the homes' own books, in the slot that starts then; a home that is away gives nothing."""
        start = NOON + 60 * minute
        return {
            home.id: 0 if home.away else home.base_kw - home.power_kw(start, start + 300)
            for home in self.homes.values()
        }


@pytest.fixture
async def bench(broker, tmp_path):
    async with contextlib.AsyncExitStack() as stack:

        async def build(homes, **dispatch):
            fleet = Fleet.model_validate(
                {
                    "fleet": {"id": "north", "homes": [home.id for home in homes], "state_dir": tmp_path},
                    "clock": {"source": "rig"},
                    "mqtt": broker.settings,
                    "dispatch": {
                        "strategy": "proportional",
                        "headroom": 0,
                        "answer_s": 60,
                        "recovery_minutes": 30,
                        **dispatch,
                    },
                }
            )
            made = Bench(fleet, homes)
            await stack.enter_async_context(made.light.link.running())
            await made.light.link.connected.wait()
            await made.light.announce()
            stack.push_async_callback(made.stop)
            await made.start()
            return made

        yield build
