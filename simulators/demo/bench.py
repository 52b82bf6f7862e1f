"""A daemon and its virtual home, started together and stopped together."""

import asyncio
import contextlib
import tempfile
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from pathlib import Path

from controller.daemon import Daemon
from controller.messages import Reply, Report, parse, topic
from controller.site import Site
from simulators.broker import LocalBroker
from simulators.plant.home import Home
from simulators.scenarios.news import News
from simulators.virtual.home import PATIENCE_S, VirtualHome
from simulators.virtual.sites import with_virtual_devices


@dataclass(slots=True)
class Heard:
    """What the gateway has said to the aggregator."""

    replies: list[Reply] = field(default_factory=list)
    reports: list[Report] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class Bench:
    daemon: Daemon
    virtual: VirtualHome
    news: News
    heard: Heard

    async def step(self, seconds: float) -> None:
        time = self.virtual.plant.time
        if prices := self.news.prices(time):
            self.virtual.send_prices(prices)
        if weather := self.news.weather(time):
            self.virtual.send_weather(weather)
        await self.virtual.step(seconds)


@contextlib.asynccontextmanager
async def running_bench(site: Site, home: Home, news: News) -> AsyncIterator[Bench]:
    with LocalBroker(embedded=True) as broker, tempfile.TemporaryDirectory() as state_dir:
        place = site.site.model_copy(update={"state_dir": Path(state_dir)})
        wired = with_virtual_devices(site.model_copy(update={"site": place}), broker.settings)
        virtual, heard = VirtualHome(wired, home, move_all=True), Heard()
        virtual.link.subscribe(
            topic(place.id, "dr/reply"), lambda m: heard.replies.append(parse(Reply, m.payload))
        )
        virtual.link.subscribe(
            topic(place.id, "dr/report"), lambda m: heard.reports.append(parse(Report, m.payload))
        )
        async with virtual.running():
            daemon, stop = Daemon(virtual.site), asyncio.Event()
            running = asyncio.create_task(daemon.run(stop))
            online = asyncio.create_task(virtual.gateway_online.wait())
            try:
                await asyncio.wait([running, online], timeout=PATIENCE_S, return_when=asyncio.FIRST_COMPLETED)
                if not online.done():
                    raise OSError("the daemon did not come online")
                virtual.show()
                yield Bench(daemon, virtual, news, heard)
            finally:
                online.cancel()
                stop.set()
                await running
