"""Fits a logged house on the first two thirds of the log, and scores forecasts on the last third."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from controller.learning.arx import CANDIDATE_LAGS, Arx, fit_arx
from controller.learning.house.fit import FRESH_STARTS, Candidate, Evidence, Leads, best_order
from controller.learning.house.network import modes_of
from controller.learning.house.record import Index, Record, filled, sensor_noise_k
from controller.learning.parameters import ORDERS, PARAMETERS, positions, to_numbers, to_values
from drivers.errors import InputError
from drivers.series import Array

HORIZON_H = 24.0
START_EVERY_H = 3.0
SHORTEST_DAYS = 3.0
DAY_AHEAD_LEADS: Leads = {0.25: 4.0, 1.0: 4.0, 3.0: 4.0, 6.0: 3.0, 12.0: 2.0, 18.0: 1.5, 24.0: 1.0}
_HELD_OUT_ONE_IN = 4
_STEPS = 16
_USEFUL = 0.85  # of the error of persistence


@dataclass(frozen=True, slots=True)
class Log:
    """Rows on even steps, with NaN for what is unknown. The heat may be in any unit."""

    step_h: float
    week_h: Array
    room_c: Array
    outdoor_c: Array
    heat: Array
    sun_w_m2: Array

    def __len__(self) -> int:
        return len(self.room_c)

    def head(self, rows: int) -> Self:
        columns = (self.week_h, self.room_c, self.outdoor_c, self.heat, self.sun_w_m2)
        return type(self)(self.step_h, *(column[:rows] for column in columns))

    def record(self) -> Record:
        known = np.isfinite(self.heat)
        return Record.of(self.step_h, self.room_c, self.outdoor_c, self.sun_w_m2, self.week_h, known)


@dataclass(frozen=True, slots=True)
class Forecasts:
    """From each of the rows `starts`, as [start, lead]. `measured_c` is NaN where there was no reading."""

    starts: Index
    forecast_c: Array
    measured_c: Array

    def rmse_k(self, leads: int | None = None) -> float | None:
        """Over all leads up to `leads` steps; None if there is no reading among them."""
        errors_k = (self.forecast_c - self.measured_c)[:, :leads]
        errors_k = errors_k[~np.isnan(self.measured_c[:, :leads])]
        return float(np.sqrt(np.mean(errors_k**2))) if errors_k.size else None


@dataclass(frozen=True, slots=True)
class House:
    """Powers and energies are in the unit of the log's heat, whatever the parameters' names say."""

    candidate: Candidate
    size: float
    sensor_k: float
    heat_leads: bool
    """Whether a row's heat is that of the step after it, and not of the step before."""
    held_out_k: dict[int, float]
    """The error of each order on every fourth training day, which its fit was not scored on."""

    @property
    def parameters(self) -> dict[str, float]:
        numbers = to_numbers(self.candidate.point, self.size)
        used = positions(self.candidate.order, "fabric", "gains", "noise")
        return {PARAMETERS[at].name: numbers[PARAMETERS[at].name] for at in used}

    @property
    def time_constants_h(self) -> list[float]:
        modes = modes_of(to_values(self.candidate.point, self.size), self.candidate.order)
        return [1 / rate for rate in modes.rates_per_h[0].tolist()]

    def as_json(self) -> dict[str, object]:
        return {
            "model": "rc",
            "order": self.candidate.order,
            "held_out_k": {str(order): error_k for order, error_k in self.held_out_k.items()},
            "time_constants_h": self.time_constants_h,
            "parameters": self.parameters,
        }

    def describe(self, heat_unit: str) -> str:
        hours = ", ".join(f"{each:.{each < 10:d}f}" for each in self.time_constants_h)
        return (
            f"An RC network of {self.candidate.order} nodes, with time constants of {hours} h.\n"
            f"It loses {self.parameters['loss_kw_per_k']:.3g} {heat_unit} for each kelvin above outdoors."
        )

    def forecast_c(self, log: Log, starts: Index, leads: int) -> Array:
        evidence = _evidence(log, self.size, self.sensor_k, self.heat_leads)
        errors_k = evidence.hindcast(self.candidate.order, self.candidate.point).courses_k(starts, leads)
        forecast_c: Array = evidence.record.room_c[starts[:, None] + np.arange(1, leads + 1)] - errors_k
        return forecast_c


@dataclass(frozen=True, slots=True)
class Identified:
    training_rows: int
    model: House | Arx
    forecasts: Forecasts
    persistence: Forecasts

    @property
    def doubts(self) -> list[str]:
        if isinstance(self.model, Arx):
            return ["the ARX model is fitted to one step, and is meant for a few hours ahead"]
        if (self.forecasts.rmse_k() or 0.0) > _USEFUL * (self.persistence.rmse_k() or 0.0):
            return [
                "the model is little or no better than persistence, so do not trust its parameters; "
                "check that the heat column is a power, and that the heating varies"
            ]
        return []


