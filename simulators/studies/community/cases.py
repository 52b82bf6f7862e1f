"""The paper's Table 2, its timetable, and its Table 4."""

from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from drivers.series import Array
from simulators.studies.community.days import Period, Season
from simulators.studies.community.houses import HOUSES

Strategy = Literal["thermostat", "energy_min", "centralised", "naive", "coordinated", "capped", "uncapped"]
"""`capped` is `centralised` under the cap on the peak, and `uncapped` is `coordinated` without it."""
STRATEGIES: tuple[Strategy, ...] = get_args(Strategy)

STEP_H = 1 / 12
RUN_STEPS = 30
HORIZON_STEPS = 36
HOLD_STEPS = 3
REQUEST_KW = 6.0
PRICE = 50.0
"""Per kWh, like Table 2's penalty: only the ratios of price, penalty and cost of comfort matter."""
_HALF_HOURLY_PRICES = (45.0, 48.0, 52.0, 75.0, 80.0, 70.0, 60.0, 52.0, 48.0, 45.0, 42.0, 40.0)
SET_POINTS_C = np.random.default_rng(2020).uniform(19, 21, len(HOUSES))


@dataclass(frozen=True, slots=True)
class Case:
    """Times are steps of 5 minutes since the run began, at 06:30 or 16:30."""

    season: Season
    period: Period
    request_kw: float = REQUEST_KW
    leaves_at_call: bool = False
    dynamic_prices: bool = False
    extra_high_k: float = 0.0
    comfort_per_kh: float = 500.0
    penalty_per_kwh: float = 100.0
    longest_notice_steps: int = 12
    call_steps: int = 6

    @property
    def call_start(self) -> int:
        return 12 if self.period == "morning" else 18

    @property
    def announced(self) -> int:
        """At 07:00 or 17:00, which leaves a morning only 30 minutes, unless the notice is shorter still."""
        return max(6, self.call_start - self.longest_notice_steps)

    def without_call(self) -> "Case":
        """The same homes and prices. The contract's terms then play no part, and take their defaults."""
        terms = ("request_kw", "penalty_per_kwh", "longest_notice_steps", "call_steps")
        usual = Case(self.season, self.period)
        return replace(self, **{term: getattr(usual, term) for term in terms})

    def hours(self, steps: Array) -> Array:
        return (6.5 if self.period == "morning" else 16.5) + steps * STEP_H

    def called(self, steps: Array) -> Array:
        return ((steps >= self.call_start) & (steps < self.call_start + self.call_steps)).astype(float)

    def occupied(self, steps: Array) -> Array:
        return ((steps >= 6) & ~(self.leaves_at_call & (steps >= self.call_start))).astype(float)

    def bounds_c(self, steps: Array) -> tuple[Array, Array]:
        """The low and high comfort bounds at those instants; houses by steps."""
        home = self.occupied(steps) > 0
        set_point_c = SET_POINTS_C[:, None]
        return np.where(home, set_point_c - 1, 16.0), np.where(
            home, set_point_c + 1 + self.extra_high_k, 25.0
        )

    def prices(self, steps: Array) -> Array:
        """The dynamic price is dearest in the hour and a half from the call's start."""
        if not self.dynamic_prices:
            return np.full(len(steps), PRICE)
        half_hours = ((steps - self.call_start) // 6 + 3).astype(int)
        return np.take(_HALF_HOURLY_PRICES, half_hours, mode="clip")


def extended_cases(base: Case) -> dict[str, Case]:
    """Table 2's eight extended scenarios and a call without notice, all under centralised control."""
    larger = replace(base, request_kw=9.0)
    return {
        "occupancy": replace(base, leaves_at_call=True),
        "pricing": replace(base, dynamic_prices=True),
        "increased_reduction": larger,
        "upper_bound": replace(larger, extra_high_k=1.0),
        "cost_of_comfort": replace(larger, comfort_per_kh=75.0),
        "cost_of_flexibility": replace(larger, penalty_per_kwh=500.0),
        "reduced_notice": replace(base, longest_notice_steps=3),
        "no_notice": replace(base, longest_notice_steps=0),
        "extended_period": replace(base, call_steps=12),
    }


TABLE_4: dict[tuple[Season, Period], tuple[tuple[float, float, float], ...]] = {
    ("winter", "morning"): (
        (153.53, 7.45, 82.60),
        (116.09, 0.92, 87.60),
        (118.25, 1.07, 86.10),
        (123.05, 0.80, 95.48),
    ),
    ("winter", "afternoon"): (
        (148.84, 8.90, 80.27),
        (104.84, 0.17, 80.81),
        (107.21, 0.16, 80.81),
        (108.31, 0.17, 80.81),
    ),
    ("spring", "morning"): (
        (153.79, 8.59, 87.74),
        (92.84, 3.92, 88.75),
        (95.39, 3.62, 88.46),
        (100.74, 3.38, 96.00),
    ),
    ("spring", "afternoon"): (
        (22.59, 0.98, 12.62),
        (8.64, 1.01, 5.46),
        (10.63, 0.92, 25.14),
        (10.81, 0.92, 25.48),
    ),
    ("autumn", "morning"): (
        (121.06, 6.15, 77.74),
        (60.23, 1.99, 50.83),
        (63.31, 1.27, 50.84),
        (67.03, 1.03, 73.69),
    ),
    ("autumn", "afternoon"): (
        (75.82, 1.86, 54.47),
        (41.73, 0.02, 32.67),
        (44.33, 0.00, 32.73),
        (47.49, 0.01, 66.13),
    ),
}
"""kWh, Kh and kW for the first four of `STRATEGIES`."""
