from dataclasses import replace
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

from aggregator.pricing.baseline import Baseline
from aggregator.pricing.bidding import bid_from_model
from aggregator.pricing.design import Guide, design_prices, guided_prices, nearest_prices
from aggregator.pricing.identification import identification_signal
from aggregator.pricing.market import Day, Prospects, Spot
from aggregator.pricing.model import Signal, rmse
from aggregator.pricing.orders import Bid, FlexiOrder, LimitOrder, bid_by_kappas
from aggregator.pricing.settlement import adverse_regulation, settle
from aggregator.pricing.store import Store, best_demand, tune_store
from drivers.series import SpotSlot

ZONE = ZoneInfo("Europe/Copenhagen")
DAY = Day(date(2024, 3, 13), ZONE, 3600.0)


def alike(scenarios):
    return Prospects(scenarios, np.ones(len(scenarios)))


def planning(model, store):
    """A fleet with a flat baseline of 40 kW, whose controllers minimise their cost."""
    flat = Baseline(ZONE.key, (40.0,) * 24, (40.0,) * 24)
    return replace(model, baseline=flat, store=store, store_share=1.0)


def two_valleys(days, generator, steps=36):
    return (
        0.1
        + 0.04 * np.cos((np.arange(steps) - 7) / 12 * 2 * np.pi)
        + 0.015 * generator.normal(size=(days, steps))
    )


def test_a_flexi_order_buys_the_cheapest_hours_of_its_interval():
    spot = np.array([-9.0, 5, 2, 7, 2, -1, 0])
    bid = Bid(np.ones(7), (FlexiOrder(1, 6, 2, 10.0), FlexiOrder(0, 7, 1, 100.0)))
    assert bid.clear(spot).tolist() == [101, 1, 11, 1, 1, 11, 1]


def test_the_papers_bid_gives_the_three_levels_of_appendix_c():
    baseline_kw = np.linspace(5, 15, 24)
    bought_kw = bid_by_kappas(baseline_kw).clear(np.arange(24.0))
    flexible_kw = np.repeat([(0.3 * 24 / 16 + 0.1 * 24 / 8) * 10, 0.3 * 24 / 16 * 10, 0], 8)
    assert bought_kw == pytest.approx(0.6 * baseline_kw + flexible_kw)
    assert flexible_kw[:8].sum() / flexible_kw.sum() == pytest.approx(0.625)


@pytest.mark.parametrize(("day", "hours"), [(date(2024, 3, 31), 23), (date(2024, 10, 27), 25)])
def test_days_of_a_clock_change_are_bid_in_full(model, day, hours):
    delivery = Day(day, ZONE, 3600.0)
    assert delivery.count == hours
    assert bid_by_kappas(np.ones(hours)).clear(np.arange(hours)).sum() == pytest.approx(hours)
    bid = bid_from_model(model, delivery, alike(two_valleys(3, np.random.default_rng(0))))
    assert len(bid.clear(np.arange(hours))) == hours


def test_settlement_is_equation_5_and_every_imbalance_loses():
    spot, bought, used = np.array([0.3, -0.1]), np.array([10.0, 10.0]), np.array([12.0, 7.0])
    regulation = adverse_regulation(spot, bought, used, premium=0.1)
    assert regulation == pytest.approx([0.32, -0.12])
    assert settle(spot, regulation, bought, used) == pytest.approx(3 - 1 + 2 * 0.32 + 3 * 0.12)


def test_spot_prices_of_mixed_lengths_count_for_their_time_and_gaps_stay_gaps():
    spot = Spot([SpotSlot(900, 3600, 0.2), SpotSlot(0, 900, 0.6), SpotSlot(5400, 10800, -0.1)])
    assert spot.means(0, 4, 3600) == pytest.approx([0.3, np.nan, -0.1, np.nan], nan_ok=True)


def test_scenarios_are_earlier_days_of_the_same_type_and_never_the_day_itself():
    days = [DAY.shifted(shift) for shift in range(-28, 2)]
    prices = [99.0 if day.date >= DAY.date else float(day.date.weekday()) for day in days]
    scenarios = Spot([SpotSlot(d.start, d.end, p) for d, p in zip(days, prices, strict=True)]).scenarios(
        DAY, 12
    )
    assert scenarios.shape == (20, 36)
    assert scenarios[:3, 0].tolist() == [1, 0, 4]
    assert scenarios[:3, -1].tolist() == [1, 1, 5]
    assert scenarios.max() < 99


