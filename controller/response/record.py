"""One answered call: its frozen baseline, what it obliges the home to, and what the meter saw of it."""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from controller.messages import Call, Reply, Report, ReportSlot
from controller.planner.obligations import Course, GridBound, PeakCap, Reserve
from controller.sample import SAMPLE_S
from drivers.series import HOUR, MINUTE, Array

SPARE_FROM_S = 15 * MINUTE
SPARE_FIRMNESS = 0.5
NOTICE_FIRMNESS = 3.7  # of the peak before a call: only the commitment itself may break it
CATCH_UP_S = 15 * MINUTE
LIMIT_STEPS = 2.5
LEAD_SHARE = 0.05


class Peak(BaseModel):
    """`power_kw` caps the grid power times the call's sign."""

    start: float
    end: float
    power_kw: float


class CallRecord(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    call: Call
    reply: Reply
    received_at: float
    spare_kw: float = 0.0
    """How far past the commitment the plan prepares to go, for forecast errors and on/off devices."""
    reserve_kwh: float = 0.0
    peaks: list[Peak] = Field(default_factory=list)
    cancelled_at: float | None = None
    cancel_reason: str = ""
    metered: dict[int, tuple[float, float]] = Field(default_factory=dict)
    """The kW-seconds and seconds that the meter gave, by slot."""
    report: Report | None = None
    report_sent: bool = False

    @property
    def taken(self) -> bool:
        return self.reply.status in ("accepted", "partial")

    @property
    def start(self) -> float:
        return self.reply.baseline[0].start if self.reply.baseline else self.call.start

    @property
    def end(self) -> float:
        return self.call.end if self.cancelled_at is None else min(self.call.end, self.cancelled_at)

    @property
    def sign(self) -> float:
        """1 when the grid power must stay low, -1 when it must stay high."""
        return -1.0 if self.call.kind == "increase" else 1.0

    @cached_property
    def baseline(self) -> Course:
        slots = self.reply.baseline
        edges = np.array([*(slot.start for slot in slots), slots[-1].end])
        return Course(edges, np.array([slot.power_kw for slot in slots]))

    @cached_property
    def reference(self) -> Course:
        """The grid power not to be passed: equation 2 of El Geneidy and Howard 2020."""
        if self.call.kind == "limit":
            return Course(self.baseline.edges[[0, -1]], np.array([self.reply.committed_kw]))
        return self.baseline.shifted(-self.sign * self.reply.committed_kw)

    @cached_property
    def _slot_edges(self) -> Array:
        clock = np.arange(self.start // SAMPLE_S + 1, -(-self.call.end // SAMPLE_S)) * SAMPLE_S
        return np.union1d(self.baseline.edges, clock)

    def _aim_kw(self, step_kw: float) -> float:
        """A cap must hold in every slot. Other calls build a small lead, against a late jump in load."""
        if self.call.kind == "limit":
            return LIMIT_STEPS * step_kw
        return step_kw + min(step_kw / 2, LEAD_SHARE) * self.reply.committed_kw

    def reserves(self, time: float) -> list[Reserve]:
        """Once the call runs, its reserve is there to be used."""
        return [Reserve(self.end, self.reserve_kwh)] if self.reserve_kwh and time < self.start else []

    def bounds(self, name: str, time: float, aim_kw: float) -> list[GridBound]:
        if time >= self.end:
            return []
        aim_kw = min(self._aim_kw(aim_kw), self.spare_kw)
        bounds = [GridBound(name, self.sign, self.reference.shifted(-self.sign * aim_kw))]
        later = (time + SPARE_FROM_S) // SAMPLE_S * SAMPLE_S
        if self.spare_kw > aim_kw and later < self.end:
            spare = self.reference.shifted(-self.sign * self.spare_kw).since(later)
            bounds.append(GridBound(f"{name}.spare", self.sign, spare, SPARE_FIRMNESS))
        return bounds

    def peak_caps(self, name: str, time: float) -> list[PeakCap]:
        if self.cancelled_at is not None and self.cancelled_at <= self.start:
            return []
        caps = caps_of(name, self.call, [peak for peak in self.peaks if peak.end > time])
        return [replace(cap, firmness=NOTICE_FIRMNESS) if cap.end <= self.start else cap for cap in caps]

    def hold_kw(self, time: float, aim_kw: float) -> float | None:
        """The grid power to stay inside now, tightened by what the call is behind so far."""
        reference_kw = self.reference.at(time)
        if reference_kw is None or time >= self.end:
            return None
        edges = self._slot_edges
        slot = int(edges.searchsorted(time, "right")) - 1
        owed_kws = {
            number: self.sign * (energy - seconds * (self.reference.at(float(edges[number])) or 0.0))
            for number, (energy, seconds) in self.metered.items()
        }
        behind_kw = owed_kws.get(slot, 0.0) / max(float(edges[slot + 1]) - time, 30.0)
        if self.call.kind != "limit":
            behind_kw = max(behind_kw, sum(owed_kws.values()) / min(max(self.end - time, 30.0), CATCH_UP_S))
        catch_up_kw = min(max(behind_kw, 0.0), max(self.reply.committed_kw, 1.0))
        return reference_kw - self.sign * (self._aim_kw(aim_kw) + catch_up_kw)

    def meter(self, start: float, end: float, grid_kw: float) -> None:
        edges = self._slot_edges
        start, end = max(start, self.start), min(end, self.end)
        for slot in range(max(int(edges.searchsorted(start, "right")) - 1, 0), int(edges.searchsorted(end))):
            if (seconds := min(end, float(edges[slot + 1])) - max(start, float(edges[slot]))) > 0:
                energy, before_s = self.metered.get(slot, (0.0, 0.0))
                self.metered[slot] = energy + grid_kw * seconds, before_s + seconds

    def progress(self, until: float) -> Report:
        """The report, were the call to end at `until`."""
        until, edges = min(until, self.end), self._slot_edges.tolist()
        slots = [
            self._slot(number, start, min(end, until))
            for number, (start, end) in enumerate(pairwise(edges))
            if start < until
        ]
        hours = np.array([(slot.end - slot.start) / HOUR for slot in slots])
        committed_kw = np.array([slot.committed_kw for slot in slots])
        delivered_kw = np.array([slot.delivered_kw for slot in slots])
        short_kwh = float(np.maximum(committed_kw - delivered_kw, 0.0) @ hours)
        return Report(
            id=self.call.id,
            committed_kwh=round(float(committed_kw @ hours), 4),
            delivered_kwh=round(float(delivered_kw @ hours), 4),
            shortfall_kwh=round(short_kwh, 4),
            penalty=round(short_kwh * self.call.penalty_per_kwh, 4),
            slots=tuple(slots),
        )

    def _slot(self, number: int, start: float, end: float) -> ReportSlot:
        baseline_kw, committed_kw = self.baseline.at(start) or 0.0, self.reply.committed_kw
        energy, seconds = self.metered.get(number, (0.0, 0.0))
        power_kw = energy / seconds if seconds >= (end - start) / 3 else None
        if self.call.kind == "limit":
            cap_kw, committed_kw = committed_kw, max(baseline_kw - committed_kw, 0.0)
            delivered_kw = 0.0 if power_kw is None else committed_kw - max(power_kw - cap_kw, 0.0)
        else:
            delivered_kw = 0.0 if power_kw is None else self.sign * (baseline_kw - power_kw)
        return ReportSlot(
            start=start,
            end=end,
            baseline_kw=baseline_kw,
            power_kw=None if power_kw is None else round(power_kw, 4),
            committed_kw=round(committed_kw, 4),
            delivered_kw=round(delivered_kw, 4),
        )


def caps_of(name: str, call: Call, peaks: list[Peak]) -> list[PeakCap]:
    """A peak that the caller has set is as firm as the call."""
    sign = -1.0 if call.kind == "increase" else 1.0
    cost_per_kw = None if call.peak_kw is None else np.inf
    return [
        PeakCap(
            f"{name}.peak{peak.end - call.end:.0f}", peak.start, peak.end, peak.power_kw, cost_per_kw, sign
        )
        for peak in peaks
    ]
