"""The network and its hindcast, against differential equations that are written out here."""

import numpy as np
import pytest
from scipy.linalg import expm, solve_discrete_are

from controller.learning.house.hindcast import Hindcast
from controller.learning.house.network import modes_of
from controller.learning.house.record import Record, sensor_noise_k
from controller.learning.parameters import HIGHEST, LOWEST, NAMES, ORDERS, to_point, to_values

TWO_NODES = {
    "loss_kw_per_k": 0.2,
    "air_kwh_per_k": 1.5,
    "mass_kwh_per_k": 12.0,
    "mass_kw_per_k": 1.1,
    "mass_loss_share": 0.0,
    "mass_heat_share": 0.25,
    "gains_kw": 0.0,
}


def record_of(room_c, heat_known=None):
    steps = len(room_c)
    known = np.ones(steps, bool) if heat_known is None else heat_known
    return Record.of(0.25, room_c, np.full(steps, 5.0), np.zeros(steps), np.arange(steps) / 4 % 168, known)


@pytest.mark.parametrize("order", ORDERS)
def test_any_network_within_the_bounds_is_stable_and_loses_what_it_is_given(order):
    points = np.random.default_rng(order).normal(0, 2, (200, len(NAMES))).clip(LOWEST, HIGHEST)
    values = to_values(points, 0.2)
    modes = modes_of(values, order)
    assert (modes.rates_per_h > 0).all()
    rise_k_per_kw = (modes.from_air**2 / modes.rates_per_h).sum(axis=1)
    assert rise_k_per_kw == pytest.approx(1 / values["loss_kw_per_k"], rel=1e-6)
    follows_outdoors = (modes.from_air * modes.from_surroundings[:, :, 0] / modes.rates_per_h).sum(axis=1)
    assert follows_outdoors == pytest.approx(1, rel=1e-6)


def test_the_true_model_forecasts_a_two_node_house_exactly():
    flows = np.array([[-1.3, 1.1, 0.75, 0.2], [1.1, -1.1, 0.25, 0.0]]) / [[1.5], [12.0]]
    step = expm(np.vstack([flows, np.zeros((2, 4))]) * 0.25)[:2]
    heat_kw = np.random.default_rng(0).uniform(0, 6, 300)
    nodes = [np.array([20.0, 20.0])]
    for each in heat_kw[1:]:
        nodes.append(step @ [*nodes[-1], each, 5.0])
    record = record_of(np.array(nodes)[:, 0])
    hindcast = Hindcast(record, lambda _: heat_kw[None], to_values(to_point(TWO_NODES, 0.2), 0.2), 2, 0.1)
    assert np.ptp(record.room_c) > 2
    assert np.abs(hindcast.courses_k(record.starts(96), 96)).max() < 1e-9


def test_the_hindcast_equals_a_kalman_filter_run_step_by_step():
    random = np.random.default_rng(1)
    values = to_values(random.normal(0, 0.5, len(NAMES)).clip(LOWEST, HIGHEST), 0.2)
    record, heat_kw = record_of(20 + random.normal(0, 0.1, 2000).cumsum() / 5), random.uniform(0, 6, 2000)
    modes = modes_of(values, 4)
    transition, noise, reading = (part[0] for part in modes.stepped(0.25))
    spread = solve_discrete_are(transition.T, reading[:, None], noise, 0.01)
    gain = spread @ reading / (reading @ spread @ reading + 0.01)
    driven = modes.from_surroundings[0] @ record.terms + np.outer(modes.from_heat[0], heat_kw)
    pushes = np.pad(modes.held(0.25)[0][:, None] * driven, ((0, 1), (0, 0)))
    state = np.zeros(5)
    for step in range(2000):
        state = transition @ state + pushes[:, step]
        if step <= 1987:
            state += gain * (record.room_c[step] - 20 - reading @ state)
    hindcast = Hindcast(record, lambda _: heat_kw[None], values, 4, 0.1)
    expected_k = record.room_c[-1] - 20 - reading @ state
    assert hindcast.errors_k(np.array([1987]), 12)[0, 0] == pytest.approx(expected_k, abs=1e-3)


def test_no_forecast_is_scored_across_a_long_gap_or_against_a_missing_reading():
    room_c, heat_known = np.full(400, 20.0), np.ones(400, bool)
    room_c[50:53] = room_c[100:140] = np.nan
    heat_known[300:310] = False
    record = record_of(room_c, heat_known)
    assert record.runs == ((0, 100), (140, 300), (310, 400))
    starts = record.starts(8)
    assert np.isfinite(room_c[starts] + room_c[starts + 8]).all()
    assert 45 in starts
    assert not set(starts) & {*range(92, 148), *range(292, 318)}


@pytest.mark.parametrize(("noise_k", "rounding_k", "expected_k"), [(0.1, 1e-4, 0.1), (0.01, 0.5, 0.2)])
def test_a_thermometers_noise_or_rounding_is_read_from_its_values(noise_k, rounding_k, expected_k):
    room_c = 20 + np.sin(np.arange(2000) / 40) + np.random.default_rng(2).normal(0, noise_k, 2000)
    assert sensor_noise_k(np.round(room_c / rounding_k) * rounding_k) == pytest.approx(expected_k, rel=0.2)
