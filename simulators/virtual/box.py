"""One virtual box, whatever its protocol: its points, its watchdog and its faults."""

import math
import random
from collections import Counter
from collections.abc import Callable
from typing import Literal

from drivers.devices.binding import Binding
from drivers.vocabulary import Command, Readings
from drivers.wire import Clock
from simulators.virtual.inverse import Goal, command_in, points_for

Fault = Literal["silence", "slow", "exception", "frozen", "wild", "ignored_writes"]
_WILD_FACTORS = (-1000.0, -30.0, 30.0, 1000.0)


class Box:
    """`values` holds the points in the profile's units; one that is left out has no value."""

    def __init__(self, bindings: list[Binding], clock: Clock, seed: int) -> None:
        self.bindings = bindings
        self.points = bindings[0].profile.points
        self.fault: Fault | None = None
        self.delay_s = 0.0
        self.writes: Counter[str] = Counter()
        self.resolution: Callable[[str], float] = lambda _: 0.0
        self.changed: Callable[[], None] = lambda: None
        self._clock = clock
        self._random = random.Random(seed)
        self._constants = {key: value for each in bindings for key, value in each.constants.items()}
        roles = bindings[0].profile.roles
        self.writable = {name for role in roles for writes in role.commands.values() for name in writes}
        self.limits = {name: (-math.inf, math.inf) for name in self.points if name not in self.writable}
        commands = [
            formula for each in bindings for writes in each.actions.values() for formula in writes.values()
        ]
        self._consulted = {name for formula in commands for name in formula.names if name in self.limits}
        # An inverter whose commands go by its own meter has one, even where the site reads another.
        self._own_meter = [
            formula
            for role in roles
            if "meter" in role.kinds and not any(each.role is role for each in bindings)
            if (formula := role.readings.get("power_kw")) and self._consulted & {*formula.names}
        ]
        self._start = {}
        for name, point in self.points.items():
            formula = point.initial or (None if point.restores else point.release)
            value = formula(self._constants) if formula else None
            if value is not None or name in self.writable:
                self._start[name] = point.clamp(0.0) if value is None else value
        self.values = dict(self._start)
        self._truth: dict[str, float] = {}
        self._written_at: dict[str, float] = {}

    def show(self, readings: Readings, grid_kw: float) -> None:
        """Makes the points say what the plant's sensors do."""
        goals: list[Goal] = [(formula, grid_kw) for formula in self._own_meter]
        for binding in self.bindings:
            known = readings[binding.owner].to_json() if binding.owner in readings else {}
            if binding.connection.reverse_sign:
                known |= {"power_kw": -known["power_kw"]} if "power_kw" in known else {}
                known |= {"closed": not known["closed"]} if "closed" in known else {}
            goals += [
                (formula, known[name]) for name, formula in binding.role.readings.items() if name in known
            ]
        settings = {n: v for n, v in self.values.items() if n in self.writable or n in self._start}
        shown = dict.fromkeys(self._consulted - settings.keys(), 0.0)
        shown = self._truth = shown | points_for(goals, self._constants | settings, self.limits)
        if self.fault == "frozen":
            return
        if self.fault == "wild":
            shown = {name: (abs(x) + 10) * self._random.choice(_WILD_FACTORS) for name, x in shown.items()}
        self.values = settings | shown
        self.changed()

    def write(self, name: str, value: float) -> None:
        """A write from the wire. It feeds the watchdog of the device that the point belongs to."""
        self.writes[name] += 1
        if self.fault != "ignored_writes":
            self.values[name] = value
            self._written_at |= {each.name: self._clock() for each in self.bindings if name in each.written}
            self.changed()

    def set_by_hand(self, name: str, value: float) -> None:
        self.values[name] = value
        self.changed()

    def reset(self, device: str) -> None:
        written = next(each.written for each in self.bindings if each.name == device)
        self.values |= {name: self._start[name] for name, point in written.items() if point.release}
        self.changed()

    def commands(self) -> dict[str, Command | None]:
        """What each device is doing by its points, after any watchdog that has run out."""
        return {binding.name: self._command(binding) for binding in self.bindings if binding.actions}

    def _command(self, binding: Binding) -> Command | None:
        written = binding.written
        reverts_s = (
            binding.role.reverts_s({**binding.constants, **self.values}) if binding.role.reverts_s else 0
        )
        if reverts_s and self._clock() - self._written_at.get(binding.name, math.inf) > reverts_s:
            del self._written_at[binding.name]
            self.values |= {
                n: self._start[n] for n, point in written.items() if point.release and not point.restores
            }
            self.changed()
        at_rest = all(
            math.isclose(self.values[name], self._start[name], abs_tol=1e-6)
            for name, point in written.items()
            if point.release
        )
        # A target of 0 W looks like a release, and is one only once nobody repeats it.
        fed = reverts_s and binding.name in self._written_at and binding.way == "power"
        if at_rest and not fed:
            return None
        return command_in(binding, {**binding.constants, **self.values, **self._truth}, self.resolution)
