"""The daemon on the system clock, with a home whose readings the test sets, behind real sockets."""

import asyncio
import contextlib
import json
import time
from collections import defaultdict

from controller.messages import topic
from controller.site import Site
from drivers.series import iso
from drivers.vocabulary import Reading
from simulators.broker import LocalBroker
from simulators.virtual.gateway import GatewayProcess
from simulators.virtual.home import VirtualHome
from simulators.virtual.sites import site_text, with_virtual_devices

DEVICES = {
    "meter": {"kind": "meter"},
    "room": {"kind": "thermostat"},
    "heat_pump": {"kind": "heat_pump", "control": "switch", "max_power_kw": 1.0, "min_run_minutes": 60},
    "battery": {"kind": "battery", "capacity_kwh": 60.0, "max_power_kw": 5.0},  # ample at any hour
}


class StillHome:
    """It begins below the frost limit, so that the heat pump is commanded on in any season."""

    def __init__(self):
        self.time, self.room_c, self.history = time.time(), 5.0, []

    def readings(self):
        return {
            "meter": Reading(power_kw=1.5),
            "room": Reading(temperature_c=self.room_c),
            "heat_pump": Reading(power_kw=1.0, outdoor_c=5.0),
            "battery": Reading(power_kw=0.0, soc=0.5),
        }

    def advance(self, commands, seconds):
        self.history.append(commands)


class Live:
    def __init__(self, virtual, broker, gateway):
        self.virtual, self.broker, self.gateway, self.plant = virtual, broker, gateway, virtual.plant
        self.heard = defaultdict(list)
        virtual.link.subscribe(topic("home", "#"), self._hear)

    def _hear(self, message):
        name = message.topic.removeprefix(topic("home", ""))
        own = name in ("state", "plan", "flexibility", "dr/reply", "dr/report", "dr/profile")
        self.heard[name].append(json.loads(message.payload) if own else message.payload)

    async def until(self, condition):
        deadline = time.monotonic() + 120
        while not (found := condition()):
            assert time.monotonic() < deadline, "\n".join(self.gateway.log)
            await asyncio.sleep(0.02)
        return found

    async def start(self, **environment):
        arrivals = self.virtual.arrivals
        self.gateway.start(**environment)
        await self.until(lambda: self.virtual.arrivals > arrivals or not self.gateway.running)
        assert self.gateway.running, "\n".join(self.gateway.log)
        self.heard.clear()

    async def controlling(self):
        await self.until(lambda: self.command("heat_pump") and self.state("battery")["health"] == "ok")

    def command(self, name):
        return self.virtual.devices.commands()[name]

    def state(self, device=None):
        state = self.heard["state"][-1] if self.heard["state"] else defaultdict(lambda: None)
        return state if device is None else (state["devices"] or {}).get(device, {"health": None})

    def logged(self, words):
        return any(words in line for line in list(self.gateway.log))

    async def ask(self, payload):
        count = len(self.heard["dr/reply"])
        self.virtual.publish("dr/call", payload if isinstance(payload, str) else json.dumps(payload))
        await self.until(lambda: len(self.heard["dr/reply"]) > count)
        return self.heard["dr/reply"][count]


def call(call_id, in_s=1800, for_s=900, **changes):
    start = time.time() + in_s
    times = {"start": iso(start), "end": iso(start + for_s)}
    return {"id": call_id, "kind": "reduce", "power_kw": 0.5, **times} | changes


@contextlib.asynccontextmanager
async def live_home(folder, *options, **tables):
    place = {"id": "home", "timezone": "UTC", "latitude": 56, "longitude": 10, "state_dir": folder / "state"}
    site = Site.model_validate(
        {
            "site": place,
            "clock": {"source": "rig"},
            "planner": {"horizon_h": 4},
            "tariff": {"import_per_kwh": 0.25},
            "dashboard": {"enabled": False},
            "devices": {name: each | {"profile": "rig", "poll_s": 0.3} for name, each in DEVICES.items()},
        }
        | tables
    )
    with (
        LocalBroker() as broker,
        GatewayProcess(folder / "site.toml", folder / "state", options) as gateway,
    ):
        clock = site.clock.model_copy(update={"source": "system", "cycle_s": 0.2})
        site = with_virtual_devices(site, broker.settings).model_copy(update={"clock": clock})
        live = Live(virtual := VirtualHome(site, StillHome(), move_all=True), broker, gateway)

        async def keep_stepping():
            while True:
                await virtual.step(0.1)
                await asyncio.sleep(0.1)

        async with virtual.running():
            (folder / "site.toml").write_text(site_text(virtual.site))
            stepping = asyncio.create_task(keep_stepping())
            try:
                yield live
            finally:
                stepping.cancel()
                gateway.kill()
        assert not live.logged("Traceback"), "\n".join(gateway.log)
