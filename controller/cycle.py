"""The control cycle: time and readings in, commands out. No socket and no clock.

    freeze the readings -> learn -> plan when due -> follow -> guard

The daemon, the rig, the backtest and the studies all call this one object.
"""

import logging
import operator
from collections import deque
from collections.abc import Callable, Iterable, Set
from dataclasses import replace

from controller.follow import Follower
from controller.grid import GridConnection, signal_of
from controller.guard import Guard
from controller.home import Home
from controller.learning.model import ZoneModel
from controller.memory import Memory
from controller.messages import Call, Cancel, Flexibility, GridLimit, Profile, Reply, Report, Steering
from controller.planner.plan import Plan
from controller.planner.program import SolverError
from controller.planning import Planning
from controller.response.flexibility import FlexibilityGauge
from controller.response.ledger import Ledger
from controller.response.record import CallRecord
from controller.sample import Sample
from controller.sensing.sampler import LONGEST_GAP_S, Sampler
from controller.sensing.sensors import Sensors
from controller.sensing.snapshot import Snapshot
from controller.site import Site
from controller.timekeeping import Timekeeper
from controller.wishes import Wishes
from drivers.series import HOUR, MINUTE, PriceSlot, WeatherPoint
from drivers.vocabulary import Commands, Readings

log = logging.getLogger(__name__)

RefitJob = Callable[[], ZoneModel | None]


