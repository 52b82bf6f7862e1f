"""One case under one strategy, in closed loop against the plants."""

from dataclasses import dataclass

import numpy as np

from aggregator.sharing import Band, call_band
from drivers.series import Array
from simulators.studies.community import mpc
from simulators.studies.community.cases import (
    HOLD_STEPS,
    RUN_STEPS,
    SET_POINTS_C,
    STEP_H,
    Case,
    Strategy,
)
from simulators.studies.community.street import Community

FIRST_ROUNDS, LATER_ROUNDS = 400, 100


@dataclass(frozen=True, slots=True)
class Run:
    """Power is each step's mean and temperature is at its end; houses by steps."""

    case: Case
    power_kw: Array
    air_c: Array
    baseline_kw: Array | None
    """The community's projection from the step before the call was announced; NaN until then."""
    rounds: tuple[int, ...] = ()
    planned_gap: float | None = None
    """Equation 7 of the agreed plan over that of the centralised plan from the same state, less 1."""

    @property
    def total_kw(self) -> Array:
        return np.asarray(self.power_kw.sum(axis=0))

    @property
    def energy_kwh(self) -> float:
        return float(self.total_kw.sum() * STEP_H)

    @property
    def peak_kw(self) -> float:
        return float(self.total_kw.max())

    @property
    def pre_peak_kw(self) -> float:
        """The peak of the 15 minutes before the call."""
        return float(self.total_kw[self.case.call_start - HOLD_STEPS : self.case.call_start].max())

    @property
    def discomfort_kh(self) -> float:
        low_c, high_c = self.case.bounds_c(np.arange(1.0, RUN_STEPS + 1))
        return float(np.abs(self.air_c - np.clip(self.air_c, low_c, high_c)).sum() * STEP_H)

    @property
    def delivered_share(self) -> float:
        """The energy reduced, counted in each step from nothing up to the request, over that requested."""
        return float(np.clip(self._during_call()[1] / self.case.request_kw, 0, 1).mean())

    @property
    def objective(self) -> float:
        """Equation 7 on what the plants did."""
        baseline_kw, reduced_kw = self._during_call()
        missed_kw = np.maximum(np.minimum(self.case.request_kw, baseline_kw) - reduced_kw, 0)
        bill = self.case.prices(np.arange(float(RUN_STEPS))) @ self.total_kw
        penalty = self.case.penalty_per_kwh * missed_kw.sum()
        return float((bill + penalty) * STEP_H + self.case.comfort_per_kh * self.discomfort_kh)

    def _during_call(self) -> tuple[Array, Array]:
        if self.baseline_kw is None:
            raise ValueError("this run had no call")
        during = self.case.called(np.arange(float(RUN_STEPS))) > 0
        return self.baseline_kw[during], (self.baseline_kw - self.total_kw)[during]


def simulate(case: Case, strategy: Strategy, lost_share: float = 0.0) -> Run:
    community = Community(case)
    if strategy == "thermostat":
        community.follow_thermostats()
        return Run(case, *community.record(), None)
    responding = None
    power_kw = np.zeros(len(SET_POINTS_C))
    while community.step < RUN_STEPS:
        if community.step % HOLD_STEPS == 0:
            homes = community.horizon()
            plan_kw = responding.plan(homes) if responding else mpc.solve_together(homes)
            power_kw = plan_kw[:, 0]
        if community.step == case.announced - 1 and strategy != "energy_min":
            responding = _Response(community, strategy, lost_share)
        community.hold(power_kw)
    if responding is None:
        return Run(case, *community.record(), None)
    baseline_kw = np.repeat(responding.projection_kw.sum(axis=0), HOLD_STEPS)
    baseline_kw = np.concatenate([np.full(case.announced, np.nan), baseline_kw])[:RUN_STEPS]
    return Run(case, *community.record(), baseline_kw, tuple(responding.rounds), responding.planned_gap)


class _Response:
    """Planning once a call is known. Made one step before that, when it takes the baseline."""

    def __init__(self, community: Community, strategy: Strategy, lost_share: float) -> None:
        self.projection_kw = mpc.solve_together(community.horizon())
        self.rounds: list[int] = []
        self.planned_gap: float | None = None
        self._community, self._strategy, self._lost_share = community, strategy, lost_share
        self._peak_kw = float(
            max(community.record()[0].sum(axis=0).max(), self.projection_kw.sum(axis=0).max())
        )
        self._agreed_kw, self._prices = self.projection_kw, np.zeros(self.projection_kw.shape[1])

    def plan(self, homes: list[mpc.HomeProblem]) -> Array:
        request_kw = self._community.case.request_kw
        if self._strategy == "naive":
            bands = [self._band(row, request_kw / len(homes), np.inf) for row in self.projection_kw]
            return np.vstack([mpc.solve_together([h], band) for h, band in zip(homes, bands, strict=True)])
        contract = self._band(self.projection_kw.sum(axis=0), request_kw, np.inf)
        if self._strategy == "centralised":
            return mpc.solve_together(homes, contract)
        band = self._band(self.projection_kw.sum(axis=0), request_kw, self._peak_kw)
        if self._strategy == "uncapped":
            band = contract
        if self._strategy == "capped":
            return mpc.solve_together(homes, band)
        most_rounds = LATER_ROUNDS if self.rounds else FIRST_ROUNDS
        plan_kw, sharing = mpc.negotiate(
            homes, band, self._agreed_kw, most_rounds, self._prices, self._lost_share
        )
        if not self.rounds:
            best = mpc.objective(homes, mpc.solve_together(homes, contract), contract)
            self.planned_gap = mpc.objective(homes, plan_kw, contract) / best - 1
        self.rounds.append(sharing.round - 1)
        self._agreed_kw = np.column_stack([plan_kw[:, 1:], plan_kw[:, -1]])
        self._prices = np.append(sharing.price_per_kwh[1:], 0.0)
        return plan_kw

    def _band(self, projection_kw: Array, request_kw: float, peak_kw: float) -> Band:
        case, step = self._community.case, self._community.step
        passed = (step - case.announced) // HOLD_STEPS
        baseline_kw = np.maximum(np.append(projection_kw[passed:], np.zeros(passed)), request_kw)
        called = case.called(step + HOLD_STEPS * np.arange(float(len(baseline_kw))))
        return call_band(baseline_kw, called, -request_kw, case.penalty_per_kwh, peak_kw)
