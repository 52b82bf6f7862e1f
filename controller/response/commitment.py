"""Weighs a call: freezes its baseline, and finds what the home can hold throughout inside its bounds."""

import math
from collections.abc import Callable, Set
from dataclasses import dataclass, replace

import numpy as np

from controller.messages import Call, PowerSlot, Reply
from controller.planner.assets.grid import PROBE_REWARD_KWH
from controller.planner.obligations import Course, GridBound, Obligations, Reserve
from controller.planner.plan import BatterySchedule, LoadSchedule, Plan
from controller.response.record import SPARE_FIRMNESS, CallRecord, Peak, caps_of
from controller.response.swing import loads_swing_kw, swing_kw
from drivers.series import HOUR, Array

REBOUND_S = 2 * HOUR
LATE_REBOUND_S = 6 * HOUR
SMALLEST_KW = 0.05
SHORTFALL_SHARE = 0.02  # of the commitment: the expected shortfall that forecast errors may cause
LASTING_ERROR_SHARE = 0.85  # of a five-minute error; feedback evens out the rest
LIMIT_DEVIATIONS = 1.5
RUN_H = 1 / 6
HEAT_ERROR_SHARE = 0.2
DEPTH_PER_PEAK = 0.4  # a kW of new peak in the notice must buy at least this many kW of the call
PROBE_FIRMNESS = 0.5  # of that peak: dearer, and preheating a leaky house would not be worth it
_SOLVER_SLACK_KW = 0.01

Probe = Callable[[Obligations], Plan]


@dataclass(frozen=True, slots=True)
class Doubts:
    """Why the meter may not do as a plan says."""

    error_kw: Callable[[Array], Array]
    """The forecasts' standard deviation, between edges."""
    wilful: Set[str] = frozenset()
    """The loads that take only a setpoint."""
    delay_s: float = 0.0
    """Until a command can change."""


def weigh(
    call: Call, time: float, baseline: Plan, owed: Obligations, probe: Probe, doubts: Doubts
) -> CallRecord:
    """`probe` plans with comfort held strictly; `owed` is what the home owes already."""
    horizon, start = baseline.horizon, max(call.start, time)
    inner = horizon.edges[(horizon.edges > start + 1) & (horizon.edges < call.end - 1)]
    edges = np.concatenate([[start], inner, [call.end]])
    baseline_kw = horizon.means(baseline.grid_kw, edges).round(3) + 0.0
    sign, capping = -1.0 if call.kind == "increase" else 1.0, call.kind == "limit"
    origin = Course(edges, np.full(len(baseline_kw), call.power_kw) if capping else baseline_kw)
    deviation_kw = LASTING_ERROR_SHARE * float(
        np.sqrt(np.average(doubts.error_kw(edges) ** 2, weights=np.diff(edges)))
    )
    # What passes before a command can change has to be made up in the rest.
    answered = min(max((call.end - time - doubts.delay_s) / (call.end - start), 1e-3), 1.0)
    asked_kw = 0.0 if capping else call.power_kw
    wanted_kw = (
        LIMIT_DEVIATIONS * deviation_kw
        if capping
        else (asked_kw + _margin_kw(asked_kw, deviation_kw)) / answered
    )

    peaks = _peaks(call, time, baseline, sign, doubts.wilful)
    bound = GridBound("probe", sign, origin)
    reserve_kwh = _reserve_kwh(baseline, call, start) if sign > 0 else 0.0
    trial = _trial(owed, call, peaks, reserve_kwh, bound, wanted_kw)
    plan, held_kw, depth_kw = _hold(trial, bound, probe, doubts.wilful)

    whole = held_kw >= wanted_kw - _SOLVER_SLACK_KW - 0.01 * wanted_kw
    if whole:
        committed_kw, spare_kw, useful = call.power_kw, depth_kw - asked_kw, True
    elif capping:
        committed_kw = math.ceil(100 * (call.power_kw + wanted_kw - held_kw)) / 100
        spare_kw, useful = depth_kw, not call.power_kw < baseline_kw.max() <= committed_kw
    else:
        committed_kw = math.floor(100 * firm_part_kw(answered * held_kw, deviation_kw)) / 100
        spare_kw, useful = held_kw - committed_kw + depth_kw - wanted_kw, committed_kw >= SMALLEST_KW
    slots = tuple(
        PowerSlot(start=first, end=last, power_kw=power_kw)
        for first, last, power_kw in zip(
            edges.tolist(), edges[1:].tolist(), baseline_kw.tolist(), strict=False
        )
    )
    reply = Reply(id=call.id, status="accepted", committed_kw=call.power_kw, baseline=slots)
    if not useful:
        reason = "the home cannot hold any of it for the whole call inside its comfort bounds"
        reply = reply.model_copy(update={"status": "declined", "committed_kw": 0.0, "reason": reason})
    elif not whole:
        reason = f"{committed_kw:g} kW is what the home can hold for the whole call inside its comfort bounds"
        reply = reply.model_copy(update={"status": "partial", "committed_kw": committed_kw, "reason": reason})
    if call.peak_kw is None:
        peaks = [_as_needed(peak, plan, sign) if peak.end <= start else peak for peak in peaks]
    return CallRecord(
        call=call,
        reply=reply,
        received_at=time,
        spare_kw=max(spare_kw, 0.0),
        reserve_kwh=reserve_kwh,
        peaks=peaks,
    )


