"""When to plan, what to do when no solver answers, and the trial plans that calls and steering ask for."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controller.grid import Corridor, GridConnection
from controller.home import Home
from controller.messages import Call, PowerSlot, Reply, Span
from controller.planner.obligations import Obligations, Signal
from controller.planner.plan import Plan
from controller.planner.planner import Planner
from controller.planner.program import SolverError
from controller.response.commitment import Doubts, weigh
from controller.response.record import CallRecord
from controller.sample import SAMPLE_S
from controller.sensing.snapshot import Snapshot
from drivers.series import iso

log = logging.getLogger(__name__)


class Planning:
    def __init__(self, home: Home, grid: GridConnection, every_s: float) -> None:
        self._home, self._grid, self._every_s = home, grid, every_s
        self.planner, self._trials = Planner(), Planner()
        self.plan: Plan | None = None
        self.plans = self.failed_plans = 0
        self.stale = False
        """Set when something has arrived that the plan does not know of."""
        self._obligations = Obligations()
        self._made_for: object = None

    def current(self, snapshot: Snapshot) -> Plan | None:
        """A new plan at each interval on the clock, and at once on a change. The last one if that fails."""
        time = snapshot.time
        occasion = time // self._every_s, self._home.steerable(snapshot), self._grid.device_limit(time)
        if self.stale or occasion != self._made_for:
            self.stale, self._made_for = False, occasion
            self._obligations = self._grid.obligations(time, self._aim_kw(snapshot))
            try:
                self.plan = self.planner.plan(self._home.problem(snapshot, self._obligations))
                self.plans += 1
            except SolverError as error:
                log.warning("no new plan: %s", error)
                self.failed_plans += 1
        if self.plan and not self.plan.time - SAMPLE_S <= time < self.plan.horizon.end:
            self.plan = None
        return self.plan

    def corridor(self, snapshot: Snapshot) -> Corridor:
        return self._grid.corridor(snapshot.time, self._aim_kw(snapshot), self._obligations)

    def _aim_kw(self, snapshot: Snapshot) -> float:
        """How far inside a call's bound to aim: by about what the load moves before feedback can answer."""
        return 0.02 + self._home.load.step_kw * math.sqrt(snapshot.interval_s / SAMPLE_S)

    def weigh(self, call: Call, snapshot: Snapshot, delay_s: float) -> CallRecord:
        """The baseline is the present plan, which must exist. No command changes within `delay_s`."""
        baseline, time = self.plan, snapshot.time
        assert baseline is not None
        wilful = frozenset(each.name for each in self._home.appliances if each.control == "setpoint")
        doubts = Doubts(self._home.error_kw, wilful, delay_s)

        def probe(obligations: Obligations) -> Plan:
            return self._trials.plan(self._home.problem(snapshot, obligations, baseline))

        if self._home.meter in snapshot.lost:
            reason = f"the meter cannot be relied on: {snapshot.faults.get(self._home.meter, 'it is silent')}"
        elif call.end > baseline.horizon.end:
            reason = f"the call ends past the horizon, at {iso(baseline.horizon.end)}"
        else:
            try:
                return weigh(call, time, baseline, self._obligations, probe, doubts)
            except SolverError as error:
                reason = f"no plan could be made for it: {error}"
        return CallRecord(
            call=call, reply=Reply(id=call.id, status="declined", reason=reason), received_at=time
        )

    def profile(
        self, snapshot: Snapshot, signal: Signal | None, slots: Sequence[Span]
    ) -> tuple[PowerSlot, ...]:
        """The mean grid power under `signal` in each slot, as far as it lies inside the horizon."""
        obligations = replace(self._grid.obligations(snapshot.time, self._aim_kw(snapshot)), signal=signal)
        plan = self._trials.plan(self._home.problem(snapshot, obligations))
        edges = plan.horizon.edges
        energy = np.append(0.0, np.cumsum(plan.grid_kw * np.diff(edges)))
        spans = np.array([(slot.start, slot.end) for slot in slots]).clip(edges[0], edges[-1])
        energies = np.diff(np.interp(spans, edges, energy))[:, 0]
        return tuple(
            PowerSlot(start=slot.start, end=slot.end, power_kw=round(kws / seconds, 4))
            for slot, kws, seconds in zip(
                slots, energies.tolist(), np.diff(spans)[:, 0].tolist(), strict=True
            )
            if seconds > 0
        )
