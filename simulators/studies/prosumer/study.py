"""The four kinds of day (section 3.2), and the forecasts' scores over a month (section 3.2.5)."""

from collections.abc import Callable
from dataclasses import asdict, dataclass

import numpy as np

from controller.site.file import PlannerSettings
from drivers.series import DAY, HOUR, Array
from simulators.scenarios.inputs import make_inputs, price_arrays
from simulators.studies.prosumer import house
from simulators.studies.prosumer.inputs import (
    KINDS_OF_DAY,
    MINUTES_PER_SLOT,
    exposures,
    kind_of_day,
    midnight,
    paper_site,
)
from simulators.studies.prosumer.month import on_own_controls, under_controller
from simulators.studies.prosumer.scoring import DIRECTIONS, Skill, as_columns, forecast_quarters

FIRST_SCORED_DAY = "2024-03-01"
PAPER = Skill(r2=0.89, cvrmse=25.5)
_STEP_H = house.STEP_S / HOUR


@dataclass(frozen=True, slots=True)
class Month:
    quarters_kw: dict[str, dict[str, Array]]
    """By direction, the truth and each forecast of it."""
    bill: float
    cold_kh: float
    tank_below_kh: float

    def skills(self, direction: str) -> dict[str, Skill]:
        said = self.quarters_kw[direction]
        return {name: Skill.of(said["true"], kw) for name, kw in said.items() if name != "true"}

    def as_json(self) -> dict[str, object]:
        up, down = ({name: asdict(skill) for name, skill in self.skills(way).items()} for way in DIRECTIONS)
        return {
            **up,
            "down": down,
            "bill": self.bill,
            "cold_kh": self.cold_kh,
            "tank_below_kh": self.tank_below_kh,
        }


@dataclass(frozen=True, slots=True)
class Study:
    days: dict[str, dict[str, Array]]
    """For each kind of day, each minute's values by name."""
    steered: Month
    own: Month
    failed_plans: int

    def day_figures(self) -> dict[str, dict[str, float]]:
        return {
            kind: {
                "mean_up_kw": float(day["up_kw"].mean()),
                "mean_down_kw": float(day["down_kw"].mean()),
                "pv_kwh": float(day["pv_kw"].sum()) * _STEP_H,
                "import_kwh": float(day["grid_kw"].clip(min=0).sum()) * _STEP_H,
                "export_kwh": float((-day["grid_kw"]).clip(min=0).sum()) * _STEP_H,
            }
            for kind, day in self.days.items()
        }


def run_study(
    days: int,
    fitting_days: int,
    plan_minutes: int,
    seed: int,
    progress: Callable[[float], None] = lambda _: None,
) -> Study:
    planner = PlannerSettings.model_validate({"every_minutes": plan_minutes, "horizon_h": 24})
    site = paper_site().model_copy(update={"planner": planner})
    inputs = make_inputs(site, midnight(FIRST_SCORED_DAY) - fitting_days * DAY, fitting_days + days, seed)
    exposed = exposures(inputs.conditions, fitting_days + days)
    fitting_minutes = round(fitting_days * DAY / house.STEP_S)
    buy, sell = price_arrays(
        inputs.prices, inputs.start + house.STEP_S * np.arange(fitting_minutes, len(exposed))
    )

    def score(minutes: list[house.Minute], forecasts_kw: dict[str, Array]) -> Month:
        columns, quarters_kw = as_columns(minutes), {}
        for index, direction in enumerate(DIRECTIONS):
            said = forecast_quarters(columns, direction, fitting_minutes)
            first = fitting_minutes // MINUTES_PER_SLOT
            slots = slice(first, first + len(said["true"]))
            quarters_kw[direction] = said | {name: kw[slots, index] for name, kw in forecasts_kw.items()}
        grid_kw, room_c, tank_c = (
            columns[name][fitting_minutes:] for name in ("grid_kw", "room_c", "tank_c")
        )
        return Month(
            quarters_kw,
            bill=float(grid_kw @ np.where(grid_kw > 0, buy, sell)) * _STEP_H,
            cold_kh=float((house.ROOM_LOW_C - room_c).clip(min=0).sum()) * _STEP_H,
            tank_below_kh=float((house.TANK_LOW_C - tank_c).clip(min=0).sum()) * _STEP_H,
        )

    steered = under_controller(site, inputs, exposed, seed, progress)
    return Study(
        days={kind: as_columns(on_own_controls(kind_of_day(kind, seed))) for kind in KINDS_OF_DAY},
        steered=score(steered.minutes, steered.forecasts_kw),
        own=score(on_own_controls(exposed), {}),
        failed_plans=steered.failed_plans,
    )
