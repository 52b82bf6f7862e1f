"""Lightweight homes: a constant load that speaks a gateway's messages. Many share one connection."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from aggregator.service.slots import SLOT_S
from controller.messages import (
    ROOT,
    Call,
    Flexibility,
    FlexibilityForecast,
    Hold,
    MeterSlot,
    Payload,
    PowerSlot,
    Profile,
    Rank,
    Reply,
    Status,
    Steering,
    parse,
    topic,
)
from controller.response.flexibility import FORECAST_HOURS
from controller.response.holds import HOLD_MINUTES
from drivers.mqtt.link import BrokerSettings, Link, Message
from drivers.series import HOUR


@dataclass(slots=True)
class _Taken:
    call: Call
    reply: Reply
    until: float
    reported: bool = False

    def change_kw(self, start: float, end: float) -> float:
        """The mean over that span."""
        sign = {"reduce": -1, "increase": 1, "limit": 0}[self.call.kind]
        inside_s = max(min(end, self.until) - max(start, self.call.start), 0)
        return sign * self.reply.committed_kw * inside_s / (end - start)


@dataclass(slots=True)
class LightHome:
    id: str
    base_kw: float = 3.0
    spare_kw: float = 1.0
    """What it can hold in either direction, over all its calls."""
    offer_kw: float | None = None
    """What it says that it can, if that differs."""
    keeps_share: float = 1.0
    """Of what it commits to."""
    stiffness: float = 0.2
    """Its cost of leaving `base_kw`, for each kWh and kW."""
    rank: Rank | None = None
    basic: bool = False
    """It has no `meter`, does not answer steering, and reports only totals."""
    away: bool = False
    taken: dict[str, _Taken] = field(default_factory=dict)
    steering: Steering | None = None

    def committed_change_kw(self, start: float, end: float) -> float:
        return sum(taken.change_kw(start, end) for taken in self.taken.values())

    def power_kw(self, start: float, end: float) -> float:
        return self.base_kw + self.keeps_share * self.committed_change_kw(start, end)

    def answer(self, call: Call) -> Reply:
        if call.id not in self.taken:
            change_kw = self.committed_change_kw(call.start, call.end)
            can_kw = (
                call.power_kw if call.kind == "limit" else min(call.power_kw, self.spare_kw - abs(change_kw))
            )
            status: Status = (
                "accepted" if can_kw == call.power_kw else "partial" if can_kw > 1e-6 else "declined"
            )
            baseline = PowerSlot(start=call.start, end=call.end, power_kw=self.base_kw + change_kw)
            committed_kw = 0.0 if status == "declined" else can_kw
            reply = Reply(id=call.id, status=status, committed_kw=committed_kw, baseline=(baseline,))
            self.taken[call.id] = _Taken(call, reply, call.end)
        return self.taken[call.id].reply

    def profile(self, steering: Steering) -> Profile:
        """It keeps its calls and the sum of its energy, and would like to catch up right after a call."""
        if not steering.slots:
            return Profile(id=steering.id, round=steering.round, slots=())
        seconds, prices, targets_kw, owed_kw = np.array(
            [
                (s.end - s.start, s.price_per_kwh, s.target_kw, self.committed_change_kw(s.start, s.end))
                for s in steering.slots
            ]
        ).T
        free, liked_kw = owed_kw == 0, np.zeros_like(owed_kw)
        for after in np.flatnonzero(~free[:-1] & free[1:])[:1] + 1:
            liked_kw[after] = -(owed_kw @ seconds) / seconds[after]
        pull = self.stiffness * liked_kw + steering.weight * (targets_kw - self.base_kw) - prices
        moved_kw = np.where(free, pull / (self.stiffness + steering.weight), owed_kw)
        moved_kw -= free * (moved_kw @ seconds) / max(free @ seconds, 1)
        moved_kw = np.clip(moved_kw, -self.spare_kw, self.spare_kw)
        slots = tuple(
            PowerSlot(start=slot.start, end=slot.end, power_kw=self.base_kw + change_kw)
            for slot, change_kw in zip(steering.slots, moved_kw.tolist(), strict=True)
        )
        return Profile(id=steering.id, round=steering.round, slots=slots)


@lru_cache(maxsize=16)
def _flexibility(time: float, offer_kw: float, rank: Rank | None) -> bytes:
    """With a forecast as long as a gateway's, so that the service has as much to read."""
    holds = tuple(Hold(minutes=minutes, up_kw=offer_kw, down_kw=offer_kw) for minutes in HOLD_MINUTES)
    forecast = tuple(
        FlexibilityForecast(time=time + hour * HOUR, up_kw=offer_kw, down_kw=offer_kw, holds=holds)
        for hour in range(FORECAST_HOURS + 1)
    )
    offer = Flexibility(time=time, up_kw=offer_kw, down_kw=offer_kw, forecast=forecast, rank=rank)
    return offer.model_dump_json().encode()


