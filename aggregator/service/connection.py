"""The service's link to the broker."""

import contextlib

import aiomqtt

from drivers.mqtt.link import Link


class FleetLink(Link):
    """A link that can stop listening to a topic, so that the broker drops a flood before it is sent here."""

    _current: aiomqtt.Client | None = None

    def _client(self) -> aiomqtt.Client:
        self._current = super()._client()
        return self._current

    async def listen(self, topics: list[str], wanted: bool) -> None:
        """A new connection listens to every topic again, so a failure here needs no repair."""
        if self._current is None or not self.connected.is_set():
            return
        with contextlib.suppress(aiomqtt.MqttError):
            if wanted:
                await self._current.subscribe([(topic, 1) for topic in topics])
            else:
                await self._current.unsubscribe(topics)
