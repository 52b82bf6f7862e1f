"""Prices go out to a fleet's gateways, and are remembered: the next day starts from the state they leave."""

import asyncio
import contextlib
import logging
import uuid
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aggregator.pricing.saved import SentPrices, load, save
from aggregator.service.settings import Fleet
from controller.messages import PricedSpan, Prices, Profile, Steering, SteeringSlot, parse, topic
from drivers.errors import InputError
from drivers.mqtt.link import Link, Message
from drivers.series import DAY, Array

log = logging.getLogger(__name__)

REMEMBERED_S = 7 * DAY
CONNECT_S = 10.0


@dataclass(frozen=True, slots=True)
class Signal:
    start: float
    step_s: float
    prices_per_kwh: Array

    @property
    def edges(self) -> list[float]:
        return [self.start + step * self.step_s for step in range(len(self.prices_per_kwh) + 1)]


@dataclass(frozen=True, slots=True)
class Receipt:
    planned_kw: dict[str, Array]
    """What each home that answered means to draw; NaN where it has no plan."""
    silent: list[str]


def sent_before(fleet: Fleet, start: float, step_s: float) -> Array:
    """The prices of the steps up to `start`; none unless they reach it without a gap."""
    if not _memory(fleet).exists():
        return np.empty(0)
    sent = load(_memory(fleet), SentPrices)
    sent_step_s = sent.step_minutes * 60.0
    if not sent.start < start <= sent.start + sent_step_s * len(sent.prices_per_kwh):
        return np.empty(0)
    times = start - step_s * np.arange(min(start - sent.start, REMEMBERED_S) // step_s, 0, -1)
    return np.asarray(np.array(sent.prices_per_kwh)[((times - sent.start) // sent_step_s).astype(int)])


def remember(fleet: Fleet, signal: Signal) -> None:
    earlier = sent_before(fleet, signal.start, signal.step_s)
    fields = {
        "start": signal.start - len(earlier) * signal.step_s,
        "step_minutes": round(signal.step_s / 60),
        "prices_per_kwh": [*earlier.tolist(), *signal.prices_per_kwh.tolist()],
    }
    with contextlib.suppress(OSError):  # saving names the fault
        fleet.fleet.state_dir.mkdir(parents=True, exist_ok=True)
    save(_memory(fleet), SentPrices.model_validate(fields))


async def publish(fleet: Fleet, signal: Signal, asked_steps: int, export_per_kwh: float = 0.0) -> Receipt:
    """Sends the prices to each home, and then asks it for its plan over the first `asked_steps`.

    A gateway does not answer `prices`, so the plan is the receipt. Asking for it changes nothing.
    """
    spans = list(zip(signal.edges, signal.edges[1:], strict=False))
    try:
        slots = [
            # Export paid above import would be an offer to trade, which the design knows nothing of.
            PricedSpan(start=start, end=end, import_per_kwh=price, export_per_kwh=min(export_per_kwh, price))
            for (start, end), price in zip(spans, signal.prices_per_kwh.round(6).tolist(), strict=True)
        ]
    except ValueError as error:
        raise InputError("the prices are outside what gateways take: they must be for one kWh") from error
    prices = Prices(slots=tuple(slots)).model_dump_json()
    asked = tuple(SteeringSlot(start=start, end=end) for start, end in spans[:asked_steps])
    question = Steering(id=f"prices-{uuid.uuid4().hex[:12]}", slots=asked)
    homes = {topic(home, "dr/profile"): home for home in fleet.fleet.homes}
    planned_kw: dict[str, Array] = {}
    everyone = asyncio.Event()

    def hear(message: Message) -> None:
        if message.topic not in homes:
            return
        try:
            profile = parse(Profile, message.payload)
        except InputError as error:
            log.warning("%s: %s", message.topic, error)
            return
        if profile.id == question.id:
            by_end = {slot.end: slot.power_kw for slot in profile.slots}
            planned_kw[homes[message.topic]] = np.array([by_end.get(slot.end, np.nan) for slot in asked])
            if len(planned_kw) == len(homes):
                everyone.set()

    link = Link(fleet.mqtt, f"hearthflex-{question.id}")
    link.subscribe(topic("+", "dr/profile"), hear)
    broker = f"mqtt: the broker at {fleet.mqtt.host}:{fleet.mqtt.port}"
    async with link.running():
        try:
            await asyncio.wait_for(link.connected.wait(), CONNECT_S)
        except TimeoutError:
            raise InputError(f"{broker} cannot be reached; no price was sent") from None
        losses: list[bool] = []
        link.watch(losses.append)
        for number, home in enumerate(fleet.fleet.homes, start=1):
            link.publish(topic(home, "prices"), prices)
            link.publish(topic(home, "dr/steer"), question.model_dump_json())
            if number % 500 == 0:
                await link.flush()
        await link.flush()
        if losses:
            raise InputError(f"{broker} went away, and some homes may not have the prices; run this again")
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(everyone.wait(), fleet.dispatch.answer_s)
    return Receipt(planned_kw, [home for home in fleet.fleet.homes if home not in planned_kw])


def _memory(fleet: Fleet) -> Path:
    return fleet.fleet.state_dir / f"{fleet.fleet.id}-sent-prices.json"
