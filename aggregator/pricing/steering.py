"""Prices go out to a fleet's gateways, and are remembered: the next day starts from the state they leave."""

import asyncio
import contextlib
import logging
import math
import uuid
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from aggregator.pricing.model import Signal
from aggregator.pricing.saved import SentPrices, check_outputs, load, save
from aggregator.service.settings import Fleet
from controller.messages import PricedSpan, Prices, Profile, Steering, SteeringSlot, parse, topic
from drivers.errors import InputError
from drivers.mqtt.link import Link, Message
from drivers.series import DAY, MINUTE, Array

log = logging.getLogger(__name__)

REMEMBERED_S = 7 * DAY
CONNECT_S = 10.0


@dataclass(frozen=True, slots=True)
class Receipt:
    planned_kw: dict[str, Array]
    """What each home that answered means to draw; NaN where it has no plan."""
    silent: list[str]

    def total_kw(self) -> list[float | None]:
        """Of the homes that have a plan; None for a step that one of those plans does not reach."""
        plans = [plan for plan in self.planned_kw.values() if not np.isnan(plan).all()]
        totals = np.sum(plans, axis=0).tolist() if plans else []
        return [None if math.isnan(total) else total for total in totals]


def last_sent(fleet: Fleet, step_s: float) -> Signal | None:
    """The prices that the fleet was last sent, as means over steps of `step_s`."""
    if not _memory(fleet).exists():
        return None
    sent = load(_memory(fleet), SentPrices)
    fine = np.repeat(sent.prices_per_kwh, sent.step_minutes // 15)
    per_step = round(step_s / (15 * MINUTE))
    prices = fine[: len(fine) // per_step * per_step].reshape(-1, per_step).mean(axis=1)
    return Signal(sent.start, step_s, prices) if len(prices) else None


def _remembered(fleet: Fleet, signal: Signal) -> SentPrices:
    sent, earlier = last_sent(fleet, signal.step_s), np.empty(0)
    if sent and signal.start <= sent.end:
        earlier = sent.until(signal.start)[-round(REMEMBERED_S / signal.step_s) :]
    fields = {
        "start": signal.start - len(earlier) * signal.step_s,
        "step_minutes": round(signal.step_s / MINUTE),
        "prices_per_kwh": [*earlier.tolist(), *signal.prices.tolist()],
    }
    return SentPrices.model_validate(fields)


async def publish(fleet: Fleet, signal: Signal, asked_steps: int, fee_per_kwh: float = 0.0) -> Receipt:
    """Sends the prices to each home, and then asks it for its plan over the first `asked_steps`.

    A gateway does not answer `prices`, so the plan is the receipt. Asking for it changes nothing.
    Export earns `fee_per_kwh` less than import costs.
    """
    spans = list(pairwise(signal.start + step * signal.step_s for step in range(len(signal.prices) + 1)))
    try:
        slots = [
            PricedSpan(start=start, end=end, import_per_kwh=price, export_per_kwh=price - fee_per_kwh)
            for (start, end), price in zip(spans, signal.prices.round(6).tolist(), strict=True)
        ]
    except ValueError as error:
        raise InputError("the prices are outside what gateways take: they must be for one kWh") from error
    with contextlib.suppress(OSError):  # the check names the fault
        fleet.fleet.state_dir.mkdir(parents=True, exist_ok=True)
    check_outputs([_memory(fleet)], [])
    remembered = _remembered(fleet, signal)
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
        save(_memory(fleet), remembered)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(everyone.wait(), fleet.dispatch.answer_s)
    return Receipt(planned_kw, [home for home in fleet.fleet.homes if home not in planned_kw])


def _memory(fleet: Fleet) -> Path:
    return fleet.fleet.state_dir / f"{fleet.fleet.id}-sent-prices.json"
