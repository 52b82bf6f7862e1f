"""The fleet's page. It only shows: calls are made with `hearthflex aggregator call`."""

import asyncio
import contextlib
import logging
import time
from collections import deque
from collections.abc import AsyncIterator
from pathlib import Path

from aiohttp import web

from aggregator.service.service import Service
from aggregator.service.slots import SLOT_S, slot_start
from aggregator.service.status import FleetStatus
from controller.dashboard.prometheus import Metrics
from controller.dashboard.server import json_text, listening, metrics_text, page_app
from controller.messages import Payload, Time
from controller.site.web import PageSettings
from drivers.series import DAY

log = logging.getLogger(__name__)

INDEX = Path(__file__).with_name("static") / "index.html"
MOST_HOMES = 100
BUSY_SHARE = 0.02  # of the service's time, which a look at a large fleet must not take from its calls
SHORTEST_REUSE_S = 0.5


class Moment(Payload):
    time: Time
    power_kw: float | None
    up_kw: float
    down_kw: float


class FleetView(FleetStatus):
    """`homes` are those in trouble and then the most flexible, up to `MOST_HOMES`."""

    trail: tuple[Moment, ...]
    """The fleet in each slot of the last day in which this service ran."""


class _Watch:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._trail: deque[Moment] = deque(maxlen=round(DAY / SLOT_S))
        self._seen: tuple[float, FleetView] | None = None

    def view(self) -> FleetView:
        began = time.monotonic()
        if self._seen is None or began >= self._seen[0]:
            status = self._service.snapshot(detail=True)
            self._note(status)
            homes = sorted(status.homes, key=lambda home: (home.presence == "online", -home.up_kw))
            calls = [call.model_copy(update={"accounts": ()}) for call in status.calls]
            parts = dict(status) | {"homes": homes[:MOST_HOMES], "calls": calls, "trail": tuple(self._trail)}
            view, now = FleetView.model_validate(parts), time.monotonic()
            self._seen = now + max(SHORTEST_REUSE_S, (now - began) / BUSY_SHARE), view
        return self._seen[1]

    async def keep_trail(self) -> None:
        await self._service.ready.wait()
        while True:
            await asyncio.sleep(SLOT_S / 3)
            try:
                self._note(self._service.snapshot())
            except Exception:  # the trail is only for show
                log.exception("the page could not look at the fleet")

    def _note(self, status: FleetStatus) -> None:
        if status.time is None or not self._service.ready.is_set():
            return
        slot = slot_start(status.time)
        while self._trail and self._trail[-1].time >= slot:
            self._trail.pop()
        while self._trail and self._trail[0].time < slot - DAY:
            self._trail.popleft()
        self._trail.append(
            Moment(time=slot, power_kw=status.power_kw, up_kw=status.up_kw, down_kw=status.down_kw)
        )


@contextlib.asynccontextmanager
async def fleet_page(service: Service, settings: PageSettings) -> AsyncIterator[str | None]:
    """Gives the page's address, where it is served."""
    if not settings.enabled:
        yield None
        return
    watch = _Watch(service)

    async def state(_: web.Request) -> web.Response:
        return json_text(watch.view().model_dump_json())

    async def health(_: web.Request) -> web.Response:
        ready = service.ready.is_set()
        return web.json_response({"status": "ok" if ready else "no broker"}, status=200 if ready else 503)

    async def metrics(_: web.Request) -> web.Response:
        return metrics_text(_prometheus(watch.view()).text())

    routes = [web.get("/api/state", state), web.get("/healthz", health), web.get("/metrics", metrics)]
    async with listening(page_app(settings, INDEX, routes), settings) as listener:
        trailing = asyncio.create_task(watch.keep_trail())
        try:
            yield listener.url
        finally:
            trailing.cancel()
            await asyncio.wait([trailing])


def _prometheus(view: FleetView) -> Metrics:
    metrics = Metrics(fleet=view.id)
    metrics.add("fleet_broker_connected", "1 while the MQTT broker answers.", view.connected)
    for presence, count in view.presence.items():
        metrics.add("fleet_homes", "Homes by presence.", count, presence=presence)
    metrics.add("fleet_power_kw", "The meters of the homes that are online.", view.power_kw)
    metrics.add("fleet_up_kw", "How much less the fleet can draw.", view.up_kw)
    metrics.add("fleet_down_kw", "How much more the fleet can draw.", view.down_kw)
    metrics.add("fleet_refused_messages_total", "Bad messages from homes.", view.refused_messages)
    for call in view.calls:
        metrics.add(
            "call_committed_kwh", "What a recent call has promised.", call.committed_kwh, call=call.id
        )
        metrics.add("call_delivered_kwh", "What it has delivered.", call.delivered_kwh, call=call.id)
    return metrics
