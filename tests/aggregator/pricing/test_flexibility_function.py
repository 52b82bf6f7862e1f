from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy.stats import norm

from aggregator.pricing.baseline import Baseline, Outdoor
from aggregator.pricing.dynamics import WAVES, Steps
from aggregator.pricing.identification import identification_signal
from aggregator.pricing.likelihood import Estimate, Likelihood
from aggregator.pricing.lookahead import LookAhead, most_telling_gamma
from aggregator.pricing.splines import i_splines, knots_at_quantiles

GRID = np.linspace(0, 1, 101)
LOOK_AHEAD = LookAhead(0.9, least_spread=0.1)


def steps_at(baseline):
    return Steps(baseline, np.arange(len(baseline)) % 24 + 0.5)


def signal(hours):
    return 0.1 + 0.3 * identification_signal(hours, np.random.default_rng(0))


def inputs(hours):
    generator = np.random.default_rng(1)
    ranks = LOOK_AHEAD.ranks(signal(hours))
    return ranks, steps_at(0.4 + 0.15 * np.sin(np.arange(hours) / 24 * 2 * np.pi)), generator


def differences(function, point, step=1e-6):
    nudges = step * np.eye(len(point))
    return np.array([(function(point + nudge) - function(point - nudge)) / (2 * step) for nudge in nudges]).T


def test_i_splines_are_the_integrals_of_triangles():
    splines = i_splines(np.array([0.0, 0.25, 0.5, 0.75, 1.0]), (0.5,))
    by_hand = [[0, 0.75, 1, 1, 1], [0, 0.125, 0.5, 0.875, 1], [0, 0, 0, 0.25, 1]]
    assert pytest.approx(np.array(by_hand)) == splines.T


def test_a_tariff_of_two_levels_gives_no_repeated_knot():
    assert knots_at_quantiles(np.repeat([0.3, 0.7], 50)) == (0.3, 0.7)


def test_both_curves_fall_from_one_to_minus_one(tower):
    for curve in (tower.state_effect(GRID), tower.price_effect(GRID)):
        assert (curve[0], curve[-1]) == pytest.approx((1, -1))
        assert (np.diff(curve) < 0).all()
    # At 0.75: (-0.5 - 0.07 * 0.75) * (0.88 - 0.88 / 4 + 1 / 64).
    assert tower.state_effect(np.array([0.75]))[0] == pytest.approx(-0.5525 * 0.675625)


def test_an_endless_store_shifts_demand_by_equation_3(tower):
    endless = replace(tower, capacity_h=1e6, alpha=(0.0, 1.0, 0.0, 0.0))
    demand = endless.propagate(np.array([0.0, 1.0]), steps_at(np.full(2, 0.4)), 0.5).demand
    delta = 2 / (1 + np.exp(-2.1)) - 1
    assert demand == pytest.approx([0.4 + delta * 0.9 * 0.6, 0.4 - delta * 0.9 * 0.4], abs=1e-5)


@pytest.mark.parametrize(("capacity_h", "eagerness"), [(0.1, 30.0), (0.5, 1.5), (3.5, 8.0)])
def test_extreme_prices_fill_and_empty_the_store_by_its_capacity(tower, capacity_h, eagerness):
    response = replace(tower, capacity_h=capacity_h, eagerness=eagerness)
    course = response.propagate(np.repeat([0.0, 1.0], 48), steps_at(np.full(96, 0.4)), 0.0)
    assert course.state.min() >= 0 and course.state.max() <= 1
    assert (course.demand[:48] - 0.4).sum() == pytest.approx(capacity_h, rel=1e-3)
    assert (course.demand[48:] - 0.4).sum() == pytest.approx(-capacity_h, rel=1e-3)


@pytest.mark.parametrize("capacity_h", [0.7, 3.5])
def test_mean_and_variance_match_many_paths_of_the_stochastic_equation(tower, simulate, capacity_h):
    response = replace(tower, capacity_h=capacity_h, sigma_x=0.03, sigma_y=0.0)
    ranks, steps, generator = inputs(24)
    ranks = 0.1 + 0.7 * ranks
    paths = simulate(response, ranks, steps, 0.5, generator, paths=1000)
    course = response.propagate(ranks, steps, 0.5)
    assert course.demand == pytest.approx(paths.mean(axis=1), abs=0.004)
    assert course.variance**0.5 == pytest.approx(paths.std(axis=1), rel=0.15, abs=2e-4)


