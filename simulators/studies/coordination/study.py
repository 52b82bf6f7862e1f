"""The paper's sections 4.2 and 4.3: the baseline, Cases 1 and 2, and Cases A, B and C."""

import time
from dataclasses import dataclass

import numpy as np

from aggregator.coordination.model import Homes, Schedules, Score, baseline_schedules, score, temperatures_c
from aggregator.coordination.sweep import Compensation, coordinate, respond_alone
from simulators.studies.coordination.population import STEPS, draw_homes, supply_for

COMFORT_HOMES = 5_000  # the paper averages 1,000
COMFORT_CASES = {"A": Compensation.NONE, "B": Compensation.UNIFORM, "C": Compensation.WEIGHTED}
EVENING = slice(76, 84)  # 19:00 to 21:00, when nearly everybody is in and awake


@dataclass(frozen=True, slots=True)
class Case:
    cost: float
    peak_mw: float
    morning_peak_mw: float
    evening_peak_mw: float
    heating_mwh: float
    comfort_index: float
    demand_mw: list[float]


@dataclass(frozen=True, slots=True)
class ComfortCase:
    cost: float
    comfort_index: float
    evening_c: float
    mean_c: list[float]


@dataclass(frozen=True, slots=True)
class Study:
    """`seconds` and `costs_by_sweep` are those of the coordinated case; costs are in pounds."""

    homes: int
    baseline: Case
    uncoordinated: Case
    uncoordinated_compensating: Case
    coordinated: Case
    sweeps: int
    converged: bool
    costs_by_sweep: tuple[float, ...]
    new_bound_violations: int
    seconds: float
    comfort_homes: int
    comfort_cases: dict[str, ComfortCase]


def run_study(count: int, seed: int) -> Study:
    homes, supply = draw_homes(count, np.random.default_rng(seed)), supply_for(count)
    baseline = baseline_schedules(homes)
    alone = respond_alone(homes, supply, baseline)
    compensating = respond_alone(homes, supply, baseline, Compensation.WEIGHTED)
    started = time.perf_counter()
    together = coordinate(homes, supply, baseline)
    seconds = time.perf_counter() - started
    before, *after = (score(homes, supply, on) for on in (baseline, alone, compensating, together.on))

    def case(result: Score) -> Case:
        demand_mw = result.demand_kw / 1000
        return Case(
            cost=result.cost,
            peak_mw=result.peak_kw / 1000,
            morning_peak_mw=float(demand_mw[: STEPS // 2].max()),
            evening_peak_mw=float(demand_mw[STEPS // 2 :].max()),
            heating_mwh=float((result.demand_kw - supply.other_kw).sum() * supply.step_h / 1000),
            comfort_index=result.comfort_index,
            demand_mw=demand_mw.tolist(),
        )

    return Study(
        homes=count,
        baseline=case(before),
        uncoordinated=case(after[0]),
        uncoordinated_compensating=case(after[1]),
        coordinated=case(after[2]),
        sweeps=together.sweeps,
        converged=together.converged,
        costs_by_sweep=together.costs,
        new_bound_violations=sum(result.newly_broken(before) for result in after),
        seconds=seconds,
        comfort_homes=min(count, COMFORT_HOMES),
        comfort_cases=_comfort_cases(Homes(*(values[:COMFORT_HOMES] for values in homes))),  # type: ignore[arg-type]
    )


def _comfort_cases(homes: Homes) -> dict[str, ComfortCase]:
    supply, baseline = supply_for(len(homes.power_kw)), baseline_schedules(homes)

    def case(on: Schedules) -> ComfortCase:
        result, mean_c = score(homes, supply, on), temperatures_c(homes, on).mean(axis=0)
        return ComfortCase(result.cost, result.comfort_index, float(mean_c[EVENING].mean()), mean_c.tolist())

    return {"baseline": case(baseline)} | {
        name: case(coordinate(homes, supply, baseline, compensation).on)
        for name, compensation in COMFORT_CASES.items()
    }
