"""A profile's points on MQTT topics."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from drivers.connection import Option
from drivers.mqtt import payload
from drivers.mqtt.link import Link, Message
from drivers.profiles.format import MqttSettings, Point
from drivers.wire import Clock, WireError


@dataclass(slots=True)
class _Heard:
    """A retained message has no time: it may be of any age."""

    value: float
    time: float | None
    new: bool = True


class MqttWire:
    def __init__(
        self,
        link: Link,
        settings: MqttSettings,
        points: Mapping[str, Point],
        texts: Mapping[str, Option],
        clock: Clock,
        ask_s: float,
        stale_s: float,
    ) -> None:
        self.outages = 0
        self._link = link
        self._settings = settings
        self._points = points
        self._texts = texts
        self._clock = clock
        self._ask_s = ask_s
        self._stale_s = stale_s
        self._asked_at = -math.inf
        self._heard: dict[str, _Heard] = {}
        self._online: dict[int, bool] = {}
        self._unreadable = ""
        self._sources: dict[str, list[tuple[str, list[str]]]] = {}
        for name, point in points.items():
            for source in point.sources:
                path = payload.steps(self._fill(source.path or ""))
                self._sources.setdefault(self._fill(source.topic), []).append((name, path))
        for topic in self._sources:
            link.subscribe(topic, self._hear)
        for topic in {self._fill(each.topic) for each in settings.availability}:
            link.subscribe(topic, self._hear_availability)
        link.watch(self._watch)

    @property
    def reachable(self) -> bool:
        return self._link.connected.is_set() and all(self._online.values())

    @property
    def fault(self) -> str:
        if not self._link.connected.is_set():
            return "the broker is away"
        for index, online in self._online.items():
            if not online:
                return f"{self._fill(self._settings.availability[index].topic)} says that it is offline"
        topics = " or ".join(list(self._sources)[:2])
        if self._unreadable:
            return f"the message on {self._unreadable} holds no number where one is expected"
        if any(heard.time is None for heard in self._heard.values()):
            return f"there is only a retained message of unknown age on {topics}"
        return f"nothing has come on {topics}" + (f" for {self._stale_s:g} s" if self._heard else "")

    def values(self) -> dict[str, float]:
        if not self.reachable:
            return {}
        vouched = self._settings.reports_on_change and any(
            not self._settings.availability[index].bridge for index in self._online
        )
        now = self._clock()
        fresh = {
            name
            for name, heard in self._heard.items()
            if vouched or (heard.time is not None and abs(now - heard.time) <= self._stale_s)
        }
        # A setting is reported when it changes, so it holds for as long as the device is heard at all.
        return {
            name: heard.value
            for name, heard in self._heard.items()
            if name in fresh or (fresh and self._points[name].set_topic)
        }

    def resolution(self, name: str) -> float:
        return 0.0

    async def poll(self, *, insist: bool = False) -> None:
        now = self._clock()
        # In lock step a message comes before the tick that it belongs to, and so takes that tick's time.
        for heard in self._heard.values():
            if heard.new and heard.time is not None:
                heard.time, heard.new = now, False
        if abs(now - self._asked_at) >= self._ask_s:
            self._ask()

    async def write(self, name: str, value: float, *, releasing: bool) -> None:
        point = self._points[name]
        assert point.set_topic is not None
        text = payload.word((value - point.offset) / point.scale, point.set_words or point.words)
        template = (releasing and point.release_payload) or point.set_payload
        # Never retained: the device would replay the command at each reconnection.
        if not self._link.publish(
            self._fill(point.set_topic), payload.fill(template, {**self._texts, "value": text})
        ):
            raise WireError("the broker is away")

    def _fill(self, template: str) -> str:
        return payload.fill(template, self._texts)

    def _ask(self) -> None:
        self._asked_at = self._clock()
        for question in self._settings.ask:
            self._link.publish(self._fill(question.topic), self._fill(question.payload))

    def _watch(self, connected: bool) -> None:
        if connected:
            self._ask()
        else:
            self.outages += 1
            self._heard.clear()
            self._online.clear()

    def _hear(self, message: Message) -> None:
        document = payload.parse(message.payload)
        understood = False
        for name, path in self._sources[message.topic]:
            found, point, last = payload.pick(document, path), self._points[name], self._heard.get(name)
            if found is payload.ABSENT:
                continue
            value = payload.number(found, point.words)
            understood |= value is not None
            if message.retained and last and last.time is not None:
                continue
            if value is None:
                self._heard.pop(name, None)
            else:
                time = None if message.retained else self._clock()
                self._heard[name] = _Heard(round(value * point.scale + point.offset, 9), time)
        self._unreadable = "" if understood or self._heard else message.topic

    def _hear_availability(self, message: Message) -> None:
        document = payload.parse(message.payload)
        for index, source in enumerate(self._settings.availability):
            if self._fill(source.topic) != message.topic:
                continue
            found = payload.pick(document, payload.steps(source.path) if isinstance(document, dict) else [])
            state = payload.number(found, {source.online: 1.0, source.offline: 0.0})
            if state is None:
                self._online.pop(index, None)
                continue
            was_online, self._online[index] = self._online.get(index), bool(state)
            self.outages += not message.retained and was_online != bool(state)
            if not state:
                self._heard.clear()
            elif was_online is False:
                self._ask()
