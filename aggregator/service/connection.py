"""The service's link to the broker."""

import contextlib

import aiomqtt

from drivers.mqtt.link import BrokerSettings, Handler, Link

TOPICS_PER_PACKET = 200


class FleetLink(Link):
    """A link that can stop listening to a topic, so that the broker drops a flood before it is sent here."""

    def __init__(self, settings: BrokerSettings, client_id: str, status_topic: str) -> None:
        super().__init__(settings, client_id, status_topic)
        self._current: aiomqtt.Client | None = None
        self._followed: list[tuple[str, int]] = []

    def follow(self, topic: str, handler: Handler) -> None:
        """`subscribe`, in batches: a large fleet's topics are more than a broker takes in one packet."""
        self._matcher[topic] = [handler]
        self._followed.append((topic, 1))

    async def _serve(self, client: aiomqtt.Client) -> None:
        for first in range(0, len(self._followed), TOPICS_PER_PACKET):
            await client.subscribe(self._followed[first : first + TOPICS_PER_PACKET])
        await super()._serve(client)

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