def test_a_limit_order_buys_its_slot_up_to_its_price():
    bid = Bid(np.ones(3), limit_orders=(LimitOrder(1, 0.2, 10.0), LimitOrder(1, -0.01, 5.0)))
    assert [bid.clear(np.full(3, price))[1] for price in (0.21, 0.2, -0.02)] == [1, 11, 16]
    assert bid.clear(np.zeros(3)).tolist() == [1, 11, 1]


def test_prospects_start_from_the_last_known_price_and_later_days_count_more():
    days = [DAY.shifted(shift) for shift in range(-4, 1)]
    prices = [0.1, 0.1, 0.1, 0.5, 99.0]
    prospects = Spot([SpotSlot(d.start, d.end, p) for d, p in zip(days, prices, strict=True)]).prospects(DAY)
    assert prospects.prices[:, 0] == pytest.approx(0.5) and prospects.prices.max() < 1
    assert prospects.prices[3, -1] == pytest.approx(0.1, abs=0.01)
    assert prospects.prices[7, -1] == pytest.approx(0.2 + 0.6 * (0.5 - 0.2), abs=0.01)
    assert (np.diff(prospects.weights[:4]) < 0).all()


def test_orders_fill_the_store_in_the_one_cheap_hour_wherever_it_falls(model):
    """30 kWh of store under a demand of 40 kW: 70 kW when it is cheap, and 30 kWh less when it is dear."""
    scenarios = np.tile(0.2 - 1e-3 * np.arange(36), (30, 1))
    scenarios[:, 20] = 0.5
    scenarios[range(30), [3, 4, 5] * 10] = 0.01
    sent = Signal(DAY.start - 86400, 3600.0, np.linspace(0.3, 0.21, 24))
    bid = bid_from_model(planning(model, Store(0.3, reluctance=0.01)), DAY, alike(scenarios), sent)
    for cheap, spot in zip([3, 4, 5], scenarios[:, :24], strict=False):
        assert bid.clear(spot)[[0, cheap, 20]] == pytest.approx([40, 70, 10], abs=2)


def test_orders_from_the_model_miss_less_than_the_kappas_on_unseen_prices(model):
    fleet, generator = planning(model, Store(2.0, reluctance=0.8)), np.random.default_rng(1)
    seen, unseen = alike(two_valleys(40, generator)), two_valleys(30, generator)
    drawn_kw = np.array([fleet.expect(DAY.start, prices)[:24] for prices in unseen])
    plain = bid_from_model(fleet, DAY, seen, most_flexi=5, limits=False)
    bids = bid_from_model(fleet, DAY, seen), plain, bid_by_kappas(np.full(24, 40.0))
    full, few, papers = (np.abs(bid.clear(unseen[:, :24]) - drawn_kw).mean() for bid in bids)
    assert full < few < 0.7 * papers
    assert 0 < len(plain.orders) <= 5 and not plain.limit_orders


def test_designed_prices_bring_about_a_demand_that_other_prices_gave(model):
    prices = model.price.from_unit(identification_signal(24 * 5, np.random.default_rng(2)))
    start, sent = DAY.start - 72 * 3600, prices[:72]
    wanted_kw = model.predict(start, prices).demand[72:96]
    design = design_prices(model, DAY.start, wanted_kw, Signal(start, 3600.0, prices[:96]))
    outcome_kw = model.predict(start, np.concatenate([sent, design.signal.prices])).demand[72:96]
    assert rmse(model.baseline.at(model.times(DAY.start, 24)), wanted_kw) > 15
    assert rmse(outcome_kw, wanted_kw) < 1.5
    assert design.expected_kw == pytest.approx(outcome_kw, abs=0.1)


def test_a_planning_fleet_follows_a_wanted_demand_better_than_by_the_papers_design(model):
    fleet = planning(model, Store(2.0, reluctance=0.5))
    wanted_kw = 40 + 20 * np.sin(np.arange(24) / 2)
    designs = nearest_prices(fleet, DAY.start, wanted_kw), design_prices(fleet, DAY.start, wanted_kw)
    ours, papers = (rmse(fleet.expect(DAY.start, each.signal.prices)[:24], wanted_kw) for each in designs)
    assert ours < 0.5 * papers
    assert designs[0].signal.prices.min() >= 0.1 and designs[0].signal.prices.max() <= 0.4


def test_an_impossible_demand_gets_prices_in_range_and_an_honest_expectation(model):
    design = design_prices(model, DAY.start, np.full(24, 500.0))
    assert design.signal.prices.min() >= 0.1 and design.signal.prices.max() <= 0.4
    extra_kwh = (design.expected_kw - model.baseline.at(model.times(DAY.start, 24))).sum()
    assert 0 < extra_kwh <= model.capacity_kwh * (1 - model.resting_state)


