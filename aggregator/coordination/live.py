"""The turns over MQTT: a `Steering` on each home's `dr/steer`, and its `Profile` on `dr/profile`."""

import asyncio
import contextlib
import secrets
from collections.abc import AsyncIterator

import numpy as np

from aggregator.coordination.turns import Agreement, Question, insist, negotiate
from aggregator.service.settings import Fleet
from controller.messages import ROOT, Profile, Steering, SteeringSlot, parse, topic
from drivers.errors import InputError
from drivers.mqtt.link import Link, Message
from drivers.series import Array

_HIGHEST_PRICE = 1e4  # the message's limit
_SAME_TIME_S = 1e-3


def slot_edges(start: float, length_s: float, step_s: float) -> Array:
    """From `start`, then on the clock's round times: the slot under way must not be left unsteered."""
    first = (start + 1) // step_s + 1
    return np.append(start, np.arange(first, max(np.ceil((start + length_s) / step_s), first) + 1) * step_s)


def steering_for(home: str, question: Question, edges: Array, id: str, round: int) -> Steering:
    prices = question.price_per_kwh.clip(-_HIGHEST_PRICE, _HIGHEST_PRICE)
    slots = tuple(
        SteeringSlot(start=start, end=end, price_per_kwh=price, target_kw=target_kw)
        for start, end, price, target_kw in np.c_[
            edges[:-1], edges[1:], prices, question.targets_kw[home]
        ].tolist()
    )
    return Steering(id=id, round=round, slots=slots, weight=question.weight, apply=question.apply)


async def coordinate_fleet(
    fleet: Fleet, edges: Array, slope: float, most_sweeps: int, *, apply: bool
) -> tuple[Agreement, dict[str, str]]:
    """The agreement, and for each home that is not part of it, why."""
    gateways, homes = Gateways(fleet, edges), fleet.fleet.homes
    async with gateways.connected():
        agreement = await negotiate(gateways.ask, homes, len(edges) - 1, slope, most_sweeps, apply=apply)
    return agreement, {home: gateways.faults[home] for home in homes if home not in agreement.agreed}


async def release_fleet(fleet: Fleet) -> dict[str, str]:
    """Returns the homes to their tariffs, by a steering without slots. Says why each that did not confirm."""
    gateways, nothing = Gateways(fleet, np.zeros(1)), np.zeros(0)
    async with gateways.connected():
        await insist(
            gateways.ask, Question(nothing, 0.0, dict.fromkeys(fleet.fleet.homes, nothing), apply=True)
        )
    return gateways.faults


class Gateways:
    """Asks one question at a time. `faults` says why each home that failed its last question did."""

    def __init__(self, fleet: Fleet, edges: Array) -> None:
        self.faults: dict[str, str] = {}
        self._fleet, self._edges = fleet, edges
        self._id, self._round = f"day-ahead-{secrets.token_hex(4)}", 0
        self._awaited: set[str] = set()
        self._answers_kw: dict[str, Array] = {}
        self._all_heard = asyncio.Event()
        self._link = Link(fleet.mqtt, f"hearthflex-{self._id}")
        self._link.subscribe(topic("+", "dr/profile"), self._hear)

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        async with self._link.running():
            try:
                await asyncio.wait_for(self._link.connected.wait(), 2 * self._fleet.dispatch.answer_s)
            except TimeoutError:
                broker = self._fleet.mqtt
                raise InputError(
                    f"mqtt: no connection to the broker at {broker.host}:{broker.port}"
                ) from None
            yield

    async def ask(self, question: Question) -> dict[str, Array]:
        self._round += 1
        self._awaited, self._answers_kw = set(question.targets_kw), {}
        self._all_heard.clear()
        if not self._link.connected.is_set():
            await self._wait_for(self._link.connected)
        for home in question.targets_kw:
            steering = steering_for(home, question, self._edges, self._id, self._round)
            sent = self._link.publish(topic(home, "dr/steer"), steering.model_dump_json())
            self.faults[home] = "no answer in time" if sent else "the broker was away"
            await asyncio.sleep(0)  # answers are taken while a large fleet is still being asked
        await self._wait_for(self._all_heard)
        self._awaited = set()
        return self._answers_kw

    async def _wait_for(self, event: asyncio.Event) -> None:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(event.wait(), self._fleet.dispatch.answer_s)

    def _hear(self, message: Message) -> None:
        home = message.topic.removeprefix(f"{ROOT}/").partition("/")[0]
        if home not in self._awaited or message.retained:
            return
        try:
            profile = parse(Profile, message.payload)
            if (profile.id, profile.round) != (self._id, self._round):
                return
            self._answers_kw[home] = self._checked_kw(profile)
            self.faults.pop(home, None)
        except InputError as error:
            self.faults[home] = f"dr/profile: {error}"
        self._awaited.remove(home)
        if not self._awaited:
            self._all_heard.set()

    def _checked_kw(self, profile: Profile) -> Array:
        if len(self._edges) == 1:
            return np.zeros(0)
        if not profile.slots:
            raise InputError("the home cannot plan")
        starts = np.array([slot.start for slot in profile.slots])
        first = int(np.abs(self._edges - starts[0]).argmin())
        asked = self._edges[:-1][first : first + len(starts)]
        if len(asked) != len(starts) or np.abs(starts - asked).max() > _SAME_TIME_S:
            raise InputError("the slots are not those asked for")
        power_kw = np.array([slot.power_kw for slot in profile.slots])
        if (largest_kw := np.abs(power_kw).max()) > self._fleet.fleet.largest_home_kw:
            raise InputError(f"{largest_kw:g} kW is more than fleet.largest_home_kw")
        # A home leaves out the slots that have passed, and those beyond its horizon.
        return np.pad(power_kw, (first, len(self._edges) - 1 - first - len(starts)), "mean")
