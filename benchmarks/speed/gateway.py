"""The real `hearthflex run` in a process of its own, with the family house's virtual devices on loopback."""

import asyncio
import contextlib
import json
import signal
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from controller.messages import topic
from drivers.series import DAY, iso
from simulators.broker import HOST, LocalBroker, free_port
from simulators.plant.conditions import SLOT_S
from simulators.scenarios.homes import DEFAULT_HOME, HOMES
from simulators.scenarios.inputs import make_inputs
from simulators.scenarios.news import News
from simulators.virtual.home import PATIENCE_S, VirtualHome
from simulators.virtual.sites import site_text, with_virtual_devices

SCENARIO = HOMES[DEFAULT_HOME]


def plant_since(days_ago):
    """The plant and its news, from then until a day from now."""
    start = time.time() // SLOT_S * SLOT_S - days_ago * DAY
    inputs = make_inputs(SCENARIO.site, start, days_ago + 1)
    return SCENARIO.build(inputs.conditions), News(inputs, SCENARIO.site.zone)


@dataclass
class Gateway:
    pid: int
    url: str
    virtual: VirtualHome
    news: News
    heard: dict
    """A queue of arrival times and payloads for each topic."""

    async def step(self, seconds):
        now = self.virtual.plant.time
        if prices := self.news.prices(now):
            self.virtual.send_prices(prices)
        if weather := self.news.weather(now):
            self.virtual.send_weather(weather)
        await self.virtual.step(seconds)

    async def keep_up(self):
        """Brings the plant to the wall clock's time."""
        await self.step(max(time.time() - self.virtual.plant.time, 0.01))

    async def hear(self, name):
        return await asyncio.wait_for(self.heard[name].get(), PATIENCE_S)

    async def call(self, id_, kind, now=None):
        """For half an hour from `now`, or a cancel. Gives the reply and the time of its arrival."""
        span = {} if now is None else {"start": iso(now), "end": iso(now + 1800), "power_kw": 2.0}
        self.virtual.publish("dr/call", json.dumps({"id": id_, "kind": kind, **span}))
        return await self.hear("dr/reply")


@contextlib.asynccontextmanager
async def running_gateway(folder: Path, plant, news, clock):
    with LocalBroker() as broker:
        site, port = with_virtual_devices(SCENARIO.site, broker.settings), free_port()
        changes = {
            "site": site.site.model_copy(update={"state_dir": folder / "state"}),
            "clock": site.clock.model_copy(update={"source": clock}),
            "dashboard": site.dashboard.model_copy(update={"host": HOST, "port": port}),
        }
        virtual = VirtualHome(site.model_copy(update=changes), plant, move_all=True)
        heard = {name: asyncio.Queue() for name in ("dr/reply", "plan")}
        for name, queue in heard.items():
            virtual.link.subscribe(
                topic(site.site.id, name),
                lambda message, to=queue: to.put_nowait((time.perf_counter(), json.loads(message.payload))),
            )
        async with virtual.running():
            site_file, log_file = folder / "site.toml", folder / "log.txt"
            site_file.write_text(site_text(virtual.site), encoding="utf-8")
            with log_file.open("w") as log:
                command = sys.executable, "-m", "hearthflex", "run", site_file
                process = await asyncio.create_subprocess_exec(*command, stderr=log)
            try:
                await asyncio.wait_for(virtual.gateway_online.wait(), PATIENCE_S)
                yield Gateway(process.pid, f"http://{HOST}:{port}", virtual, news, heard)
            except BaseException:
                print(f"The daemon's log:\n{log_file.read_text(encoding='utf-8')}", file=sys.stderr)
                raise
            finally:
                with contextlib.suppress(ProcessLookupError):
                    process.send_signal(signal.SIGTERM)
                await process.wait()