class Controller:
    def __init__(
        self,
        site: Site,
        memory: Memory | None = None,
        calls: Iterable[CallRecord] = (),
        refit: Callable[[RefitJob], ZoneModel | None] = operator.call,
        dry_run: bool = False,
    ) -> None:
        """`refit` runs a job of learning. It may instead return None, and `adopt` the result later."""
        self.site, self.memory, self.ledger = site, memory or Memory(), Ledger(calls)
        self.home = Home(site, self.memory)
        self.grid = GridConnection(site, self.memory, self.ledger)
        self.planning = Planning(self.home, self.grid, site.planner.every_minutes * MINUTE)
        self.gauge = FlexibilityGauge(site)
        self.snapshot: Snapshot | None = None
        self.commands: Commands = dict.fromkeys(site.controllable())
        self.idle_reason: str | None = "no readings have arrived yet"
        """Why every device is on its own controls; None while a plan is followed."""
        self._timekeeper = Timekeeper(site, self.memory)
        self._sensors, self._sampler = Sensors(site), Sampler(site)
        self._follower, self._guard = Follower(), Guard(site, self.memory)
        self._refit, self._dry_run = refit, dry_run
        self._samples: deque[Sample] = deque(maxlen=1000)
        self._reports: deque[Report] = deque(maxlen=100)

    def step(self, time: float, readings: Readings, unavailable: Set[str] = frozenset()) -> Commands:
        """`unavailable` names the devices that cannot take a command now."""
        if doubt := self._timekeeper.doubt(time):
            return self.give_up(doubt)
        if time < self.memory.time - HOUR:
            self.home.start_learning()
        last_time = self._timekeeper.advance(time)
        self.snapshot = snapshot = self._sensors.freeze(
            time, readings, unavailable, self._follower.expected_kw
        )

        self._learn(snapshot)
        metered_kw = snapshot.grid_kw if 0 < time - last_time <= LONGEST_GAP_S else None
        self._reports += self.ledger.meter(last_time, time, metered_kw)
        self._keep_promises(snapshot)

        plan = self._current_plan(snapshot)
        wanted = (
            self._follower.follow(plan, self.home, snapshot, self.planning.corridor(snapshot)) if plan else {}
        )
        self.commands = self._guard.check(wanted, snapshot)
        return self.commands

    def give_up(self, reason: str) -> Commands:
        """Releases every device, until a later step succeeds."""
        self.idle_reason, self.snapshot, self.commands = reason, None, dict.fromkeys(self.commands)
        return self.commands

    def _learn(self, snapshot: Snapshot) -> None:
        in_force = dict.fromkeys(self.commands) if self._dry_run else self.commands
        for sample in self._sampler.add(snapshot, in_force, self.home.weather.at):
            self.home.observe(sample)
            self.grid.peak_tariff.observe(sample)
            self._samples.append(sample)
            heating = self.home.heating
            if heating and sample.time % HOUR == 0 and (job := heating.learner.refit_job(sample.time)):
                self.adopt(self._refit(job))

    def _keep_promises(self, snapshot: Snapshot) -> None:
        """The grid operator's contact, the legionella cycle and the owner's boost."""
        self.grid.watch_contacts(snapshot)
        for tank in self.home.tanks:
            self.planning.stale |= tank.track_disinfection(snapshot)
        wishes = self.memory.wishes
        if wishes.boost_until and not (
            snapshot.time < wishes.boost_until and any(tank.wants_boost(snapshot) for tank in self.home.tanks)
        ):
            self.wish(wishes.model_copy(update={"boost_until": None}))

    def _current_plan(self, snapshot: Snapshot) -> Plan | None:
        plan = self.planning.current(snapshot)
        self.idle_reason = None if plan else "no plan could be made"
        if self.memory.wishes.paused and not self.grid.device_limit(snapshot.time):
            self.idle_reason = "the owner has paused control"
        return None if self.idle_reason else plan

    def answer(
        self, call: Call | Cancel, time: float, *, retained: bool = False, lock_step: bool = False
    ) -> Reply:
        """The same id gets the same reply. In `lock_step`, no command changes before the next readings."""
        if isinstance(call, Cancel):
            return self.cancel(call.id, time)
        if known := self.ledger.records.get(call.id):
            return known.reply
        if self.snapshot is None:  # not recorded: the caller may ask again
            return Reply(id=call.id, status="declined", reason=self.idle_reason or "")
        snapshot = replace(self.snapshot, time=max(time, self.snapshot.time))
        refusal = self.ledger.refusal(call, snapshot.time, retained)
        if refusal is None and self._current_plan(snapshot) is None:
            refusal = Reply(id=call.id, status="declined", reason=self.idle_reason or "")
        record = (
            CallRecord(call=call, reply=refusal, received_at=time)
            if refusal
            else self.planning.weigh(call, snapshot, snapshot.interval_s * lock_step)
        )
        self.ledger.add(record)
        self.planning.stale |= record.taken
        return record.reply

    def cancel(self, call_id: str, time: float, reason: str = "") -> Reply:
        self.planning.stale |= call_id in self.ledger.records
        return self.ledger.cancel(call_id, time, reason)

    def steer(self, steering: Steering, time: float) -> Profile:
        if steering.apply:
            self.memory.steering, self.memory.urgent, self.planning.stale = steering, True, True
        profile = Profile(id=steering.id, round=steering.round, slots=())
        if self.snapshot is None or self.memory.wishes.paused or not steering.slots:
            return profile
        snapshot = replace(self.snapshot, time=max(time, self.snapshot.time))
        try:
            slots = self.planning.profile(snapshot, signal_of(steering), steering.slots)
        except SolverError as error:
            log.warning("no answer to the steering %r: %s", steering.id, error)
            return profile
        return profile.model_copy(update={"slots": slots})

    def set_prices(self, slots: Iterable[PriceSlot]) -> bool:
        """True when they are news."""
        self.planning.stale |= (changed := self.home.prices.update(slots))
        return changed

    def set_weather(self, points: Iterable[WeatherPoint]) -> bool:
        self.planning.stale |= (changed := self.home.weather.update(points))
        return changed

    def set_operator_limit(self, limit: GridLimit, time: float) -> None:
        self.grid.set_operator_limit(limit, time)
        self.planning.stale = True

    def wish(self, wishes: Wishes) -> None:
        self.memory.wishes, self.memory.urgent, self.planning.stale = wishes, True, True

    def adopt(self, model: ZoneModel | None) -> None:
        if model and self.home.heating:
            self.home.heating.learner.adopt(model)
            self.memory.zone_model, self.memory.urgent = model, True

    def clock_jumped(self, by_s: float) -> None:
        self._timekeeper.shift(by_s)
        self.planning.stale = True

    def replay(self, samples: Iterable[Sample]) -> None:
        """Learns again from stored samples, after a restart."""
        for sample in samples:
            self.home.observe(sample)

    def flexibility(self) -> Flexibility | None:
        if self.snapshot is None:
            return None
        return self.gauge.measure(self.home, self.snapshot, None if self.idle_reason else self.plan)

    def take_reports(self) -> list[Report]:
        return [self._reports.popleft() for _ in range(len(self._reports))]

    def take_samples(self) -> list[Sample]:
        return [self._samples.popleft() for _ in range(len(self._samples))]

    @property
    def plan(self) -> Plan | None:
        return self.planning.plan

    @property
    def plans(self) -> int:
        return self.planning.plans

    @property
    def failed_plans(self) -> int:
        return self.planning.failed_plans
