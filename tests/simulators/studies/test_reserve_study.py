import json

import numpy as np
import pytest
from pytest import approx

from simulators.studies.reserve import physics
from simulators.studies.reserve.cluster import SUSTAIN_MINUTES, WINDOWS, Cluster, Service
from simulators.studies.reserve.day import OUTDOOR_C, draw_households
from simulators.studies.reserve.dwellings import FLAT, HOUSE, WATER_KWH_L_K, draw_dwellings
from simulators.studies.reserve.study import run_study

EVENING = 18 * 60


@pytest.fixture(scope="module")
def flats():
    generator = np.random.default_rng(1)
    drawn = draw_dwellings(FLAT, 200, generator), draw_households(200, 3, generator)
    return Cluster(*drawn, physics.draw_state(200, generator), hybrid=False)


@pytest.fixture(scope="module")
def figures():
    study = run_study(1, 200, 3)
    return {name: summary.figures for name, summary in (study.scenarios | study.staggered).items()}


def stored_kwh(state, built):
    nodes = ("room", "fabric", "emitter", "buffer", "tank")
    return sum(state[f"{node}_c"] * getattr(built, f"{node}_kwh_k") for node in nodes)


@pytest.mark.parametrize("kind", [HOUSE, FLAT])
def test_a_minute_conserves_energy(kind):
    generator = np.random.default_rng(0)
    built, state = draw_dwellings(kind, 50, generator), physics.draw_state(50, generator)
    state["tank_c"][:25] = 40
    physics.sense(state, kind is HOUSE, built.heat_pump_kw, np.ones(50, bool), 2.0)
    before, power_kw = state.copy(), np.empty(50)
    physics.advance(
        state, built, False, np.zeros(50, np.int8), 2.0, 100.0, np.full(50, 0.3), np.ones(50), power_kw
    )

    gained_kw = before["heat_kw"] * (power_kw > 0) + 0.3 + 0.1 * built.aperture_m2
    lost_kw = built.direct_loss_kw_k * (before["room_c"] - 2) + built.fabric_loss_kw_k * (
        before["fabric_c"] - 2
    )
    drawn_kwh = WATER_KWH_L_K * (before["tank_c"] - 10)
    assert power_kw[:25].all()
    assert stored_kwh(state, built) - stored_kwh(before, built) == approx(
        (gained_kw - lost_kw) / 60 - drawn_kwh
    )


def test_cop_falls_with_colder_air_and_hotter_water():
    def cop(outdoor_c, water_c):
        state = physics.draw_state(1, np.random.default_rng(0))
        state["emitter_c"] = water_c
        physics.sense(state, False, np.array([5.0]), np.ones(1, bool), outdoor_c)
        return state["heat_kw"][0] / state["rating_kw"][0]

    assert 4.5 > cop(7.0, 32) > cop(2.0, 32) > cop(2.0, 52) > 2


@pytest.mark.parametrize(("outdoor_c", "defrosts"), [(2.0, 1), (8.0, 0)])
def test_a_heat_pump_defrosts_after_an_hour_in_cold_air_only(outdoor_c, defrosts):
    generator = np.random.default_rng(0)
    built, state = draw_dwellings(FLAT, 1, generator), physics.draw_state(1, generator)
    state["frost_k_minutes"], cooling_minutes = 0, 0
    for _ in range(70):
        state["tank_c"] = 30
        physics.sense(state, False, built.heat_pump_kw, np.ones(1, bool), outdoor_c)
        physics.advance(state, built, False, np.zeros(1, np.int8), outdoor_c, 0.0, *np.zeros((3, 1)))
        cooling_minutes += state["tank_c"][0] < 30
    assert cooling_minutes == 5 * defrosts


def test_the_day_has_the_papers_weather_and_windows_and_a_uk_households_hot_water():
    assert (OUTDOOR_C.min(), OUTDOOR_C.max()) == approx((0.3, 5.4))
    assert len(WINDOWS) == 24
    people = draw_households(300, 1, np.random.default_rng(0))
    assert people.hot_water_l.sum() / 300 == approx(39, rel=0.1)
    assert people.active[3 * 60].mean() < 0.02 < people.active[13 * 60].mean() < people.active[21 * 60].mean()


def test_without_a_call_the_baseline_is_repeated_exactly(flats):
    assert np.array_equal(flats.uncalled(EVENING, 360).power_kw, flats.baseline.power_kw[EVENING:])


def test_full_upward_stops_every_heat_pump_for_the_call_only(flats):
    total_kw = flats.called(Service(upward=True), EVENING, 130).power_kw.sum(axis=1)
    assert not total_kw[:SUSTAIN_MINUTES].any()
    assert total_kw[SUSTAIN_MINUTES:].all()


@pytest.mark.parametrize("upward", [True, False])
def test_partial_holds_the_firm_offer_in_every_minute_to_within_one_heat_pump(flats, upward):
    called = flats.called(Service(upward, partial=True), EVENING, SUSTAIN_MINUTES)
    saved_kw = (flats.baseline.power_kw[EVENING : EVENING + SUSTAIN_MINUTES] - called.power_kw).sum(axis=1)
    surplus_kw = (saved_kw if upward else -saved_kw) - flats.firm_kw(upward=upward)
    assert flats.firm_kw(upward=upward) > 10
    assert -1e-6 <= surplus_kw.min() <= surplus_kw.max() <= 3


def test_flats_pay_back_more_than_heavy_houses(figures):
    assert figures["C.1"]["epr"] > 1.5 * figures["A.1"]["epr"] > 0 > figures["D.1"]["epr"]


@pytest.mark.parametrize("name", ["A.1", "C.1"])
def test_a_boiler_trades_gas_for_comfort(figures, name):
    electric, hybrid = figures[name], figures[f"{name}.h"]
    assert hybrid["max_comfort_loss_k"] < electric["max_comfort_loss_k"] / 2
    assert electric["netr"] == 0 < 1 < hybrid["netr"]


@pytest.mark.parametrize("name", ["A.1", "C.1"])
def test_a_capped_release_removes_the_payback_peak(figures, name):
    assert figures[f"{name} capped"]["ppr"] <= 1e-9 < 0.05 < figures[name]["ppr"]


def test_a_timed_release_lowers_the_houses_peak(figures):
    assert figures["A.1 timed"]["peak_after_kw"] < figures["A.1"]["peak_after_kw"]


def test_the_command_reports_each_of_the_papers_scenarios(hearthflex):
    done = hearthflex("study", "reserve", "--rounds", 2, "--dwellings", 1, "--processes", 1, "--json")
    scenarios = json.loads(done.stdout)["scenarios"]
    assert set(scenarios) == {f"{letter}.{ending}" for letter in "ABCD" for ending in ("1", "2", "1.h")}
    keys = {"ppr", "coincidence_factor", "cmr", "epr", "tecr", "netr", "idp", "add", "apc", "pocv"}
    assert all(keys | {"max_comfort_loss_k"} <= set(scenario) for scenario in scenarios.values())
