import numpy as np
import pytest

from controller.forecasts.flexibility import FlexibilityForecaster, Ridge
from drivers.vocabulary import Reading
from tests.controller.forecasts.feeding import HOSTILE, MONDAY, site_with, size

SITE = site_with(roof={"kind": "pv", "peak_kw": 5})


def run(steps, planner_error_kw, forecaster=None):
    """Flexibility follows the roof's power 15 minutes later. Returns the last forecast and its truth."""
    forecaster, random = forecaster or FlexibilityForecaster(SITE), np.random.default_rng(0)
    roof_kw = 2 + np.sin(np.arange(steps + 6) / 8)
    for step in range(steps):
        true_kw = roof_kw[step + 1 : step + 4].mean()
        planned = None
        if planner_error_kw is not None:
            planned = (true_kw + planner_error_kw * random.normal(), 0.0)
        readings = {"roof": Reading(power_kw=roof_kw[step + 3])}
        up, _ = forecaster.forecast(MONDAY + 300 * step, readings, (roof_kw[step], 0.0), planned)
    return up, true_kw


def test_running_sums_give_equation_23_on_standardised_predictors():
    random = np.random.default_rng(0)
    x = random.normal(size=(40, 3)) * [1, 1000, 0.1] + [5, -300, 0]
    y = x @ [1, 0.002, -4] + random.normal(size=40)
    z = (x - x.mean(axis=0)) / x.std(axis=0)
    expected = z @ np.linalg.inv(z.T @ z + np.eye(3)) @ z.T @ y + y.mean()
    ridge = Ridge(3)
    ridge.fit(x[:15], y[:15])
    ridge.fit(x[15:], y[15:])
    assert ridge.predict(x) == pytest.approx(expected)


def test_persistence_serves_until_there_is_a_plan_or_a_fit():
    up, _ = run(3, None)
    assert up.source == "persistence"
    assert up.power_kw == pytest.approx(2 + np.sin(np.arange(3) / 8).mean())


@pytest.mark.parametrize(("planner_error_kw", "source"), [(0.0, "planner"), (0.5, "ridge"), (None, "ridge")])
def test_better_forecast_is_published(planner_error_kw, source):
    up, true_kw = run(300, planner_error_kw)
    assert up.source == source
    assert up.power_kw == pytest.approx(true_kw, abs=0.05)


def test_regression_is_not_believed_over_the_plan_in_its_first_hours():
    assert run(60, 0.5)[0].source == "planner"


@pytest.mark.parametrize("value", [*HOSTILE, None])
def test_absurd_reading_does_not_spoil_the_regression(value):
    forecaster = FlexibilityForecaster(SITE)
    for step in range(-12, 0):
        forecaster.forecast(MONDAY + 300 * step, {"roof": Reading(power_kw=value)}, (2.0, 0.0), None)
    up, true_kw = run(300, None, forecaster)
    assert up.power_kw == pytest.approx(true_kw, abs=0.05)


def test_gap_ends_the_quarter_that_persistence_looks_back_on():
    forecaster = FlexibilityForecaster(SITE)
    run(10, None, forecaster)
    up, _ = forecaster.forecast(MONDAY + 86400, {}, (0.25, 0.0), None)
    assert up.persistence_kw == 0.25


def test_memory_does_not_grow():
    short, long = FlexibilityForecaster(SITE), FlexibilityForecaster(SITE)
    run(120, 0.1, short)
    run(1200, 0.1, long)
    assert size(long) < 1.05 * size(short)
