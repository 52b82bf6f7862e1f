"""Runs one plant three times over the same inputs."""

import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass

import numpy as np

from controller.cycle import Controller
from controller.site import Site
from controller.timekeeping import EARLIEST
from drivers.connection import RIG_PROFILE
from drivers.errors import InputError
from drivers.series import DAY, Array, iso
from simulators.backtest.foresight.policy import Foresight
from simulators.plant.home import Home
from simulators.scenarios.inputs import Inputs, days_later
from simulators.scenarios.loop import Policy, controlled_by, own_controls, run
from simulators.scenarios.news import USUAL_ERROR, ForecastError, News
from simulators.scenarios.scenario import Scenario
from simulators.scenarios.score import Ledger, Score, Trace

LEAST_POTENTIAL = 1e-3  # of the baseline's gross energy cost; a share of less would be noise


@dataclass(frozen=True, slots=True)
class Run:
    score: Score
    trace: Trace
    bills: Array
    """For energy, between each of the trace's records and the next."""


@dataclass(frozen=True, slots=True)
class Backtest:
    scenario: Scenario
    inputs: Inputs
    error: ForecastError
    learn_days: int
    controller: Run
    baseline: Run
    perfect: Run
    plans: int
    failed_plans: int

    @property
    def saving(self) -> float:
        return self.baseline.score.cost - self.controller.score.cost

    @property
    def share_of_potential(self) -> float | None:
        """None where perfect foresight saves nothing. It is not capped at 1."""
        potential = self.baseline.score.cost - self.perfect.score.cost
        worthwhile = potential > LEAST_POTENTIAL * np.abs(self.baseline.bills).sum()
        return self.saving / potential if worthwhile else None

    def to_json(self) -> dict[str, object]:
        runs = {"": self.controller, "baseline_": self.baseline, "perfect_": self.perfect}
        scores = {
            prefix + name: value
            for prefix, each in runs.items()
            for name, value in asdict(each.score).items()
        }
        return {
            "site": self.scenario.site.site.id,
            "start": iso(self.inputs.start),
            "end": iso(self.inputs.end),
            "learn_days": self.learn_days,
            "currency": self.inputs.currency,
            "generated": list(self.inputs.generated),
            "forecast_error": asdict(self.error),
            "saving": self.saving,
            "share_of_potential": self.share_of_potential,
            "plans": self.plans,
            "failed_plans": self.failed_plans,
            **scores,
        }


def on_the_rig(site: Site) -> Site:
    """The same site with its time and readings from a plant, and none of its devices' addresses in use."""
    devices = {name: each.model_copy(update={"profile": RIG_PROFILE}) for name, each in site.devices.items()}
    return site.model_copy(
        update={"clock": site.clock.model_copy(update={"source": "rig"}), "devices": devices}
    )


def backtest(
    scenario: Scenario,
    inputs: Inputs,
    *,
    learn_days: int = 0,
    error: ForecastError = USUAL_ERROR,
    seed: int = 0,
    progress: Callable[[float], object] = lambda share: None,
    aside: bool = False,
) -> Backtest:
    """The first `learn_days` of the inputs are run but not scored. `progress` gets the share that is done.

    With `aside`, a second process makes the two runs to compare with.
    """
    site = scenario.site
    scored_from = days_later(site, inputs.start, learn_days)
    if scored_from >= inputs.end:
        raise InputError(f"--learn-days: {learn_days} leaves no day to score; give more --days")
    if not site.controllable():
        raise InputError(f"site {site.site.id!r}: no device takes commands, so there is nothing to compare")
    if inputs.start < EARLIEST["rig"]:
        raise InputError(f"--start: the controller believes no time before {iso(EARLIEST['rig'])[:10]}")
    controller = Controller(on_the_rig(site))
    policy = controlled_by(controller, News(inputs, site.zone, error, seed))
    home, terms = scenario.build(inputs.conditions, seed), (scenario, inputs, scored_from, seed)
    if aside:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            references = pool.submit(_references, *terms)
            controlled = _run(home, policy, site, inputs, scored_from, progress)
            baseline, perfect = references.result()
    else:
        controlled = _run(home, policy, site, inputs, scored_from, progress)
        baseline, perfect = _references(*terms)
    return Backtest(
        scenario,
        inputs,
        error,
        learn_days,
        controlled,
        baseline,
        perfect,
        controller.plans,
        controller.failed_plans,
    )


def _references(scenario: Scenario, inputs: Inputs, scored_from: float, seed: int) -> tuple[Run, Run]:
    """The own controls, and perfect foresight."""
    site, (own, foreseen) = scenario.site, (scenario.build(inputs.conditions, seed) for _ in range(2))
    return (
        _run(own, own_controls, site, inputs, scored_from),
        _run(foreseen, Foresight(foreseen, site, inputs), site, inputs, scored_from),
    )


def _run(
    home: Home,
    policy: Policy,
    site: Site,
    inputs: Inputs,
    scored_from: float,
    progress: Callable[[float], object] = lambda share: None,
) -> Run:
    def run_until(until: float, ledger: Ledger | None) -> None:
        while home.time < until - 1:
            run(home, policy, min(home.time + DAY / 4, until), ledger)
            progress((home.time - inputs.start) / (inputs.end - inputs.start))

    run_until(scored_from, None)
    run_until(inputs.end, ledger := Ledger(home, site, inputs.prices))
    return Run(ledger.score(), ledger.trace(), ledger.bills())