def test_the_loss_is_equation_b5_over_the_measured_hours(tower):
    ranks, steps, generator = inputs(48)
    demand = generator.uniform(size=48)
    demand[5:9] = np.nan
    course = tower.propagate(ranks, steps, 0.3)
    point = Estimate(tower, LOOK_AHEAD, 0.3).vector()
    loss, _ = Likelihood(signal(48), steps, demand, tower.knots).misfit_and_gradient(point)
    assert loss == pytest.approx(-np.nanmean(norm.logpdf(demand, course.demand, course.variance**0.5)))


@pytest.mark.parametrize(("capacity_h", "step_h"), [(0.53, 1.0), (3.53, 1.0), (1.3, 0.25), (40.0, 1.0)])
def test_the_gradient_matches_finite_differences(tower, capacity_h, step_h):
    _, steps, generator = inputs(96)
    likelihood = Likelihood(
        signal(96), replace(steps, step_h=step_h), generator.uniform(size=96), tower.knots
    )
    swing, habit = map(tuple, generator.uniform(-0.005, 0.005, (2, WAVES)))
    extended = replace(
        tower, capacity_h=capacity_h, sigma_y=0.1, loss=0.1, leak=0.02, swing=swing, habit=habit
    )
    point = Estimate(extended, LOOK_AHEAD, 0.3).vector()
    expected = differences(lambda vector: likelihood.misfit_and_gradient(vector)[0], point)
    assert np.abs(expected).min() > 1e-5
    assert likelihood.misfit_and_gradient(point)[1] == pytest.approx(expected, rel=1e-5, abs=1e-6)


def test_the_designs_jacobians_match_finite_differences(tower):
    ranks, steps, generator = inputs(30)
    ranks, prices, look_ahead = (
        ranks.clip(0.01, 0.99),
        generator.uniform(-0.2, 1, 30),
        LookAhead(0.9, 1.0, 0.3),
    )
    expected = differences(lambda values: tower.propagate(values, steps, 0.4).demand, ranks)
    assert tower.demand_jacobian(ranks, steps, 0.4) == pytest.approx(expected, abs=1e-7)
    assert look_ahead.jacobian(prices) == pytest.approx(differences(look_ahead.ranks, prices), abs=1e-7)


def test_the_fit_recovers_the_parameters_of_simulated_data(tower, simulate):
    ranks, steps, generator = inputs(24 * 40)
    demand = simulate(tower, ranks, steps, 0.3, generator, cuts=20)[:, 0]
    estimate = Likelihood(signal(24 * 40), steps, demand, tower.knots).maximise(LookAhead(0.8, 1.0, 0.3))
    found = estimate.response
    assert estimate.look_ahead.gamma == pytest.approx(0.9, abs=0.01)
    assert (found.loss, found.leak) == (0, 0)
    for name in ("capacity_h", "flexible_share", "eagerness", "sigma_y"):
        assert getattr(found, name) == pytest.approx(getattr(tower, name), rel=0.1), name
    assert found.sigma_x == pytest.approx(tower.sigma_x, rel=0.35)
    assert found.state_effect(GRID) == pytest.approx(tower.state_effect(GRID), abs=0.05)
    assert found.price_effect(GRID) == pytest.approx(tower.price_effect(GRID), abs=0.05)


def test_a_state_effect_that_rises_in_the_data_is_fitted_by_one_that_does_not(tower):
    rising = replace(tower, alpha=(0.0, 0.3, -0.9, 1.6))
    assert np.diff(rising.state_effect(GRID)).max() > 1e-3
    ranks, steps, generator = inputs(240)
    demand = rising.propagate(ranks, steps, 0.5).demand + 0.02 * generator.normal(size=240)
    found = (
        Likelihood(signal(240), steps, demand, tower.knots).resume(Estimate(tower, LOOK_AHEAD, 0.5)).response
    )
    assert np.diff(found.state_effect(GRID)).max() < 1e-4


