"""The homes' messages: each is checked before it changes anything, and changes only what is its home's."""

import logging
import time
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import Field, model_validator

from aggregator.service.contract import Contract, Leg
from aggregator.service.exchange import Exchange
from aggregator.service.homes import MESSAGES_PER_DROP_OUT, Home
from aggregator.service.offers import Offer
from aggregator.service.requests import Tick
from aggregator.service.slots import SLOT_S, mean_kw
from aggregator.service.state import State
from controller.messages import (
    Flexibility,
    Id,
    MeterSlot,
    Payload,
    Power,
    Profile,
    Reply,
    Report,
    Time,
    parse,
)
from drivers.errors import InputError
from drivers.mqtt.link import Message
from drivers.series import HOUR, MINUTE

log = logging.getLogger(__name__)

LARGEST_MESSAGE_BYTES = 250_000
FURTHEST_AHEAD_S = HOUR


class _BareFlexibility(Payload):
    """Other makers' gateways may give `forecast` and a report's `slots` a shape of their own."""

    time: Time
    up_kw: Power
    down_kw: Power


class _BareReport(Payload):
    id: Id
    delivered_kwh: Annotated[float, Field(ge=-1e7, le=1e7, strict=True)]


class _Reply(Reply):
    @model_validator(mode="before")
    @classmethod
    def _drop_nulls(cls, fields: Any) -> Any:
        if isinstance(fields, dict):
            return {key: value for key, value in fields.items() if value is not None or key == "id"}
        return fields