class LightHomes:
    """Enter `link.running()` and wait for its connection, then `announce`."""

    def __init__(self, broker: BrokerSettings, homes: Iterable[LightHome], time: float) -> None:
        self.homes = {home.id: home for home in homes}
        self.time = time
        self.link = Link(broker, f"light-{next(iter(self.homes))}")
        self.link.subscribe(f"{ROOT}/+/dr/call", self._hear_call)
        self.link.subscribe(f"{ROOT}/+/dr/steer", self._hear_steering)

    async def announce(self) -> None:
        for home in self.homes.values():
            self.set_status(home.id, online=True)
            self._offer(home)
        await self.link.flush()

    def set_status(self, home: str, *, online: bool) -> None:
        self.homes[home].away = not online
        self.link.publish(topic(home, "status"), "online" if online else "offline", retain=True)

    async def end_slot(self, time: float) -> None:
        """Publishes what a gateway would as the slot that ends at `time` does."""
        self.time, start = time, time - SLOT_S
        for home in self.homes.values():
            if home.away:
                continue
            if not home.basic:
                self._send(
                    home, "meter", MeterSlot(start=start, end=time, power_kw=home.power_kw(start, time))
                )
            for taken in home.taken.values():
                if taken.until <= time and not taken.reported:
                    self._report(home, taken)
            self._offer(home)
        await self.link.flush()

    def _report(self, home: LightHome, taken: _Taken) -> None:
        taken.reported = True
        owed_kwh = taken.reply.committed_kw * max(taken.until - taken.call.start, 0) / HOUR
        totals = {"committed_kwh": owed_kwh, "delivered_kwh": home.keeps_share * owed_kwh}
        self.link.publish(
            topic(home.id, "dr/report"), json.dumps({"id": taken.call.id, **totals, "slots": []})
        )

    def _offer(self, home: LightHome) -> None:
        offer_kw = home.spare_kw if home.offer_kw is None else home.offer_kw
        self.link.publish(
            topic(home.id, "flexibility"), _flexibility(self.time, offer_kw, home.rank), retain=True
        )

    def _send(self, home: LightHome, name: str, message: Payload) -> None:
        self.link.publish(topic(home.id, name), message.model_dump_json())

    def _addressee(self, message: Message) -> LightHome | None:
        home = self.homes.get(message.topic.split("/")[2])
        return None if home is None or home.away else home

    def _hear_call(self, message: Message) -> None:
        if not (home := self._addressee(message)):
            return
        fields = json.loads(message.payload)
        if fields["kind"] != "cancel":
            self._send(home, "dr/reply", home.answer(parse(Call, message.payload)))
        elif taken := home.taken.get(fields["id"]):
            taken.until = min(taken.until, self.time)
            self._send(home, "dr/reply", Reply(id=fields["id"], status="cancelled"))
        else:
            self._send(home, "dr/reply", Reply(id=fields["id"], status="invalid", reason="no such call"))

    def _hear_steering(self, message: Message) -> None:
        if (home := self._addressee(message)) and not home.basic:
            steering = parse(Steering, message.payload)
            home.steering = steering if steering.apply else home.steering
            self._send(home, "dr/profile", home.profile(steering))