def test_losses_make_moved_demand_cost_energy(tower):
    """Over whole cycles the store receives what the baseline would have given it."""
    lossy, steps = replace(tower, loss=0.2, leak=0.0), Steps(np.full(960, 0.4), np.zeros(960), 0.05)
    course = lossy.propagate(np.tile(np.repeat([0.1, 0.9], 120), 4), steps, 0.5)
    received = 0.05 * (course.demand - 0.2 * course.demand**2 - (0.4 - 0.2 * 0.4**2)).sum()
    assert received == pytest.approx(tower.capacity_h * (course.state[-1] - 0.5), abs=1e-3)
    assert 0.05 * (course.demand - 0.4).sum() > received + 0.2


def test_the_response_is_the_same_in_any_currency(model):
    assert model.predict(0.0, 7.46 * signal(48)).demand == pytest.approx(
        model.predict(0.0, signal(48)).demand
    )


def test_a_price_is_ranked_among_the_next_24_hours_by_falling_weights():
    prices = np.array([0.7, 1.0] + [0.0] * 23 + [50.0] * 24)
    share = 1 / sum(0.5**hour for hour in range(24))
    expected = norm.cdf(0.7, share, (share * (1 - share)) ** 0.5)
    assert LookAhead(0.5, least_spread=1e-9).ranks(prices)[0] == pytest.approx(expected)
    assert LookAhead(0.9).ranks(np.full(5, 0.3)) == pytest.approx(0.5)


def test_gamma_is_the_one_most_opposed_to_demand():
    prices = identification_signal(500, np.random.default_rng(0))
    assert most_telling_gamma(prices, -LookAhead(0.83).ranks(prices)) == pytest.approx(0.83)


def test_the_identification_signal_is_slow_with_spells_at_both_extremes():
    signal = identification_signal(24 * 200, np.random.default_rng(0))
    power = np.abs(np.fft.rfft(signal - signal.mean())) ** 2
    assert power[np.fft.rfftfreq(len(signal)) < 1 / 8].sum() > 0.85 * power.sum()
    assert (signal.min(), signal.max()) == (0, 1)
    assert 0.03 < (signal == 0).mean() < 0.1 and 0.03 < (signal == 1).mean() < 0.1


def test_the_baseline_follows_the_local_hour_and_type_of_day_across_a_clock_change():
    zone = ZoneInfo("Europe/Copenhagen")
    times = datetime(2024, 10, 21, tzinfo=zone).timestamp() + 3600.0 * np.arange(24 * 14)
    local = [datetime.fromtimestamp(time, zone) for time in times]
    demand_kw = np.array([moment.hour + 100.0 * (moment.weekday() >= 5) for moment in local])
    baseline = Baseline.estimate(zone.key, times, demand_kw)
    assert baseline.workday_kw == tuple(range(24))
    assert baseline.weekend_kw == tuple(range(100, 124))
    assert baseline.at(times) == pytest.approx(demand_kw)


def test_a_baseline_without_a_weekend_or_an_hour_borrows_them():
    demand_kw = np.arange(24.0)
    demand_kw[7] = np.nan
    baseline = Baseline.estimate("UTC", 3600.0 * np.arange(24), demand_kw)
    assert baseline.weekend_kw == baseline.workday_kw == tuple(range(24))


def test_a_heating_baseline_scales_with_weather_seen_only_on_other_days():
    """Demand is 2 kW for each kelvin under 17 °C; the days at a constant price were all at 7 °C."""
    times = 3600.0 * np.arange(24 * 28)
    outdoor = Outdoor(times, np.interp(times / 86400, [0, 8, 18, 28], [7, 7, -3, 12]))
    demand_kw, steady = 2 * (17 - outdoor.temperature_c), times < 7 * 86400
    baseline = Baseline.estimate_with_weather("UTC", times, demand_kw, steady, outdoor)
    assert (baseline.reference_c, baseline.share_per_k) == pytest.approx((7, -0.1), rel=0.03)
    for outdoor_c, expected_kw in ((-3.0, 40.0), (25.0, 0.0)):
        later = replace(baseline, outdoor=Outdoor(times[:1], np.array([outdoor_c])))
        assert later.at(times[:24]) == pytest.approx(expected_kw, rel=0.03)
