"""Real gateway daemons, each on a plant of its own, driven in lock step over a broker."""

import asyncio
import contextlib
import json
from collections.abc import AsyncIterator
from dataclasses import asdict
from pathlib import Path

from controller.daemon import Daemon
from controller.messages import topic
from controller.site.file import PlannerSettings
from drivers.mqtt.link import BrokerSettings, Link, Message
from drivers.series import iso
from drivers.vocabulary import Command
from simulators.fleet.ticks import PATIENCE_S
from simulators.scenarios.inputs import Inputs
from simulators.scenarios.news import News
from simulators.scenarios.scenario import Scenario
from simulators.scenarios.score import Ledger

# Thirty gateways share one processor here, so each plans less often and less far than it would at home.
PLANNER = PlannerSettings(horizon_h=18, every_minutes=15)


class Gateway:
    """Make it before the rig's `link` runs."""

    def __init__(
        self, scenario: Scenario, inputs: Inputs, seed: int, link: Link, broker: BrokerSettings, folder: Path
    ) -> None:
        self.id = scenario.site.site.id
        place = scenario.site.site.model_copy(update={"state_dir": folder / self.id})
        changes = {"site": place, "mqtt": broker, "planner": PLANNER}
        self.site = scenario.site.model_copy(update=changes)
        self.plant = scenario.build(inputs.conditions, seed)
        self.ledger = Ledger(self.plant, self.site, inputs.prices)
        self.hung = False
        """It gets no more ticks: it sends no meter and no last will, and its devices run on their own."""
        self._news, self._link = News(inputs, self.site.zone), link
        self._online = asyncio.Event()
        self._answers: asyncio.Queue[Message] = asyncio.Queue()
        self._commands: dict[str, Command | None] = {}
        link.subscribe(topic(self.id, "status"), lambda _: self._online.set())
        link.subscribe(topic(self.id, "rig/commands"), self._answers.put_nowait)

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        stop = asyncio.Event()
        daemon = asyncio.create_task(Daemon(self.site, refit=lambda job: None).run(stop))
        online = asyncio.create_task(self._online.wait())
        try:
            await asyncio.wait([daemon, online], timeout=PATIENCE_S, return_when=asyncio.FIRST_COMPLETED)
            if not online.done():
                raise OSError(f"the daemon of {self.id} did not come online")
            yield
        finally:
            online.cancel()
            stop.set()
            await daemon

    async def tick(self) -> None:
        """Shows the gateway its plant, and waits for its commands."""
        if self.hung:
            self._commands = {}
            return
        time = self.plant.time
        if prices := self._news.prices(time):
            self._send(
                "prices", slots=[asdict(p) | {"start": iso(p.start), "end": iso(p.end)} for p in prices]
            )
        if weather := self._news.weather(time):
            self._send("weather", points=[asdict(point) | {"time": iso(point.time)} for point in weather])
        readings = {name: asdict(reading) for name, reading in self.plant.readings().items()}
        self._send("rig/tick", time=iso(time), readings=readings)
        answer = json.loads((await asyncio.wait_for(self._answers.get(), PATIENCE_S)).payload)
        self._commands = {name: each and Command(**each) for name, each in answer["commands"].items()}

    @property
    def drawn_kwh(self) -> float:
        """Since the start, by the plant's own books."""
        return self.plant.imported_kwh - self.plant.exported_kwh

    def advance(self, seconds: float) -> None:
        self.plant.advance(self._commands, seconds)
        self.ledger.record()

    def _send(self, name: str, **fields: object) -> None:
        self._link.publish(topic(self.id, name), json.dumps(fields))
