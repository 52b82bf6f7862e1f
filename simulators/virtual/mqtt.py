"""A box's points as MQTT topics."""

import asyncio
import json
import re
from typing import Any

from drivers.mqtt import payload
from drivers.mqtt.link import Link, Message
from simulators.virtual.box import Box


class TopicDevice:
    """Silent, it says `offline` where it has a topic for that, as its last will would."""

    def __init__(self, box: Box, link: Link) -> None:
        first = box.bindings[0]
        assert first.profile.mqtt is not None
        self.box = box
        self._link = link
        self._texts = first.texts
        self._availability = first.availability
        self._online: bool | None = None
        self._points = {name: point for each in box.bindings for name, point in each.points.items()}
        self._setters: dict[str, list[tuple[str, re.Pattern[str]]]] = {}
        for name, point in self._points.items():
            if point.set_topic:
                templates = filter(None, (point.release_payload, point.set_payload))
                setters = self._setters.setdefault(self._fill(point.set_topic), [])
                setters += [(name, self._pattern(template)) for template in templates]
        for topic in {*self._setters, *(self._fill(each.topic) for each in first.profile.mqtt.ask)}:
            link.subscribe(topic, self._hear)
        link.watch(self._watch)

    def report(self) -> None:
        self.announce(online=self.box.fault != "silence")
        if self.box.fault == "silence":
            return
        documents: dict[str, Any] = {}
        for name, point in self._points.items():
            if point.topic and name in self.box.values:
                raw = round((self.box.values[name] - point.offset) / point.scale, 6)
                text = "unavailable" if self.box.fault == "exception" else payload.word(raw, point.words)
                topic, path = self._fill(point.topic), payload.steps(self._fill(point.path or ""))
                documents[topic] = _placed(documents.get(topic), path, payload.parse(text.encode()))
        for topic, document in documents.items():
            text = document if isinstance(document, str) else json.dumps(document)
            if self.box.fault == "slow":
                asyncio.get_running_loop().call_later(self.box.delay_s, self._link.publish, topic, text)
            else:
                self._link.publish(topic, text)

    def announce(self, *, online: bool) -> None:
        if online != self._online and self._link.connected.is_set():
            self._online = online
            for source in self._availability:
                word = source.online if online or source.bridge else source.offline
                text = json.dumps(_placed(None, payload.steps(source.path), word)) if source.path else word
                self._link.publish(self._fill(source.topic), text, retain=True)

    def _watch(self, connected: bool) -> None:
        self._online = None
        if connected:
            self.report()

    def _hear(self, message: Message) -> None:
        if self.box.fault == "silence":
            return
        text = "".join(message.payload[: payload.LARGEST_BYTES].decode(errors="replace").split())
        for name, pattern in self._setters.get(message.topic, ()):
            point, match = self._points[name], pattern.fullmatch(text)
            if match and self.box.fault != "exception":
                words = {"".join(word.split()): x for word, x in (point.set_words or point.words).items()}
                raw = payload.number(match[1], words) if match.groups() else None
                if raw is not None:
                    self.box.write(name, round(raw * point.scale + point.offset, 9))
                    break
        self.report()

    def _fill(self, template: str) -> str:
        return payload.fill(template, self._texts)

    def _pattern(self, template: str) -> re.Pattern[str]:
        parts = "".join(self._fill(template).split()).split("${value}")
        return re.compile("(.*?)".join(map(re.escape, parts)))


def _placed(document: Any, path: list[str], value: object) -> object:
    if not path:
        return value
    step, rest = path[0], path[1:]
    if re.fullmatch(r"[0-9]{1,2}", step):
        items = document if isinstance(document, list) else []
        items += [None] * (int(step) + 1 - len(items))
        items[int(step)] = _placed(items[int(step)], rest, value)
        return items
    table = document if isinstance(document, dict) else {}
    return table | {step: _placed(table.get(step), rest, value)}
