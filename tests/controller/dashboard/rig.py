"""A daemon with its page on a real broker, whose readings stay as the test sets them."""

import asyncio
import contextlib
import json

import aiohttp

from controller.daemon import Daemon
from controller.messages import topic
from controller.owner import shown_to_owner
from drivers.mqtt.link import Link
from drivers.series import iso
from tests.controller.bench import HOUR, MONDAY, site_of

NOON = MONDAY + 12 * HOUR
TOKEN = "a-token-of-this-test"


async def until(condition):
    async with asyncio.timeout(120):
        while not (found := condition()):
            await asyncio.sleep(0.02)
    return found


class Rig:
    """Power is dear from noon to 15:00. The room is near its lower bound, and the tank is half full."""

    def __init__(self, broker, folder, **tables):
        tables = {"mqtt": broker.settings, "dashboard": {"port": 0}} | tables
        self.site = site_of("heat_pump", "tank", place={"state_dir": folder}, tables=tables)
        self.time, self.heard, self.url = NOON, {}, None
        self.readings = {
            "meter": {"power_kw": 1.5},
            "room": {"temperature_c": 19.8},
            "heat_pump": {"power_kw": 1.1},
            "tank": {"power_kw": 0.0, "temperature_c": 58.0},
        }
        self.link = Link(broker.settings, "rig")
        self.link.subscribe("#", lambda m: self.heard.setdefault(m.topic, []).append(m.payload.decode()))

    def said(self, name):
        return self.heard.get(topic("home", name), [])

    def send(self, name, message):
        self.link.publish(topic("home", name), json.dumps(message))

    @contextlib.asynccontextmanager
    async def running(self):
        self.heard.clear()
        async with self.link.running(), aiohttp.ClientSession() as self.http:
            await self.link.connected.wait()
            self.daemon, stop = Daemon(self.site, refit=lambda job: None), asyncio.Event()
            async with shown_to_owner(self.daemon) as self.url:
                running = asyncio.create_task(self.daemon.run(stop))
                try:
                    await until(lambda: "online" in self.said("status"))
                    self._send_news()
                    yield self
                finally:
                    stop.set()
                    await running

    def _send_news(self):
        starts = [NOON + hour * HOUR for hour in range(-1, 24)]
        prices = [0.5 if start < NOON + 3 * HOUR else 0.2 for start in starts]
        slots = [
            {"start": iso(start), "end": iso(start + HOUR), "import_per_kwh": price}
            for start, price in zip(starts, prices, strict=True)
        ]
        self.send("prices", {"slots": slots})
        self.send("weather", {"points": [{"time": iso(start), "temperature_c": 2.0} for start in starts]})

    async def tick(self, after_s=10.0):
        """The commands."""
        self.time += after_s
        count = len(self.said("rig/commands"))
        self.send("rig/tick", {"time": iso(self.time), "readings": self.readings})
        await until(lambda: len(self.said("rig/commands")) > count)
        return json.loads(self.said("rig/commands")[-1])["commands"]

    async def call(self, call_id, kind="increase", power_kw=2.0):
        count = len(self.said("dr/reply"))
        span = {"start": iso(self.time), "end": iso(self.time + 2400)}
        self.send("dr/call", {"id": call_id, "kind": kind, "power_kw": power_kw, **span})
        await until(lambda: len(self.said("dr/reply")) > count)
        return json.loads(self.said("dr/reply")[-1])

    async def ask(self, path, body=None, **options):
        """The status and the text."""
        method = "GET" if body is None and "data" not in options else "POST"
        async with self.http.request(method, self.url + path, json=body, **options) as answer:
            return answer.status, await answer.text()

    async def state(self):
        return json.loads((await self.ask("api/state"))[1])