def _trial(
    owed: Obligations, call: Call, peaks: list[Peak], reserve_kwh: float, bound: GridBound, wanted_kw: float
) -> Obligations:
    start = float(bound.power_kw.edges[0])
    least_h = DEPTH_PER_PEAK * PROBE_REWARD_KWH * (call.end - start) / HOUR / PROBE_FIRMNESS
    caps = [
        replace(cap, firmness=PROBE_FIRMNESS, least_h=least_h) if cap.end <= start else cap
        for cap in caps_of("probe", call, peaks)
    ]
    owed = owed.giving_way(bound.sign, start, call.end)
    return replace(
        owed,
        peaks=(*owed.peaks, *caps),
        reserves=(*owed.reserves, Reserve(call.end, reserve_kwh)) if reserve_kwh else owed.reserves,
        probe=bound,
        probe_kw=wanted_kw,
    )


def _hold(trial: Obligations, bound: GridBound, probe: Probe, wilful: Set[str]) -> tuple[Plan, float, float]:
    """A plan, how far inside the bound it stays at every moment, and how deep it had to aim for that."""
    plan, wanted_kw = probe(trial), trial.probe_kw
    mean_kw, held_kw = _depths_kw(plan, bound, wilful)
    if held_kw < min(mean_kw, wanted_kw) - SMALLEST_KW:
        # An on/off device would run part of the time. Aim deep enough for it to keep one state throughout.
        steps, _ = bound.power_kw.on(plan.horizon)
        rest_kw = float(loads_swing_kw(plan, -bound.sign, wilful)[steps].max())
        deeper_kw = wanted_kw + max(mean_kw - held_kw, rest_kw)
        deeper = bound.power_kw.shifted(-bound.sign * deeper_kw)
        spare = GridBound("probe.spare", bound.sign, deeper, SPARE_FIRMNESS)
        again = probe(replace(trial, bounds=(*trial.bounds, spare)))
        if (again_kw := _depths_kw(again, bound, wilful)[1]) > held_kw:
            return again, again_kw, deeper_kw
    return plan, held_kw, wanted_kw


def _as_needed(peak: Peak, plan: Plan, sign: float) -> Peak:
    """The cap, raised to what the trial plan could not avoid."""
    needed_kw = float((sign * plan.grid_kw)[plan.horizon.share_within(peak.start, peak.end) > 0].max())
    return peak.model_copy(update={"power_kw": max(peak.power_kw, needed_kw)})


def _margin_kw(committed_kw: float, deviation_kw: float) -> float:
    """The headroom at which a normal error's expected excess is `SHORTFALL_SHARE` of the commitment."""
    for tenth in range(3, 25):
        z = tenth / 10
        excess = math.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * math.erfc(z / math.sqrt(2)) / 2
        if deviation_kw * excess <= SHORTFALL_SHARE * committed_kw:
            break
    return z * deviation_kw + 0.03 * committed_kw


def firm_part_kw(held_kw: float, deviation_kw: float) -> float:
    """The largest commitment whose margin fits; or a third, if the mean delivery clearly covers it."""
    for share in np.arange(0.97, 1 / 3, -0.02).tolist():
        if share * held_kw + _margin_kw(share * held_kw, deviation_kw) <= held_kw:
            return float(share * held_kw)
    return held_kw / 3 if held_kw > deviation_kw else 0.0


def _reserve_kwh(baseline: Plan, call: Call, start: float) -> float:
    """A battery may have to carry a whole run of a device, and more heat than forecast."""
    hours = baseline.horizon.share_within(start, call.end) * baseline.horizon.hours
    needed_kwh = reachable_kwh = 0.0
    for schedule in baseline.schedules.values():
        if isinstance(schedule, LoadSchedule):
            on_kw = float(schedule.max_kw[0]) if schedule.on_off else schedule.min_kw
            needed_kwh += on_kw * RUN_H + HEAT_ERROR_SHARE * float(schedule.power_kw @ hours)
        elif isinstance(schedule, BatterySchedule):
            store = schedule.store
            reachable_kwh += max(store.now - float(store.low[0]), 0.0) / float(store.gains_per_kwh[0])
            reachable_kwh += min(schedule.max_kw, call.power_kw) * (start - baseline.time) / HOUR
    return min(needed_kwh, reachable_kwh / 3)


def _depths_kw(plan: Plan, bound: GridBound, wilful: Set[str]) -> tuple[float, float]:
    """How far inside the bound the plan stays: by each step's mean, and at every moment."""
    steps, power_kw = bound.power_kw.on(plan.horizon)
    depth_kw = bound.sign * (power_kw - plan.grid_kw[steps])
    return float(depth_kw.min()), float((depth_kw - swing_kw(plan, bound.sign, wilful)[steps]).min())


def _peaks(call: Call, time: float, baseline: Plan, sign: float, wilful: Set[str]) -> list[Peak]:
    """Before and after the call, the home stays under the peak that it would have had around then anyway."""
    horizon = baseline.horizon
    drawn_kw = sign * baseline.grid_kw + swing_kw(baseline, sign, wilful)
    rebound_end = call.end + REBOUND_S
    peaks = []
    for start, end, first, last in (
        (time, call.start, time, call.end),
        (call.end, rebound_end, call.start, rebound_end),
        (rebound_end, call.end + LATE_REBOUND_S, time, call.end + LATE_REBOUND_S),
    ):
        if end > start + 1 and start < horizon.end:
            usual_kw = max(float(drawn_kw[horizon.share_within(first, last) > 0].max()), 0.0)
            if sign > 0 and call.peak_kw is not None:  # the caller's cap ends with the rebound
                usual_kw = call.peak_kw if start < rebound_end else max(usual_kw, call.peak_kw)
            peaks.append(Peak(start=start, end=end, power_kw=usual_kw))
    return peaks
