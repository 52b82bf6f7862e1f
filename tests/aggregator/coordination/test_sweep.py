import json
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from aggregator.coordination.model import (
    Homes,
    Supply,
    baseline_schedules,
    net_demand_kw,
    score,
    temperatures_c,
)
from aggregator.coordination.sweep import Compensation, coordinate, respond_alone
from simulators.studies.coordination.population import draw_homes, supply_for
from tests.aggregator.coordination import matrix_oracle as oracle

CASES = {"A": Compensation.NONE, "B": Compensation.UNIFORM, "C": Compensation.WEIGHTED}


def papers_fleet(count, seed):
    homes = draw_homes(count, np.random.default_rng(seed))
    return homes, supply_for(count), baseline_schedules(homes)


def awkward_fleet(seed):
    """Light and heavy homes, with bounds that jump and schedules that already break them."""
    random, count, steps = np.random.default_rng(seed), 10, 24
    retention, lift_k = random.uniform(0.6, 0.999, count), random.uniform(0.1, 2.5, count)
    drift_k = ((1 - retention) * 20 - lift_k / 2)[:, None] + random.normal(0, 0.1, (count, steps))
    low_c = random.uniform(14, 20, (count, steps // 4)).repeat(4, axis=1)
    high_c = low_c + random.uniform(2, 12, (count, steps // 4)).repeat(4, axis=1)
    at_home, on = random.random((2, count, steps)) < 0.5
    homes = Homes(
        random.uniform(1, 9, count), retention, lift_k, np.full(count, 20.0), drift_k, low_c, high_c, at_home
    )
    return homes, Supply(random.uniform(0, 150, steps), 1e-3, 0.01, 1.0), on


def test_the_oracles_feasibility_is_that_of_simulating_each_changed_schedule():
    homes, _, on = awkward_fleet(0)

    def outside_k(schedules):
        room_c = temperatures_c(homes, schedules)
        return np.maximum([homes.low_c - room_c, room_c - homes.high_c], 0)

    sigmas = np.array([oracle.MatrixHome(homes, index).sigma_b(on[index]) for index in range(len(on))])
    for source, target in np.ndindex(sigmas.shape[1:]):
        changed = on.copy()
        changed[:, source], changed[:, target] = False, True
        no_worse = (outside_k(changed) <= outside_k(on)).all(axis=(0, 2))
        assert np.array_equal(sigmas[:, source, target], no_worse & on[:, source] & ~on[:, target])
    assert 0 < sigmas.mean() < 0.2


@pytest.mark.parametrize("case", CASES)
def test_the_papers_homes_get_the_oracles_schedules(case):
    homes, supply, baseline = papers_fleet(20, 1)
    expected, sweeps = oracle.coordinate(homes, supply, baseline, case)
    result = coordinate(homes, supply, baseline, CASES[case])
    assert np.array_equal(result.on, expected)
    assert result.sweeps == sweeps > 3
    assert (expected.sum() > baseline.sum()) == (case != "A")


@pytest.mark.parametrize("case", CASES)
def test_awkward_homes_get_the_oracles_schedules_and_no_bound_newly_breaks(case):
    for seed in range(12):
        homes, supply, baseline = awkward_fleet(seed)
        on = coordinate(homes, supply, baseline, CASES[case]).on
        assert np.array_equal(on, oracle.coordinate(homes, supply, baseline, case)[0])
        before = score(homes, supply, baseline)
        assert before.broken.any()
        assert (on != baseline).any()
        assert score(homes, supply, on).newly_broken(before) == 0


@pytest.mark.parametrize("case", CASES)
def test_homes_on_their_own_get_the_oracles_schedules(case):
    for homes, supply, baseline in map(awkward_fleet, range(5)):
        assert np.array_equal(
            respond_alone(homes, supply, baseline, CASES[case]),
            oracle.respond_alone(homes, supply, baseline, case),
        )


def test_at_the_end_no_home_has_a_shift_left():
    homes, supply, baseline = papers_fleet(150, 2)
    result = coordinate(homes, supply, baseline)
    demand_kw, price = oracle.demand_and_price(homes, supply, result.on)
    assert result.converged
    for index, on in enumerate(result.on):
        assert oracle.MatrixHome(homes, index).savings(on, demand_kw, price).max() == 0
    assert not coordinate(homes, supply, baseline, most_sweeps=2).converged


def test_demand_shift_keeps_the_energy_and_cuts_the_cost_in_every_sweep():
    homes, supply, baseline = papers_fleet(200, 3)
    result = coordinate(homes, supply, baseline, Compensation.NONE)
    assert np.array_equal(result.on.sum(axis=1), baseline.sum(axis=1))
    assert (np.diff([score(homes, supply, baseline).cost, *result.costs[:-1]]) < 0).all()
    assert result.costs[-1] == approx(score(homes, supply, result.on).cost)


def test_free_homes_level_the_marginal_cost_of_a_tariff():
    # 0.01 for each kW against a gap of 0.2: the cheap step takes 20 kW more than the dear one.
    ones, steps = np.ones(100), np.ones((100, 2))
    homes = Homes(ones, 0.9 * ones, ones, 20 * ones, 2 * steps, 0 * steps, 40 * steps, steps < 0)
    supply, baseline = Supply(np.zeros(2), 0.01, np.array([0.305, 0.1]), 1.0), steps * [1, 0] > 0
    assert net_demand_kw(homes, supply, coordinate(homes, supply, baseline).on).tolist() == [40, 60]
    assert net_demand_kw(homes, supply, respond_alone(homes, supply, baseline)).tolist() == [0, 100]


def test_negative_prices_end_in_an_equilibrium_inside_the_bounds():
    homes, supply, baseline = papers_fleet(50, 4)
    supply = replace(supply, base_per_kwh=-0.5 + 0.3 * np.sin(np.arange(96) / 9))
    result = coordinate(homes, supply, baseline)
    assert result.converged
    assert score(homes, supply, result.on).newly_broken(score(homes, supply, baseline)) == 0


def test_cost_and_comfort_index_worked_by_hand():
    # The room is at 0.5 * 20 + 2 + 9 = 21, then 19.5 and 18.75 °C. Nobody is in for the last step.
    bounds = [[[18.0, 19.0, 19.0]], [[22.0, 21.0, 25.0]]]
    values = [[4.0], [0.5], [2.0], [20.0], [[9.0] * 3], *bounds, [[True, True, False]]]
    supply = Supply(np.array([6.0, 2.0, 0.0]), 0.1, 3.0, 0.25)
    result = score(Homes(*map(np.array, values)), supply, np.array([[True, False, False]]))
    assert result.cost == approx((5 + 30 + 0.2 + 6) / 4)
    assert result.comfort_index == approx(-(1 / 4 + 0.5 / 2) / 3)
    assert result.broken.tolist() == [[False, False, True]]


def test_the_baseline_follows_the_middle_of_the_band_and_preheats_for_it():
    homes, supply, baseline = papers_fleet(300, 5)
    error_k = temperatures_c(homes, baseline) - (homes.low_c + homes.high_c) / 2
    assert np.median(abs(error_k[homes.at_home])) < 0.7  # on/off with a lift of 2 K gives 0.5 K at best
    assert score(homes, supply, baseline).broken.mean() < 0.001
    assert baseline[:, 48:52].mean() < 0.02


def test_the_study_finds_that_coordination_cuts_the_peak_and_its_absence_raises_it(hearthflex):
    study = json.loads(hearthflex("study", "coordination", "--homes", 500, "--json").stdout)
    assert study["coordinated"]["peak_mw"] < study["baseline"]["peak_mw"] < study["uncoordinated"]["peak_mw"]
    assert study["coordinated"]["cost"] < min(study["baseline"]["cost"], study["uncoordinated"]["cost"])
    assert study["coordinated"]["comfort_index"] < study["baseline"]["comfort_index"] < 0
    assert study["new_bound_violations"] == 0
    assert study["sweeps"] == len(study["costs_by_sweep"]) > 1
    assert study["seconds"] > 0
    evening_c = {name: case["evening_c"] for name, case in study["comfort_cases"].items()}
    assert evening_c["A"] < evening_c["C"] < evening_c["baseline"]