class Intake:
    """`changed` hears that a home's part in a call may have changed, and `flooded` of a flood."""

    def __init__(
        self, state: State, exchange: Exchange, changed: Callable[[], None], flooded: Callable[[Home], None]
    ) -> None:
        self._state, self._exchange, self._changed, self._flooded = state, exchange, changed, flooded
        self.readers: dict[str, Callable[[Home, bytes], None]] = {
            "status": self._status,
            "flexibility": self._flexibility,
            "meter": self._meter,
            "dr/reply": self._reply,
            "dr/report": self._report,
            "dr/profile": self._profile,
        }
        if state.fleet.clock.source == "homes":
            self.readers["rig/commands"] = self._rig_time

    def hear(self, message: Message) -> None:
        _, _, name, kind = message.topic.split("/", 3)
        home = self._state.homes[name]
        # On a rig, time passes faster than the wall's, and a home earns its allowance by both.
        if not home.admit(len(message.payload), time.monotonic() + (self._state.rig_time or 0)) or home.muted:
            home.refused_messages += 1
            self._flooded(home)
            return
        try:
            if len(message.payload) > LARGEST_MESSAGE_BYTES:
                raise InputError(f"it has {len(message.payload)} bytes; the limit is {LARGEST_MESSAGE_BYTES}")
            self.readers[kind](home, message.payload)
        except InputError as error:
            home.refused_messages += 1
            home.last_fault = f"{kind}: {error}"[:300]
            if home.refused_messages.bit_count() == 1:  # the 1st, 2nd, 4th, ...
                log.warning("%s: refused message %d: %r", home.id, home.refused_messages, home.last_fault)

    def _check(self, *powers_kw: float) -> None:
        largest_kw = self._state.fleet.fleet.largest_home_kw
        if max(map(abs, powers_kw), default=0) > largest_kw:
            raise InputError(f"a power is above the fleet's largest_home_kw of {largest_kw:g}")

    def _status(self, home: Home, payload: bytes) -> None:
        word = payload.strip()
        if word == b"1":  # a Mosquitto bridge says 1 and 0 of itself; the home's own word follows a 1
            return
        if word not in (b"online", b"offline", b"0", b""):
            raise InputError("it is neither online nor offline")
        was, home.online = home.online, word == b"online"
        if home.online:
            self._exchange.resend(home.id)
        elif was:
            home.allowance -= MESSAGES_PER_DROP_OUT
        if was != home.online:
            self._changed()

    def _flexibility(self, home: Home, payload: bytes) -> None:
        try:
            offer = Offer.of(parse(Flexibility, payload))
        except InputError:
            bare = parse(_BareFlexibility, payload)
            offer = Offer(bare.time, max(bare.up_kw, 0), abs(bare.down_kw))
        self._check(offer.largest_kw)
        for contract in self._state.contracts.values():
            if contract.note_comfort(home.id, home.offer or offer, offer):
                self._state.store.note_call(contract)
        home.offer = offer

    def _meter(self, home: Home, payload: bytes) -> None:
        slot, state = parse(MeterSlot, payload), self._state
        self._check(slot.power_kw)
        if slot.end % SLOT_S or slot.end - slot.start > SLOT_S:
            raise InputError("the slot is not one of the clock's 5 minutes")
        if state.has_time and slot.end > state.now + FURTHEST_AHEAD_S:
            raise InputError("the slot lies in the future")
        if slot.end > (home.metered_until or 0):
            if slot.end <= state.metered_until:  # late: the home may have been written off
                self._changed()
            home.metered_until, home.power_kw = slot.end, slot.power_kw
        for contract in state.contracts.values():
            if contract.meter(home.id, slot.end - SLOT_S, slot.power_kw):
                state.store.note_reading(contract, home.id, slot.end - SLOT_S, slot.power_kw)

    def _own_leg(self, home: Home, call: str | None) -> tuple[Contract, Leg] | None:
        """Another id is no fault: a home may have other callers."""
        found = self._state.legs.get(call or "")
        return found if found and found[1].home == home.id else None

    def _reply(self, home: Home, payload: bytes) -> None:
        reply = parse(_Reply, payload)
        if not (found := self._own_leg(home, reply.id)):
            return
        contract, leg = found
        self._check(*(slot.power_kw for slot in reply.baseline))
        taken = reply.status in ("accepted", "partial")
        first, before = leg.status is None, (leg.status, leg.cancelled_at, leg.cancel_heard)
        if first:
            leg.status = reply.status
        if first and taken:
            leg.committed_kw = min(reply.committed_kw, leg.asked_kw)
            # A home that heard of the call late owes nothing for the time before.
            heard = min(min((slot.start for slot in reply.baseline), default=leg.start), self._state.now)
            if leg.start + MINUTE <= heard < leg.end:
                leg.start = heard
            leg.baseline_kw = mean_kw(
                ((s.start, s.end, s.power_kw) for s in reply.baseline), contract.call_edges
            )
        if reply.status == "cancelled" and leg.cancelled_at is None:
            leg.cancelled_at, leg.status = self._state.now, "cancelled"
        leg.cancel_heard |= leg.cancelled_at is not None and not taken
        if leg.cancelled_at is None or leg.cancel_heard:
            self._exchange.heard((home.id, leg.id, 0))
        if before != (leg.status, leg.cancelled_at, leg.cancel_heard):
            self._state.store.note_leg(contract, leg)
            self._changed()

    def _report(self, home: Home, payload: bytes) -> None:
        total = parse(_BareReport, payload)
        found = self._own_leg(home, total.id)
        if not found or found[1].reported_kwh is not None:
            return
        contract, leg = found
        try:
            slots = parse(Report, payload).slots
        except InputError:
            slots = ()
        spans = [(slot.start, slot.end, slot.power_kw) for slot in slots if slot.power_kw is not None]
        self._check(
            *(power_kw for _, _, power_kw in spans), total.delivered_kwh * HOUR / (leg.end - leg.start)
        )
        leg.reported_kwh, leg.reported_kw = total.delivered_kwh, mean_kw(spans, contract.call_edges)
        self._state.store.note_leg(contract, leg)

    def _profile(self, home: Home, payload: bytes) -> None:
        profile = parse(Profile, payload)
        self._exchange.heard((home.id, profile.id, profile.round))
        self._check(*(slot.power_kw for slot in profile.slots))
        if hearer := self._exchange.profile_hearers.get(profile.id):
            hearer(home.id, profile)

    def _rig_time(self, home: Home, payload: bytes) -> None:
        home.rig_time = parse(Tick, payload).time
