"""The rig's side of a service that runs in lock step."""

import asyncio

from aggregator.service.requests import Tick, fleet_topic
from drivers.mqtt.link import Link

PATIENCE_S = 240.0


class FleetTicks:
    """Make it before the link runs. A tick sent after the homes' messages finds them all read."""

    def __init__(self, link: Link, fleet_id: str) -> None:
        self._link, self._fleet_id = link, fleet_id
        self._done = asyncio.Event()
        link.subscribe(fleet_topic(fleet_id, "rig/done"), lambda _: self._done.set())

    async def tick(self, time: float) -> None:
        """Returns when the service has done all that is due."""
        self._done.clear()
        self._link.publish(fleet_topic(self._fleet_id, "rig/tick"), Tick(time=time).model_dump_json())
        await asyncio.wait_for(self._done.wait(), PATIENCE_S)
