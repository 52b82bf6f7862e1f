"""Three homes over six half hours, with a call to reduce in steps 2 and 3. Every figure is worked by hand."""

import numpy as np
import pytest
from pytest import approx

from aggregator import metrics

CALL = slice(2, 4)
RATING_KW = np.array([[2.0], [3.0], [1.0]])
BASELINE_ON = np.array([[1, 0, 1, 1, 0, 0], [0, 1, 1, 0, 0, 1], [1, 0, 0, 0, 1, 0]], dtype=bool)
ACTUAL_ON = np.array([[1, 0, 0, 0, 1, 0], [0, 1, 0, 0, 1, 1], [1, 0, 0, 0, 1, 0]], dtype=bool)
BASELINE_KW = RATING_KW * BASELINE_ON  # in all: 3 3 5 2 1 3, sum 17
ACTUAL_KW = RATING_KW * ACTUAL_ON  # in all: 3 3 0 0 6 3, sum 15


def test_ppr_is_the_rise_of_the_peak_from_5_to_6_kw():
    assert metrics.power_payback_ratio(BASELINE_KW, ACTUAL_KW) == approx(0.2)
    assert metrics.power_payback_ratio([3, 3, 5, 2, 1, 3], [3, 3, 0, 0, 4, 3]) == approx(-0.2)


def test_coincidence_is_the_joint_peak_over_the_6_kw_of_own_peaks():
    assert metrics.coincidence_factor(BASELINE_KW) == approx(5 / 6)
    assert metrics.coincidence_factor(ACTUAL_KW) == approx(1)


def test_cmr_is_the_constant_1_kw_over_the_17_available():
    assert metrics.constant_to_maximum_ratio(BASELINE_KW) == approx(6 / 17)


def test_epr_is_the_5_paid_back_over_the_7_deployed():
    assert metrics.energy_payback_ratio(BASELINE_KW, ACTUAL_KW, CALL) == approx(5 / 7)


def test_epr_is_negative_after_a_call_to_increase_and_ignores_the_time_before():
    assert metrics.energy_payback_ratio([2, 2, 2, 2], [9, 6, 1, 1], slice(1, 2)) == approx(-0.5)


def test_tecr_is_the_fall_from_17_to_15():
    assert metrics.total_energy_change_ratio(BASELINE_KW, ACTUAL_KW) == approx(-2 / 17)


def test_netr_is_5_more_of_gas_for_2_less_of_electricity():
    gas = metrics.net_energy_transfer_ratio(BASELINE_KW, ACTUAL_KW, [1, 0, 0, 0, 0, 0], [1, 0, 3, 2, 0, 0])
    assert gas == approx(2.5)


def test_idp_counts_the_two_homes_that_lost_running_time():
    assert metrics.impacted_dwellings_percentage(BASELINE_ON[:, CALL], ACTUAL_ON[:, CALL]) == approx(2 / 3)


def test_a_home_that_only_runs_at_another_time_is_not_impacted():
    assert metrics.impacted_dwellings_percentage([[1, 0], [0.5, 0]], [[0, 1], [0.25, 0]]) == approx(0.5)


@pytest.mark.parametrize("direction", [1, -1])
def test_add_and_apc_are_90_minutes_over_two_homes_and_7_kw_over_three_steps(direction):
    on = (BASELINE_ON[:, CALL], ACTUAL_ON[:, CALL])[::direction]
    power_kw = (BASELINE_KW[:, CALL], ACTUAL_KW[:, CALL])[::direction]
    assert metrics.average_disruption_duration(*on, 1800) == approx(45)
    assert metrics.average_power_contribution(*power_kw, *on) == approx(7 / 3)


def test_discomfort_ignores_the_band_and_a_warm_room_in_setback():
    low_c, high_c = [20, 20, 16], [22, 22, np.inf]
    rooms_c = [[20, 22, 21], [19.5, 21, 18], [21, 22.25, 17], [21, 21, 15]]
    assert metrics.worst_discomfort_k(rooms_c, low_c, high_c) == approx([0, 0.5, 0.25, 1])


@pytest.mark.parametrize(("level_k", "share"), [(-0.1, 0.5), (-1, 0.25), (-1.5, 0), (0.3, 0.25), (0.4, 0)])
def test_pocv_of_homes_that_lose_1_and_half_a_kelvin_nothing_and_gain_a_third(level_k, share):
    assert metrics.probability_of_comfort_variation([0, 0.5, 1, 0.7], [1, 1, 1, 0.4], level_k) == share


def test_metrics_of_an_idle_fleet_are_undefined_not_infinite():
    idle = np.zeros((2, 4))
    assert metrics.power_payback_ratio(idle, idle + 1) is None
    assert metrics.coincidence_factor(idle) is None
    assert metrics.constant_to_maximum_ratio(idle) is None
    assert metrics.energy_payback_ratio(idle, idle, CALL) is None
    assert metrics.total_energy_change_ratio(idle, idle) is None
    assert metrics.net_energy_transfer_ratio(idle, idle, idle, idle + 1) is None
    assert metrics.average_disruption_duration(idle, idle, 60) is None
    assert metrics.average_power_contribution(idle, idle, idle, idle) is None
