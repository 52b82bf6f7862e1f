"""The nightly refit: a new model of the zone, if it forecasts held-out data better than the one in use."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from controller.learning.descent import Prior
from controller.learning.heat_pump.curve import RATING_C, RUNNING_LOAD, Nameplate, UsualFlow, warmth_lag_h
from controller.learning.heat_pump.output import Operation, Steps, warmth_of
from controller.learning.history import Row
from controller.learning.house.fit import CONTROL_LEADS, FRESH_STARTS, Candidate, Evidence, best_order
from controller.learning.house.record import Record, filled, sensor_noise_k
from controller.learning.house.tracker import SCORED_LEADS_H
from controller.learning.model import ZoneModel, prior_model
from controller.learning.parameters import NAMES, ORDERS, positions, to_numbers, to_point
from controller.sample import SAMPLE_S
from drivers.localtime import WEEK_H
from drivers.series import DAY, HOUR, Array

_SAMPLES_A_STEP = 3
_STEP_S = _SAMPLES_A_STEP * SAMPLE_S
_MEMORY_S = 21 * DAY
_YOUNG_DAYS = 6.0
_ORDER_FROM_DAYS = 3.0
_ORDER_EVERY_DAYS = 7
_ENOUGH_HEATED_DAYS = 7.0
_LEAST_DAILY_LOAD = 0.03
_INCUMBENT_FIRMNESS = 2.0


@dataclass(frozen=True, slots=True)
class _Past:
    """The history on even grids: of samples for the heat pump, of steps for the house."""

    times: Array
    record: Record
    operation: Operation
    sensor_k: float

    @classmethod
    def of(cls, rows: Array, plate: Nameplate, lag_h: float) -> Self:
        back = np.round((rows[-1, 0] - rows[:, 0]) / SAMPLE_S).astype(int)
        count = (int(back[0]) // _SAMPLES_A_STEP + 1) * _SAMPLES_A_STEP
        grid = np.full((len(Row._fields), count), np.nan)
        grid[:, count - 1 - back] = rows.T
        _, week_h, room_c, outdoor_c, sun_w_m2, load, heat_kw, flow_c, extra_kw = grid
        ages_s = np.arange(count)[::-1] * SAMPLE_S
        # The wall clock runs on through gaps; 12 h keep a clock change clear of the week's wrap.
        shift_h = filled((week_h + ages_s / HOUR - week_h[-1] + 12) % WEEK_H) - 12
        clock_h = (week_h[-1] + shift_h - ages_s / HOUR) % WEEK_H
        # As in the tracker, weather that nobody gave counts as mild and dark.
        outdoor_c = filled(outdoor_c) if np.isfinite(outdoor_c).any() else np.full(count, RATING_C)
        sun_w_m2 = np.where(np.isnan(week_h), filled(sun_w_m2), np.nan_to_num(sun_w_m2))
        ends = slice(_SAMPLES_A_STEP - 1, None, _SAMPLES_A_STEP)
        record = Record.of(
            _STEP_S / HOUR,
            room_c[ends],
            outdoor_c.reshape(-1, _SAMPLES_A_STEP).mean(axis=1),
            sun_w_m2.reshape(-1, _SAMPLES_A_STEP).mean(axis=1),
            clock_h[_SAMPLES_A_STEP // 2 :: _SAMPLES_A_STEP],
            np.isfinite(load).reshape(-1, _SAMPLES_A_STEP).any(axis=1),
            np.nan_to_num(extra_kw).reshape(-1, _SAMPLES_A_STEP).mean(axis=1),
        )
        operation = Operation(plate, load, outdoor_c, heat_kw, flow_c, warmth_of(load, lag_h))
        return cls(rows[-1, 0] - ages_s[ends], record, operation, sensor_noise_k(room_c))

    @property
    def days(self) -> float:
        return float(self.record.read.sum()) * _STEP_S / DAY

    @property
    def heated_days(self) -> float:
        """A day counts in full once the unit has run for three quarters of an hour at full load."""
        load = np.abs(np.nan_to_num(self.operation.load))[::-1]
        day = np.arange(len(load)) // round(DAY / SAMPLE_S)
        used = np.bincount(day, load * (load > RUNNING_LOAD)) * SAMPLE_S / DAY / _LEAST_DAILY_LOAD
        return min(float(np.minimum(used, np.bincount(day) * SAMPLE_S / DAY).sum()), self.days)

    def evidence(self, metered: bool, usual_flow: UsualFlow | None, sensor_k: float) -> Evidence:
        heat = Steps.of(self.operation, _SAMPLES_A_STEP, metered, usual_flow).heat_kw
        return Evidence(self.record, heat, self.operation.plate.size_kw_per_k, sensor_k, CONTROL_LEADS)


@dataclass(frozen=True, slots=True)
class Refit:
    plate: Nameplate
    modulates: bool
    incumbent: ZoneModel
    rows: Array
    """From `History.rows`."""
    idle_load: float = 0.0

    def __call__(self) -> ZoneModel | None:
        old = self.incumbent
        lag_h = warmth_lag_h(to_numbers(old.point(self.plate), self.plate.size_kw_per_k))
        past = _Past.of(self.rows, self.plate, lag_h)
        if not past.record.runs:
            return None
        now = float(past.times[-1])
        metered = past.operation.is_metered()
        metered = old.heat_metered if metered is None else metered
        usual_flow = past.operation.usual_flow() or old.usual_flow_c
        evidence = past.evidence(metered, usual_flow, past.sensor_k)

        # Neither model has seen the held-out hours, and the new one has the hours before them as well.
        unseen_s = min(abs(now - (old.fitted_at or -np.inf)), past.days * DAY)
        held_out = past.times > now - min(max(unseen_s / 2, 1.25 * HOUR), 2 * DAY)
        weights = np.exp((past.times - now) / _MEMORY_S)
        incumbent = Candidate(old.order, old.point(self.plate))
        before = past.evidence(old.heat_metered, old.usual_flow_c, old.sensor_k)
        to_beat_k = before.error_k(incumbent, held_out.astype(float))
        if np.isnan(to_beat_k):
            return None

        # A summer says nothing of how the house takes heat, and must not wash out what the winter said.
        informative = past.heated_days >= min(old.heated_days, _ENOUGH_HEATED_DAYS)
        search = _Search(self, past, evidence, informative, metered)
        if metered and informative and past.operation.is_metered():
            point = past.operation.fit_curve(incumbent.point, search.curve, usual_flow, search.prior)
            incumbent = Candidate(old.order, point)
        rival = search.improved(incumbent, weights * ~held_out)
        if not evidence.error_k(rival, held_out.astype(float)) < to_beat_k:
            return None
        final = search.fit([rival], weights, steps=4 if search.young else 1)
        return ZoneModel(
            order=final.order,
            parameters=to_numbers(final.point, self.plate.size_kw_per_k),
            sensor_k=past.sensor_k,
            heat_metered=metered,
            usual_flow_c=usual_flow,
            fitted_at=now,
            heated_days=past.heated_days if informative else old.heated_days,
            errors_k=_expected_errors_k(evidence, final, old, past.days),
        )


class _Search:
    """Which parameters the data can speak to, and how hard to look."""

    def __init__(self, job: Refit, past: _Past, evidence: Evidence, informative: bool, metered: bool) -> None:
        self._past, self._evidence, self._informative, self._metered = past, evidence, informative, metered
        at_work = past.days < _YOUNG_DAYS or past.heated_days > 0
        self.young = informative and at_work and job.incumbent.heated_days < _YOUNG_DAYS
        names = ["cop_factor"] * metered
        if not job.plate.resistive:
            names += ["cop_per_k", "frost_loss", "emitter_loss", "flow_loss_per_k"]
            names += ["fixed_share", "part_load_gain"] * job.modulates
        self.curve = [NAMES.index(name) for name in names]
        self._cooling = [NAMES.index("cooling_factor")] * bool((past.operation.load < -RUNNING_LOAD).any())

        numbers = dict(prior_model(job.plate).parameters)
        if not job.plate.resistive:
            # Some of the least draw is the compressor's, which does give heat.
            numbers["fixed_share"] += 0.5 * job.idle_load
            if usual_flow := past.operation.usual_flow():
                numbers["emitter_loss"] = numbers["flow_loss_per_k"] * usual_flow[1]
        centre = to_point(numbers, job.plate.size_kw_per_k)
        pull = 0.0 if job.incumbent.heated_days < _YOUNG_DAYS else _INCUMBENT_FIRMNESS
        firmness = np.full(len(NAMES), 1.0 + pull)
        firmness[positions(3, "start")] = 1.0
        self.prior = Prior(centre + (job.incumbent.point(job.plate) - centre) * (1 - 1 / firmness), firmness)

    def fit(self, starts: list[Candidate], weights: Array, steps: int) -> Candidate:
        order = starts[0].order
        free = positions(order, "gains", "household", "noise", "start") + self._cooling
        if self._informative:
            free += positions(order, "fabric") + ([] if self._metered else self.curve)
        return self._evidence.fit(starts, free, weights, steps, self.prior)

    def improved(self, incumbent: Candidate, weights: Array) -> Candidate:
        days, day = self._past.days, int(self._past.times[-1] // DAY)
        starts = [incumbent]
        if self.young:
            # One other kind of house at a time keeps each refit short.
            kind = FRESH_STARTS[round(days * 8 if days < 1.1 else day) % len(FRESH_STARTS)]
            starts.append(Candidate(incumbent.order, self._with_curve_of(incumbent, kind)))
        best = self.fit(starts, weights, steps=4 if self.young else 3)
        turn, waiting = divmod(day, 2 if self.young else _ORDER_EVERY_DAYS)
        if self._informative and days >= _ORDER_FROM_DAYS and not waiting:
            best = self._best_of_orders(best, weights, turn)
        return best

    def _best_of_orders(self, best: Candidate, weights: Array, turn: int) -> Candidate:
        """One other order challenges the present one, both fitted without every third day."""
        others = [order for order in ORDERS if order != best.order]
        other = others[turn % 2] if best.order == 3 else 3
        held_out = (self._past.times[-1] - self._past.times) // DAY % 3 == 1
        rivals = {
            order: self.fit([Candidate(order, best.point)], weights * ~held_out, steps)
            for order, steps in ((best.order, 2), (other, 5))
        }
        errors_k = {
            order: self._evidence.error_k(rival, weights * held_out) for order, rival in rivals.items()
        }
        order = best_order(errors_k, favoured=best.order)
        return best if order == best.order else self.fit([rivals[order]], weights, steps=2)

    def _with_curve_of(self, incumbent: Candidate, point: Array) -> Array:
        mixed, pump = point.copy(), positions(incumbent.order, "pump")
        mixed[pump] = incumbent.point[pump]
        return mixed


def _expected_errors_k(
    evidence: Evidence, model: Candidate, old: ZoneModel, days: float
) -> tuple[float, ...]:
    """Errors on the data that was fitted flatter a young model, so the earlier estimate fades only slowly."""
    hindcast, record = evidence.hindcast(model.order, model.point), evidence.record
    trust = days / (days + 1.0)
    expected_k = []
    for lead_h, before_k in zip(range(1, SCORED_LEADS_H + 1), old.errors_k, strict=True):
        lead = record.steps(lead_h)
        errors_k = hindcast.errors_k(record.starts(lead)[-record.steps(7 * 24) :], lead)
        now_k = float(np.sqrt(np.mean(errors_k**2))) if errors_k.size else before_k
        expected_k.append(trust * now_k + (1 - trust) * before_k)
    return tuple(expected_k)
