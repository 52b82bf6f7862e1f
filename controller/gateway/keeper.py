"""The controller with its store and its messages. Synchronous: the daemon runs it on one worker thread.

Whatever a reply or a command rests on is on the disk before it is handed out.
"""

import logging
import math
from collections.abc import Callable, Mapping, Sequence, Set
from typing import NamedTuple

from controller.cycle import Controller, RefitJob
from controller.gateway import inbox
from controller.gateway.feeds import scheduled_prices
from controller.gateway.views import PlanView, StateView, plan_view, state_view
from controller.learning.model import ZoneModel
from controller.messages import (
    Call,
    Cancel,
    Flexibility,
    GridLimit,
    MeterSlot,
    Payload,
    Reply,
    Steering,
    parse,
)
from controller.planner.plan import Plan
from controller.response.ledger import KEPT_S, MOST_RECORDS
from controller.response.record import CallRecord
from controller.sample import SAMPLE_S, Sample
from controller.site import Site
from controller.store import Store
from controller.wishes import Wishes
from drivers.devices import Health
from drivers.errors import InputError
from drivers.series import DAY, MINUTE, PriceSlot, WeatherPoint
from drivers.vocabulary import Commands, Readings

log = logging.getLogger(__name__)

REPLAYED_S = 28 * DAY
BATCH_S = 30 * MINUTE
RETRY_S = 5 * MINUTE
SHOW_EVERY_S = 30.0
MOST_REFUSALS_LOGGED = 20  # in a minute


class Outgoing(NamedTuple):
    name: str
    payload: str
    retain: bool = False


