"""Keeps one device at its command, and gives it back.

Each step compares what the points should hold with what they were last told and what they read, and
writes the difference. A release is the same step with nothing wanted.
"""

import logging
import math
from dataclasses import dataclass, replace

from drivers.devices import blocking
from drivers.devices.actions import Order, choose
from drivers.devices.binding import Binding
from drivers.devices.health import Health, State
from drivers.devices.history import WINDOW_S, Taken, WriteHistory
from drivers.profiles.formula import Values
from drivers.vocabulary import Command
from drivers.wire import Clock, Wire, WireError

log = logging.getLogger(__name__)

LEASE_S = 60.0
RESPECT_S = 4 * 3600.0
RETRY_S = 900.0
TRIES = 3


@dataclass(slots=True)
class _Told:
    """What a point should read. `since` is when it was first told so without having confirmed it."""

    value: float
    since: float
    written_at: float
    outages: int
    confirmed: bool = False
    failed: bool = False
    tries: int = 0


class Lease:
    def __init__(
        self, binding: Binding, wire: Wire, history: WriteHistory, clock: Clock, poll_s: float
    ) -> None:
        self.binding = binding
        self._wire = wire
        self._history = history
        self._record = history.of(binding.name)
        self._clock = clock
        self._points = binding.written
        self._settle_s = max(binding.profile.settle_s, 2 * poll_s if binding.line else 0.0)
        self._command: Command | None = None
        self._renewed_at: float | None = None
        self._spoken = False
        self._swept = False
        self._held: list[str] = []
        self._told: dict[str, _Told] = {}
        self._unheard: set[str] = set()
        self._fed_at: dict[str, float] = {}
        self._order: Order | None = None
        self._barred = Health()
        self._barred_at = self._barred_s = 0.0
        if self._record.changed_by_hand_at is not None:
            cause = "it was changed by hand, and is left alone for 4 hours"
            self._bar("changed_by_hand", cause, self._record.changed_by_hand_at, RESPECT_S)

    def renew(self, command: Command | None) -> None:
        self._command, self._renewed_at, self._spoken = command, self._clock(), True

    def health(self) -> Health:
        if abs(self._clock() - self._barred_at) < self._barred_s:
            return self._barred
        return Health()

    def unreleased(self) -> list[str]:
        """The points that are not known to be back at rest."""
        if not self._swept:
            return [name for name, point in self._points.items() if point.release]
        return [name for name in self._held if self._points[name].release]

    def has_watchdog(self) -> bool:
        return self._reverts_s({**self.binding.constants, **self._wire.values()}) is not None

    def hurry(self) -> None:
        """Makes the next step repeat what is unconfirmed, however recently it was tried."""
        for told in self._told.values():
            if not told.confirmed:
                told.failed, told.tries = True, 0

    async def step(self, surplus_kw: float | None) -> None:
        now = self._clock()
        if self._renewed_at is None:
            self._renewed_at = now
        expired = abs(now - self._renewed_at) > LEASE_S
        # After a restart the caller may go on with the old command: a release first would cycle the device.
        if not self._wire.reachable or not (self._spoken or expired):
            return
        values = {**self.binding.constants, **self._wire.values()}
        command = None if expired else self._command
        if not self._swept:
            self._sweep(values, now)
        if self._unheard and self._wire.values():  # releases that went out before it was there go again
            for name in sorted(self._unheard - {*self._held}):
                self._held.append(name)
                self._told.pop(name, None)
            self._unheard.clear()
        self._read_back(values, now, commanded=command is not None)
        wanted: dict[str, float] = {}
        command = self._within_blocking_limits(command if self.health().state == "ok" else None, now)
        if command is not None:
            self._order = choose(self.binding, command, surplus_kw, self._order is not None)
            wanted = self._wanted(self._order, values, now) if self._order else {}
        changes = self._changes(wanted, values, now)
        if changes and not self._prepare(changes, values, now):
            wanted, changes = {}, {}
        await self._release([name for name in reversed(self._held) if name not in wanted], values, now)
        await self._hold(wanted, changes, values, now)

    def _within_blocking_limits(self, command: Command | None, now: float) -> Command | None:
        wanted, before = command is not None and command.sg_ready == 1, self._record.blocks
        allowed = blocking.follow(self._record, wanted=wanted, now=now)
        if self._record.blocks is not before:
            self._history.save()
        return replace(command, sg_ready=2) if command and wanted and not allowed else command

    def _sweep(self, values: Values, now: float) -> None:
        """Takes over whatever an earlier run may have left behind."""
        self._swept = True
        for name, point in self._points.items():
            taken = self._record.taken.get(name)
            if taken is not None:
                self._held.append(name)
                known = [each for each in (taken.owner, *taken.ours) if each is not None]
                ours = name not in values or any(self._same(name, values[name], each) for each in known)
                if point.restores and not ours:
                    self._forget(name)  # the owner has set it anew in the meantime
            elif point.release and not point.restores and self._left(name, now) > 0:
                lacking = self.binding.line and point.readable and name not in values
                if not lacking and self.health().state != "changed_by_hand":
                    self._held.append(name)

    def _read_back(self, values: Values, now: float, *, commanded: bool) -> None:
        for name, point in self._points.items():
            seen, told = values.get(name), self._told.get(name)
            if name not in self._held and not (commanded and point.release):
                self._told.pop(name, None)
            elif seen is None or not point.readable:
                continue
            elif told is None:
                self._told[name] = _Told(seen, -math.inf, -math.inf, self._wire.outages, confirmed=True)
            elif self._same(name, seen, told.value):
                told.confirmed, told.failed, told.tries, told.outages = True, False, 0, self._wire.outages
            elif not told.confirmed or abs(now - told.since) < self._settle_s:
                continue
            elif self._lapsed(name, told, values, now):
                del self._told[name]
            else:
                self._respect(name, f"{name} was changed by hand from {told.value:g} to {seen:g}", now)

    def _lapsed(self, name: str, told: _Told, values: Values, now: float) -> bool:
        """Whether the device dropped the value itself: its timer ran out, or it restarted."""
        reverts_s = self._reverts_s(values)
        if name in self._held and reverts_s:
            written_at = max(self._told[each].written_at for each in self._held if each in self._told)
            if abs(now - written_at) >= 0.9 * reverts_s:
                return True
        return self._points[name].volatile and told.outages != self._wire.outages

    def _respect(self, name: str, cause: str, now: float) -> None:
        self._record.changed_by_hand_at = now
        self._bar("changed_by_hand", f"{cause}; it is left alone for 4 hours", now, RESPECT_S)
        self._forget(name)
        self._told.pop(name, None)
        self._history.save()

    def _wanted(self, order: Order, values: Values, now: float) -> dict[str, float]:
        wanted = {}
        inputs = {"cooling": 0.0, **values, **order.variables}
        for name, formula in self.binding.actions[order.action].items():
            point, value = self._points[name], formula(inputs)
            unknown = name not in values and (self.binding.line is not None or point.restores)
            if value is None or (unknown and point.readable):
                if point.optional:
                    continue
                lacking = [each for each in formula.names if each not in inputs] or [name]
                self._bar("not_controllable", f"it does not report {lacking[0]}", now, LEASE_S)
                return {}
            owner = self._owner(name, values)
            if point.only_lower and owner is not None and owner >= 0:
                value = min(value, owner)
            value, step = point.clamp(value), self._step(name)
            wanted[name] = round(round(value / step) * step, 9) if step else value
        return wanted

    def _changes(self, wanted: dict[str, float], values: Values, now: float) -> dict[str, float]:
        changes = {}
        for name, value in wanted.items():
            point, told = self._points[name], self._told.get(name)
            present = told.value if told else values.get(name)
            overdue = told is not None and self._overdue(name, told, values, now)
            if present is not None and not overdue and self._near(name, present, value, values, now):
                continue
            changes[name] = value
            if told and overdue and told.tries >= TRIES:
                self._bar("ignoring_writes", f"it did not take {name} in {TRIES} tries", now, RETRY_S)
                told.tries = 0
            kept_for_release = min(TRIES, (point.budget or 0) // 8 + 1) if point.release else 0
            if self._left(name, now) < 1 + kept_for_release:
                spent = sorted(self._record.spent(name, now))
                wait_s = spent[min(3, len(spent) - 1)] + WINDOW_S - now
                self._bar(
                    "out_of_budget", f"{name} has had its {point.budget} writes for a day", now, wait_s + 1
                )
        return changes

    def _near(self, name: str, present: float, value: float, values: Values, now: float) -> bool:
        """A held value is not adjusted by less than its deadband, which widens while writes are scarce."""
        point = self._points[name]
        rest = self._rest(name, values)
        if name not in self._held or 0 in (present, value) or rest in (present, value):
            return self._same(name, present, value)
        deadband = max(point.deadband, (point.step or 0.0) / 2)
        warming = self.binding.way == "setpoint" and value > present  # thrift must not leave anyone cold
        if point.budget is not None and not warming:
            spent = self._record.spent(name, now)
            hasty = bool(spent) and abs(now - spent[-1]) < WINDOW_S / point.budget
            deadband *= 4 if hasty or len(spent) > point.budget / 2 else 1
        return self._same(name, present, value) or abs(present - value) < deadband

    def _overdue(self, name: str, told: _Told, values: Values, now: float) -> bool:
        return told.failed or (
            not told.confirmed and name in values and abs(now - told.since) >= self._settle_s
        )

    def _prepare(self, changes: dict[str, float], values: Values, now: float) -> bool:
        """Puts on disk what a release after a crash will need. False when the writes must not go out."""
        if self.health().state != "ok":
            return False
        fresh, stored = [], False
        for name, value in changes.items():
            point = self._points[name]
            if point.restores or (point.release and point.budget):
                if name not in self._record.taken:
                    self._record.taken[name] = Taken(owner=self._owner(name, values))
                    fresh += [name] if point.restores else []
                taken = self._record.taken[name]
                taken.ours = [*([values[name]] if name in values else []), *taken.ours[-1:], value]
            stored |= self._spend(name, now) or point.restores
        if stored and not self._history.save() and fresh:
            for name in fresh:
                del self._record.taken[name]
            self._bar("not_controllable", "the owner's setting cannot be saved to disk", now, RETRY_S)
            return False
        return True

    async def _release(self, names: list[str], values: Values, now: float) -> None:
        for name in names:
            rest, told = self._rest(name, values), self._told.get(name)
            if rest is None:
                self._forget(name)
            elif told is None or not self._same(name, told.value, rest):
                await self._write_rest(name, rest, values, now)
            # A Modbus write is acknowledged. A message may reach nobody, as while the device boots.
            elif told.confirmed or (self.binding.line and not told.failed and name not in values):
                self._forget(name)
            elif self._overdue(name, told, values, now):
                pause_s = (
                    0.0 if told.tries < TRIES else LEASE_S if self._points[name].volatile else 4 * RETRY_S
                )
                if abs(now - told.written_at) >= pause_s:
                    await self._write_rest(name, rest, values, now)
                if told.tries >= TRIES and self.health().state == "ok":
                    self._bar("ignoring_writes", f"it does not take the release of {name}", now, RETRY_S)

    async def _write_rest(self, name: str, rest: float, values: Values, now: float) -> None:
        if self._spend(name, now):
            self._history.save()
        if not (self.binding.line or self._points[name].readable or self._wire.values()):
            self._unheard.add(name)
        await self._write(name, rest, values, now)

    async def _hold(
        self, wanted: dict[str, float], changes: dict[str, float], values: Values, now: float
    ) -> None:
        self._held = [name for name in self._held if name not in wanted] + list(wanted)
        changed = False
        for name, value in wanted.items():
            if name in changes:
                changed = True
                if not await self._write(name, value, values, now):
                    return  # what follows may switch on a value that did not arrive
            elif self._keepalive_due(name, values, now, at_once=changed):
                await self._keep_alive(name, values, now)
        for name, point in self._points.items():
            if point.keepalive_released and name not in self._held:
                await self._feed(name, values, now)

    def _keepalive_due(self, name: str, values: Values, now: float, *, at_once: bool) -> bool:
        point, told = self._points[name], self._told.get(name)
        if point.keepalive_s is None or told is None:
            return False
        if self.binding.role.reverts_s and not self._reverts_s(values):
            return False
        if told.confirmed and name in values and not self._same(name, values[name], told.value):
            return False  # it may be the owner's doing
        if told.value == self._rest(name, values) and point.release_payload:
            return False
        return at_once or abs(now - told.written_at) >= point.keepalive_s

    async def _keep_alive(self, name: str, values: Values, now: float) -> None:
        told = self._told[name]
        if self._left(name, now) < 2:
            return
        if self._spend(name, now):
            self._history.save()
        try:
            await self._wire.write(name, told.value, releasing=told.value == self._rest(name, values))
        except WireError as error:
            log.debug("%s: %s", self.binding.name, error)
        else:
            told.written_at = now

    async def _feed(self, name: str, values: Values, now: float) -> None:
        rest = self._rest(name, values)
        if rest is not None and abs(now - self._fed_at.get(name, -math.inf)) >= (
            self._points[name].keepalive_s or 0
        ):
            self._fed_at[name] = now
            await self._write(name, rest, values, now)

    async def _write(self, name: str, value: float, values: Values, now: float) -> bool:
        before = self._told.get(name)
        told = self._told[name] = _Told(value, now, now, self._wire.outages, tries=1)
        if before and not before.confirmed:
            overdue = self._overdue(name, before, values, now)
            told.tries, told.since = before.tries + overdue, now if overdue else before.since
        try:
            await self._wire.write(name, value, releasing=value == self._rest(name, values))
        except WireError as error:
            log.warning("%s: writing %s: %s", self.binding.name, name, error)
            told.failed = True
            return False
        told.confirmed = not self._points[name].readable
        return True

    def _forget(self, name: str) -> None:
        if name in self._held:
            self._held.remove(name)
        if self._record.taken.pop(name, None) is not None:
            self._history.save()

    def _owner(self, name: str, values: Values) -> float | None:
        taken = self._record.taken.get(name)
        return taken.owner if taken else values.get(name)

    def _rest(self, name: str, values: Values) -> float | None:
        point = self._points[name]
        if point.restores:
            return self._record.taken[name].owner if name in self._record.taken else None
        return point.release(values) if point.release else None

    def _reverts_s(self, values: Values) -> float | None:
        return self.binding.role.reverts_s(values) if self.binding.role.reverts_s else None

    def _step(self, name: str) -> float:
        return self._points[name].step or self._wire.resolution(name)

    def _same(self, name: str, one: float, other: float) -> bool:
        return math.isclose(one, other, rel_tol=1e-6, abs_tol=max(self._wire.resolution(name) / 2, 1e-6))

    def _left(self, name: str, now: float) -> float:
        budget = self._points[name].budget
        return math.inf if budget is None else budget - len(self._record.spent(name, now))

    def _spend(self, name: str, now: float) -> bool:
        if (budget := self._points[name].budget) is not None:
            self._record.spend(name, now, budget)
        return budget is not None

    def _bar(self, state: State, cause: str, now: float, for_s: float) -> None:
        if Health(state, cause) != self._barred:
            log.info("%s: %s", self.binding.name, cause)
        self._barred, self._barred_at, self._barred_s = Health(state, cause), now, for_s