def test_guided_prices_stay_within_the_premium_and_bring_demand_nearer_the_purchase(model):
    spot = two_valleys(1, np.random.default_rng(0), 48)[0]
    bought_kw = model.baseline.at(model.times(DAY.start, 24))
    design = guided_prices(model, DAY.start, bought_kw, Guide(spot, 0.01))
    assert np.abs(design.signal.prices - spot)[:24].max() <= 0.01 + 1e-6
    assert design.signal.prices[24:] == pytest.approx(spot[24:], abs=1e-6)
    assert rmse(design.expected_kw, bought_kw) < 0.95 * rmse(model.expect(DAY.start, spot)[:24], bought_kw)


def test_a_purchase_that_prices_within_the_premium_bring_about_is_followed(model):
    fleet, generator = planning(model, Store(2.0, reluctance=0.5)), np.random.default_rng(0)
    spot = two_valleys(1, generator, 48)[0]
    bought_kw = fleet.expect(DAY.start, spot + np.append(generator.uniform(-5e-3, 5e-3, 24), [0] * 24))[:24]
    design = guided_prices(fleet, DAY.start, bought_kw, Guide(spot, 0.01))
    assert rmse(design.expected_kw, bought_kw) < 0.4 * rmse(fleet.expect(DAY.start, spot)[:24], bought_kw)


@pytest.mark.parametrize("price", [0.0, -0.05])
def test_days_of_free_or_paid_power_are_bid_and_steered(model, price):
    model = replace(model, store=Store(2.0, loss=0.3, leak=0.05), store_share=0.5)
    bought_kw = bid_from_model(model, DAY, alike(np.full((3, 36), price))).clear(np.full(24, price))
    design = guided_prices(model, DAY.start, bought_kw, Guide(np.full(48, price), 0.05 * abs(price)))
    assert bought_kw.min() >= 0 and bought_kw.max() <= 100
    assert design.signal.prices == pytest.approx(price, abs=0.003)


def test_the_outlook_never_reads_the_day_after_and_has_no_jump_at_midnight():
    days = [DAY.shifted(shift) for shift in range(-5, 2)]
    prices = [0.1] * 5 + [0.3, 99.0]
    outlook = Spot([SpotSlot(d.start, d.end, p) for d, p in zip(days, prices, strict=True)]).outlook(DAY)
    assert outlook[:25] == pytest.approx(0.3)
    assert (np.diff(outlook[24:]) < 0).all() and outlook[-1] > 0.1


@pytest.mark.parametrize("capacity_h", [0.5, 2.0, 30.0])
def test_the_stores_demand_is_the_optimum_that_another_solver_finds(model, capacity_h):
    prices = np.tile(two_valleys(1, np.random.default_rng(5), 24)[0], 3)
    prices, steps = prices / prices.mean(), model.steps(DAY.start, 72)
    store, kept = Store(capacity_h, leak=0.05, reluctance=0.5, up=0.8), np.exp(-0.05 / capacity_h)
    lags = np.subtract.outer(np.arange(72), np.arange(72))
    filling, left = np.tril(kept**lags), 0.4 * capacity_h * kept ** np.arange(1, 73)
    linear = prices - np.median(prices) * filling[-1]
    shift = minimize(
        lambda s: (linear @ s + 0.25 * s @ s, linear + 0.5 * s),
        np.zeros(72),
        jac=True,
        method="SLSQP",
        bounds=np.column_stack([-steps.baseline, 0.8 * (1 - steps.baseline)]),
        constraints=LinearConstraint(filling, -left, capacity_h - left),
    ).x
    demand = best_demand(store, model.response, steps, prices, 0.4)
    assert rmse(demand, steps.baseline + shift) < 0.01


def test_tuning_finds_the_store_that_a_cost_minimising_fleet_has(model):
    prices = model.price.from_unit(identification_signal(24 * 7, np.random.default_rng(4)))
    steps, true = model.steps(DAY.start, len(prices)), Store(2.4, leak=0.04, reluctance=0.5, up=0.7)
    demand = best_demand(true, model.response, steps, prices, 0.5)
    demand[40:50] = np.nan
    found = tune_store(model.response, steps, prices, demand, 0.5)
    assert (found.capacity_h, found.reluctance, found.up) == pytest.approx((2.4, 0.5, 0.7), rel=0.1)