class Keeper:
    def __init__(
        self, site: Site, refit: Callable[[RefitJob], ZoneModel | None], dry_run: bool = False
    ) -> None:
        self.store = store = Store(site.site.state_dir)
        memory = store.memory()
        self.controller = controller = Controller(
            site, memory, store.calls(memory.time - KEPT_S, MOST_RECORDS), refit, dry_run
        )
        try:
            controller.set_prices(store.prices(memory.time - KEPT_S))
            controller.set_weather(store.weather(memory.time - REPLAYED_S))
            controller.replay(store.samples(memory.time - REPLAYED_S, memory.time))
        except Exception:  # what is stored would fail again at every start
            log.exception("the stored history cannot be used, and is learned anew")
            controller.home.start_learning()
        self.sample_watchers: list[Callable[[Sample], None]] = []
        self.state: StateView | None = None
        self.plan: PlanView | None = None
        self._dry_run = dry_run
        self._rate = inbox.RateLimit()
        self._outgoing: list[Outgoing] = []
        self._shown_plan: Plan | None = None
        self._saved_at, self._shown_at, self._thinned_day = memory.time, -math.inf, memory.time // DAY
        self._priced_day = -math.inf
        self._refusals: set[tuple[str, str]] = set()
        self._refusals_minute = -math.inf
        self._failure = ""

    def close(self) -> None:
        self._save(force=True)
        self.store.close()

    def take_outgoing(self) -> list[Outgoing]:
        outgoing, self._outgoing = self._outgoing, []
        return outgoing

    def cycle(self, time: float, readings: Readings, unavailable: Set[str]) -> Commands:
        controller = self.controller
        try:
            if time // DAY != self._priced_day:
                self._priced_day = time // DAY
                controller.set_prices(scheduled_prices(controller.site, time))
            controller.step(time, readings, unavailable)
            self._failure = ""
        except Exception as error:  # whatever went wrong, the devices must go back to their own controls
            if repr(error) != self._failure:
                log.exception("the control cycle failed")
            self._failure = repr(error)
            controller.give_up("the control cycle failed; see the log")
        for sample in controller.take_samples():
            self.store.add_sample(sample)
            for watcher in self.sample_watchers:
                watcher(sample)
            meter = sample.readings.get(controller.home.meter)
            if meter and meter.power_kw is not None:
                self._send(
                    "meter", MeterSlot(start=sample.time - SAMPLE_S, end=sample.time, power_kw=meter.power_kw)
                )
        self._save()
        return controller.commands

    def show(self, time: float, health: Mapping[str, Health], force: bool = False) -> None:
        """Renews the retained views, after a new plan and otherwise twice a minute."""
        controller, plan = self.controller, self.controller.plan
        self.state = state_view(controller, time, health, self.store.fault, self._dry_run)
        if not (force or plan is not self._shown_plan or abs(time - self._shown_at) >= SHOW_EVERY_S):
            return
        if plan and (force or plan is not self._shown_plan):
            self.plan = plan_view(plan)
            self.store.add_plan(plan.time, self._send("plan", self.plan, retain=True))
        self._shown_plan, self._shown_at = plan, time
        self._send("state", self.state, retain=True)
        flexibility = None if self._dry_run else controller.flexibility()
        self._send("flexibility", flexibility or Flexibility(time=time, up_kw=0.0, down_kw=0.0), retain=True)

    def stand_down(self, time: float) -> None:
        """The retained views must not go on saying that the home is steered, or has flexibility to offer."""
        if self.state:
            self.controller.give_up("the daemon has stopped")
            self.show(time, {}, force=True)

    def needs_readings(self, call: bytes) -> bool:
        """Whether a message on `dr/call` has to be weighed."""
        id_, cancel = inbox.peek(call)
        try:
            inbox.read_call(call, cancel)
        except InputError:
            return False
        return id_ not in self.controller.ledger.records

    def receive(self, name: str, payload: bytes, retained: bool, time: float) -> None:
        """A bad message changes nothing. It is logged, and a bad call is answered."""
        if name == "dr/call":
            self._answer(payload, retained, time)
            return
        known_time = time if self.controller.snapshot else None
        try:
            self._rate.check(name, time)
            if name == "prices":
                self.set_prices(inbox.read_prices(payload, known_time))
            elif name == "weather":
                self.set_weather(inbox.read_weather(payload, known_time))
            elif name == "dr/steer":
                self._steer(parse(Steering, payload), time)
            elif name == "grid/limit":
                limit = parse(GridLimit, payload)
                if retained and limit.power_kw is not None and limit.end is None:
                    raise InputError("a retained limit needs an end, or it would never expire")
                self.controller.set_operator_limit(limit, time)
        except InputError as error:
            self._refused(name, error, time)
        self._save()

    def _steer(self, steering: Steering, time: float) -> None:
        if self._dry_run:  # the aggregator must not count on a home that steers nothing
            steering = steering.model_copy(update={"slots": (), "apply": False})
        self._send("dr/profile", self.controller.steer(steering, time))

    def set_prices(self, slots: Sequence[PriceSlot]) -> None:
        if self.controller.set_prices(slots):
            span = min(slot.start for slot in slots), max(slot.end for slot in slots)
            self.store.add_prices(self.controller.home.prices.slots(span[0] - 1, span[1] + 1))
            self.controller.memory.urgent = True

    def set_weather(self, points: Sequence[WeatherPoint]) -> None:
        if self.controller.set_weather(points):
            self.store.add_weather(points)
            self.controller.memory.urgent = True

    def wish(self, wishes: Wishes, time: float) -> None:
        """A pause ends the open calls, so that the aggregator can ask another home."""
        if wishes.paused:
            for record in self.controller.ledger.open(time):
                self.opt_out(record.call.id, time, "the owner paused control")
        self.controller.wish(wishes)
        self._save()

    def opt_out(self, call_id: str, time: float, reason: str = "the owner opted out") -> None:
        if call_id not in [record.call.id for record in self.controller.ledger.open(time)]:
            raise InputError("no open call has this id")
        reply = self.controller.cancel(call_id, time, reason)
        self._save()
        self._send("dr/reply", reply)

    def unsent_reports(self) -> list[CallRecord]:
        return [
            each for each in self.controller.ledger.records.values() if each.report and not each.report_sent
        ]

    def mark_sent(self, records: Sequence[CallRecord]) -> None:
        for record in records:
            record.report_sent = True
            self.controller.ledger.touch(record)
        self._save()

    def _answer(self, payload: bytes, retained: bool, time: float) -> None:
        ledger = self.controller.ledger
        id_, cancel = inbox.peek(payload)
        known = None if id_ is None else ledger.records.get(id_)
        try:
            if known and not cancel:
                reply = known.reply
            else:
                if not known:
                    self._rate.check("dr/call", time)
                reply = self._decide(inbox.read_call(payload, cancel), retained, time)
        except InputError as error:
            self._refused("dr/call", error, time)
            reply = Reply(id=id_, status="invalid", reason=str(error))
        except Exception:  # the caller must hear that it has to ask another home
            log.exception("weighing the call %r failed", id_)
            reply = Reply(id=id_, status="declined", reason="the call could not be weighed")
        self._send("dr/reply", reply)

    def _decide(self, call: Call | Cancel, retained: bool, time: float) -> Reply:
        controller = self.controller
        if isinstance(call, Call):
            if stored := self.store.call(call.id):
                return stored.reply
            if self._dry_run:
                return Reply(id=call.id, status="declined", reason="this is a dry run: nothing is steered")
        reply = controller.answer(
            call, time, retained=retained, lock_step=self.controller.site.clock.source == "rig"
        )
        log.info("call %r: %s %s", call.id, reply.status, reply.reason)
        if not self._save() and reply.status in ("accepted", "partial"):
            reason = f"the call cannot be stored: {self.store.fault}"
            reply = controller.ledger.withdraw(call.id, reason)
        return reply

    def _save(self, force: bool = False) -> bool:
        memory, calls = self.controller.memory, self.controller.ledger.take_changed()
        self.store.add_calls(calls)
        wait_s = RETRY_S if self.store.fault else BATCH_S
        if not (force or calls or memory.urgent or abs(memory.time - self._saved_at) >= wait_s):
            return True
        # By the last save's time, so that one absurd reading of the clock cannot wipe the history.
        if (day := min(memory.time, self._saved_at) // DAY) != self._thinned_day:
            self._thinned_day = day
            if abs(memory.time - self._saved_at) < DAY:
                self.store.thin(day * DAY)
        memory.urgent, self._saved_at = False, memory.time
        return self.store.commit(memory)

    def _send(self, name: str, message: Payload, retain: bool = False) -> str:
        text = message.model_dump_json(by_alias=True)
        self._outgoing.append(Outgoing(name, text, retain))
        return text

    def _refused(self, name: str, error: InputError, time: float) -> None:
        """A flood must not wear out the card through the log."""
        if time // MINUTE != self._refusals_minute:
            self._refusals_minute, self._refusals = time // MINUTE, set()
        refusal = name, str(error)
        if refusal not in self._refusals and len(self._refusals) < MOST_REFUSALS_LOGGED:
            self._refusals.add(refusal)
            log.warning("refused a message on %s: %r", *refusal)
