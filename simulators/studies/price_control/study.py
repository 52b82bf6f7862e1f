"""The study's course: learn, hold a constant price, identify, test the model, and trade."""

from dataclasses import asdict, dataclass
from functools import partial

import numpy as np

from aggregator.pricing.baseline import Outdoor
from aggregator.pricing.identification import identification_signal
from aggregator.pricing.model import FlexibilityModel, Record, baseline_of, fit_model, rmse
from aggregator.pricing.settlement import PREMIUM
from drivers.series import HOUR
from simulators.parallel import map_seeded
from simulators.studies.price_control import plants
from simulators.studies.price_control.portfolio import Portfolio
from simulators.studies.price_control.surroundings import ZONE, Surroundings
from simulators.studies.price_control.trading import Case, Outcome, Trading, auction

PLANTS = {"towers": plants.towers, "buildings": plants.buildings}
MAIN_CASES = (Case.baseline, Case.paper, Case.flexible, Case.potential)
SIGNAL_RANGE = (0.2, 1.8)  # of the constant price
OTHER_PREMIUMS = (0.0, 0.05, 0.1, 0.2)
_LEAST_POTENTIAL = 1e-3  # of the baseline's cost: a share of less would be noise


@dataclass(frozen=True, slots=True)
class Phases:
    """In days, and in this order. Only `testing` and `trading` are scored."""

    learning: int = 4
    constant: int = 8
    identifying: int = 14
    testing: int = 5
    resting: int = 2
    trading: int = 14

    @property
    def fitted(self) -> int:
        return self.learning + self.constant + self.identifying

    @property
    def total(self) -> int:
        return self.fitted + self.testing + self.resting + self.trading


@dataclass(frozen=True, slots=True)
class Errors:
    """In kW, on the days of testing."""

    rmse_model: float
    """Of the flexibility function alone, as in the paper."""
    rmse_with_store: float
    rmse_baseline: float


@dataclass(frozen=True, slots=True)
class Identified:
    portfolio: Portfolio
    """At the auction for the first traded day."""
    constant_price: float
    model: FlexibilityModel
    errors: Errors


@dataclass(frozen=True, slots=True)
class Result:
    model: FlexibilityModel
    errors: Errors
    outcomes: dict[Case, Outcome]
    premium: float

    def share(self, case: Case, premium: float) -> float | None:
        """Of the potential saving; None where there is none."""
        usual, best, own = (
            self.outcomes[each].cost(premium) for each in (Case.baseline, Case.potential, case)
        )
        return (usual - own) / (usual - best) if usual - best > _LEAST_POTENTIAL * abs(usual) else None

    def as_json(self) -> dict[str, object]:
        response, cases = self.model.response, {}
        for case, outcome in self.outcomes.items():
            shares = {f"{premium:g}": self.share(case, premium) for premium in OTHER_PREMIUMS}
            cases[case.value] = {
                "cost": outcome.cost(self.premium),
                "share_of_potential": self.share(case, self.premium),
                "share_by_premium": shares,
                **outcome.figures(),
            }
        return {
            "baseline_cost": self.outcomes[Case.baseline].cost(self.premium),
            "flexible_cost": self.outcomes[Case.flexible].cost(self.premium),
            "potential_cost": self.outcomes[Case.potential].cost(self.premium),
            "share_of_potential": self.share(Case.flexible, self.premium),
            **asdict(self.errors),
            "model": {
                "capacity_h": response.capacity_h,
                "capacity_kwh": self.model.capacity_kwh,
                "flexible_share": response.flexible_share,
                "eagerness": response.eagerness,
                "gamma": self.model.look_ahead.gamma,
                "store_share": self.model.store_share,
            },
            "cases": cases,
        }


def run_study(
    around: Surroundings,
    phases: Phases,
    premium: float = PREMIUM,
    kinds: tuple[str, ...] = tuple(PLANTS),
    cases: tuple[Case, ...] = MAIN_CASES,
    *,
    scheduler: str | None = None,
    processes: int | None = None,
) -> dict[str, Result]:
    sweep = partial(map_seeded, seed=around.seed, scheduler=scheduler, processes=processes)
    identified = dict(zip(kinds, sweep(partial(_identify, around, phases), kinds), strict=True))
    jobs = [(identified[kind], case) for kind in kinds for case in cases]
    outcomes = iter(sweep(partial(_trade, around, phases, premium), jobs))
    return {
        kind: Result(own.model, own.errors, {case: next(outcomes) for case in cases}, premium)
        for kind, own in identified.items()
    }


def _identify(around: Surroundings, phases: Phases, kind: str, _: np.random.Generator) -> Identified:
    portfolio = Portfolio(PLANTS[kind](around), around.seed)
    generator = np.random.default_rng(around.seed)  # both kinds hear one signal
    first_traded = around.first.shifted(phases.total - phases.trading)

    def hour(days: int) -> int:
        return portfolio.hour(around.first.shifted(days).start)

    fitted, tested = hour(phases.fitted), hour(phases.fitted + phases.testing)
    past = around.spot.means(portfolio.start, portfolio.hour(first_traded.start), HOUR)
    constant = float(np.nanmean(np.abs(past))) or 1.0
    prices = constant * np.interp(identification_signal(tested + 48, generator), (0, 1), SIGNAL_RANGE)
    prices[hour(phases.learning) : hour(phases.learning + phases.constant)] = constant
    portfolio.send(portfolio.start, prices)
    portfolio.run(portfolio.start + HOUR * hour(phases.learning + phases.constant))
    portfolio.refits.running = False
    portfolio.run(portfolio.start + HOUR * tested)

    first, demand_kw = hour(phases.learning // 2), np.array(portfolio.demand_kw)
    record = Record(portfolio.start + HOUR * first, HOUR, prices[first:fitted], demand_kw[first:fitted])
    outdoor = Outdoor.of(portfolio.members[0].inputs.weather) if kind == "buildings" else None
    model = fit_model(record, baseline_of(record, ZONE.key, outdoor))
    unseen = slice(fitted - first, tested - first)
    predicted_kw = model.predict(record.start, prices[first:]).demand[unseen]
    expected_kw = model.expect(record.start, prices[first:])[unseen]
    usual_kw = model.baseline.at(model.times(portfolio.start + HOUR * fitted, tested - fitted))

    portfolio.send(portfolio.time, np.full(24 * (phases.resting + 2), constant))
    portfolio.run(auction(first_traded))
    errors = (rmse(each, demand_kw[fitted:]) for each in (predicted_kw, expected_kw, usual_kw))
    return Identified(portfolio, constant, model, Errors(*errors))


def _trade(
    around: Surroundings, phases: Phases, premium: float, job: tuple[Identified, Case], _: np.random.Generator
) -> Outcome:
    own, case = job
    days = [around.first.shifted(shift) for shift in range(phases.total - phases.trading, phases.total)]
    trading = Trading(own.portfolio.branch(), own.model, around.spot, days, around.seed)
    if case is Case.baseline:
        return trading.at_constant_price(own.constant_price)
    return trading.with_foresight() if case is Case.potential else trading.steered(case, premium)
