"""Announces the entities, keeps their state fresh, and carries out their commands."""

import asyncio
import contextlib
import json
import logging
from collections import deque
from collections.abc import AsyncIterator
from importlib import metadata

from controller.dashboard.console import Console
from controller.gateway.keeper import Keeper
from controller.home_assistant.commands import wish_of
from controller.home_assistant.entities import Entity, controls, identifier, sensors
from controller.messages import topic
from controller.wishes import WishChange
from drivers.errors import InputError
from drivers.mqtt.link import Message

log = logging.getLogger(__name__)

ROOT = "hearthflex/ha"  # apart from the site's own topics, to which an aggregator may write
STATE_EVERY_S = 10.0
SHORTEST_GAP_S = 0.3
MOST_WAITING = 20
LONGEST_COMMAND = 200


class Bridge:
    """Make it before the daemon runs."""

    def __init__(self, console: Console) -> None:
        self._console, self._link = console, console.daemon.link
        self._settings, self._id = console.site.home_assistant, console.site.site.id
        self._node = f"hearthflex_{identifier(self._id)}"
        self._announced: dict[str, str] = {}
        self._found: set[str] = set()
        self._state = self._last_refusal = ""
        self._commands: deque[tuple[str, str]] = deque(maxlen=MOST_WAITING)
        self._due = asyncio.Event()
        self._origin = {"name": "Hearthflex"}
        with contextlib.suppress(metadata.PackageNotFoundError):
            self._origin["sw_version"] = metadata.version("hearthflex")
        self._link.subscribe(f"{self._settings.discovery_prefix}/status", self._hear_birth)
        self._link.subscribe(self._config_topic("+", "+"), self._hear_config)
        if self._settings.controls:
            self._link.subscribe(f"{ROOT}/{self._id}/set/+", self._hear_command)
        self._link.watch(lambda _: self._announce_again())
        console.watchers.append(self._due.set)

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        task = asyncio.create_task(self._keep_publishing())
        try:
            yield
        finally:
            task.cancel()
            await asyncio.wait([task])

    async def _keep_publishing(self) -> None:
        failed = False
        while True:
            await self._link.connected.wait()
            self._due.clear()
            try:
                while self._commands:
                    await self._obey(*self._commands.popleft())
                await self._publish()
                failed = False
            except Exception as error:  # a fault here must end neither the bridge nor the daemon
                if not (failed or isinstance(error, TimeoutError)):
                    log.exception("Home Assistant could not be brought up to date")
                failed = True
            await asyncio.sleep(SHORTEST_GAP_S)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(STATE_EVERY_S if self._console.daemon.cycled_at else 1.0):
                    await self._due.wait()

    async def _publish(self) -> None:
        view = await self._console.overview()
        entities = [*sensors(view), *(controls(view) if self._settings.controls else ())]
        configs = {self._config_topic(each.component, each.key): self._config(each) for each in entities}
        for gone in (self._found | self._announced.keys()) - configs.keys():
            self._link.publish(gone, "", retain=True)
        for name, config in configs.items():
            if self._announced.get(name) != config:
                self._link.publish(name, config, retain=True)
        self._announced, self._found = configs, set()
        state = json.dumps({each.key: each.value for each in entities if each.component != "button"})
        if state != self._state:
            self._link.publish(f"{ROOT}/{self._id}/state", state, retain=True)
        self._state = state

    def _config(self, entity: Entity) -> str:
        config = {
            "name": entity.name,
            "unique_id": f"{self._node}_{entity.key}",
            "availability_topic": topic(self._id, "status"),
            "device": {"identifiers": [self._node], "name": f"Hearthflex {self._id}", "model": "Gateway"},
            "origin": self._origin,
            **entity.options,
        }
        if entity.component != "button":
            config["state_topic"] = f"{ROOT}/{self._id}/state"
            config["value_template"] = f"{{{{ value_json['{entity.key}'] }}}}"
        if entity.is_control:
            config |= {"command_topic": f"{ROOT}/{self._id}/set/{entity.key}", "qos": 1}
        return json.dumps(config)

    def _config_topic(self, component: str, key: str) -> str:
        return f"{self._settings.discovery_prefix}/{component}/{self._node}/{key}/config"

    async def _obey(self, key: str, text: str) -> None:
        console = self._console
        now = console.daemon.now()

        def change(keeper: Keeper) -> WishChange:
            return wish_of(key, text, keeper.controller.memory.wishes.comfort or console.site.comfort, now)

        self._state = ""  # said again, so that a refused control springs back
        try:
            if key != "opt_out":
                await console.wish(change)
            elif calls := (await console.overview()).open_calls():
                await console.opt_out(calls[0].id)
        except InputError as error:
            if (refusal := f"{key[:40]!r}: {error}") != self._last_refusal:
                log.warning("refused Home Assistant's command %s", refusal)
            self._last_refusal = refusal

    def _announce_again(self) -> None:
        self._announced, self._state = dict.fromkeys(self._announced, ""), ""
        self._due.set()

    def _hear_birth(self, message: Message) -> None:
        if message.payload == b"online":
            self._announce_again()

    def _hear_config(self, message: Message) -> None:
        """The broker still holds the entities of devices that have left the site file."""
        if message.retained and message.payload and message.topic not in self._announced:
            self._found.add(message.topic)
            self._due.set()

    def _hear_command(self, message: Message) -> None:
        # A retained command would be obeyed again at each start.
        if not message.retained and len(message.payload) <= LONGEST_COMMAND:
            self._commands.append(
                (message.topic.rpartition("/")[2], message.payload.decode(errors="replace"))
            )
            self._due.set()