def identify(log: Log, *, arx: bool = False) -> Identified:
    days = len(log) * log.step_h / 24
    if days < SHORTEST_DAYS:
        raise InputError(f"it covers {days:.1f} days; to train on two and score one takes {SHORTEST_DAYS:g}")
    split = len(log) * 2 // 3
    record, training = log.record(), log.head(split)
    _require_signal(training)
    leads = record.steps(HORIZON_H)
    starts = _scored_starts(record, split, leads)
    targets = starts[:, None] + np.arange(1, leads + 1)

    def scored(forecast: Callable[[Log, Index, int], Array]) -> Forecasts:
        return Forecasts(starts, forecast(log, starts, leads), log.room_c[targets])

    persistence = scored(lambda *_: np.repeat(log.room_c[starts, None], leads, axis=1))
    if arx:
        model = fit_arx(training.room_c, training.heat, training.outdoor_c, training.sun_w_m2)
        return Identified(split, model, scored(lambda *given: _arx_forecast_c(model, *given)), persistence)
    house = fit_house(training)
    return Identified(split, house, scored(house.forecast_c), persistence)


def fit_house(log: Log) -> House:
    size, sensor_k = _size(log), sensor_noise_k(log.room_c)
    read = log.record().read
    days_back = (np.cumsum(read[::-1])[::-1] * log.step_h) // min(24.0, read.sum() * log.step_h / 4)
    kept = (days_back % _HELD_OUT_ONE_IN > 0).astype(float)
    everything = np.ones(len(log))

    def fitted(evidence: Evidence, order: int, points: tuple[Array, ...], weights: Array) -> Candidate:
        free = positions(order, "fabric", "gains", "noise", "start")
        return evidence.fit([Candidate(order, point) for point in points], free, weights, _STEPS)

    timings = {leads: _evidence(log, size, sensor_k, leads) for leads in (False, True)}
    middling = {leads: fitted(evidence, 3, FRESH_STARTS, kept) for leads, evidence in timings.items()}
    heat_leads = min(timings, key=lambda leads: timings[leads].error_k(middling[leads], kept))
    evidence, three = timings[heat_leads], middling[heat_leads]
    rivals = {
        order: three if order == 3 else fitted(evidence, order, (three.point, *FRESH_STARTS[:2]), kept)
        for order in ORDERS
    }
    held_out_k = {order: evidence.error_k(rival, 1 - kept) for order, rival in rivals.items()}
    order = best_order(held_out_k, favoured=3)
    final = fitted(evidence, order, (rivals[order].point, *FRESH_STARTS[:2]), everything)
    return House(final, size, sensor_k, heat_leads, held_out_k)


def _evidence(log: Log, size: float, sensor_k: float, heat_leads: bool) -> Evidence:
    if heat_leads:
        log = replace(log, heat=np.append(log.heat[0], log.heat[:-1]))
    heat = filled(log.heat)[None, :]
    return Evidence(log.record(), lambda _: heat, size, sensor_k, DAY_AHEAD_LEADS)


def _size(log: Log) -> float:
    """A first guess of the heat loss, in place of a nameplate. Sun and people give a few kelvins."""
    lift_k = abs(float(np.nanmean(log.room_c) - np.nanmean(log.outdoor_c)) - 3.0)
    return float(np.nanmean(np.abs(log.heat))) / max(lift_k, 3.0)


def _require_signal(training: Log) -> None:
    days = sum(end - first for first, end in training.record().runs) * training.step_h / 24
    if days < 1.5:
        raise InputError(f"its first two thirds hold only {days:.1f} days without long gaps; a fit takes 1.5")
    for name, column in (("indoor temperature", training.room_c), ("heat", training.heat)):
        if np.nanmin(column) == np.nanmax(column):
            raise InputError(f"the {name} never changes in its first two thirds")


def _scored_starts(record: Record, split: int, leads: int) -> Index:
    starts = np.arange(split, len(record) - leads, record.steps(START_EVERY_H))
    readings = np.cumsum(record.read)
    whole = np.zeros(len(record), bool)
    for first, end in record.runs:
        whole[first : max(first, end - leads)] = True
    starts = starts[whole[starts] & record.read[starts] & (readings[starts + leads] > readings[starts])]
    if not len(starts):
        raise InputError("its last third holds no 24 hours without a long gap to score a forecast on")
    return starts


def _arx_forecast_c(model: Arx, log: Log, starts: Index, leads: int) -> Array:
    reach = max(map(max, CANDIDATE_LAGS))
    room_c, inputs = filled(log.room_c), [filled(each) for each in (log.heat, log.outdoor_c, log.sun_w_m2)]
    return np.array(
        [
            model.predict(room_c[at + 1 - reach : at + 1], *(each[at : at + leads + 1] for each in inputs))
            for at in starts.tolist()
        ]
    )
