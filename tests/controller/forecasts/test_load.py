from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.forecasts.load import LoadForecast
from drivers.series import DAY, HOUR
from tests.controller.forecasts.feeding import (
    CLOCK_CHANGES,
    HOSTILE,
    MONDAY,
    at,
    hourly,
    local_hour,
    sample,
    sample_times,
    size,
)

UTC = ZoneInfo("UTC")


def fed(load_kw, days, start=MONDAY, zone=UTC, model=None):
    model = model or LoadForecast(zone)
    for time in sample_times(start, days):
        model.observe(sample(time, load_kw=load_kw(time)))
    return model


def supper(time, zone=UTC):
    return 2.0 if 18 <= local_hour(time, zone) < 19 else 0.3


def test_new_home_is_expected_to_use_what_european_homes_do():
    assert 2500 < 365 * LoadForecast(UTC).power_kw(hourly(MONDAY)).sum() < 5000


def test_level_of_a_large_home_is_found_within_a_day():
    model = fed(lambda _: 3.0, days=1)
    assert model.power_kw(hourly(MONDAY + DAY)).mean() == pytest.approx(3.0, rel=0.1)


def test_weekends_and_working_days_keep_their_own_peaks():
    def load_kw(time):
        start = 11 if (time - MONDAY) // DAY % 7 >= 5 else 18
        return 2.0 if start <= local_hour(time) < start + 3 else 0.3

    week = fed(load_kw, days=21).power_kw(hourly(MONDAY + 21 * DAY, 168)).reshape(7, 24)
    assert week.argmax(axis=1).tolist() == [19] * 5 + [12] * 2


@pytest.mark.parametrize(("name", "date"), CLOCK_CHANGES)
def test_supper_stays_at_six_when_the_clocks_change(name, date):
    zone = ZoneInfo(name)
    midnight = at(date, zone)
    model = fed(lambda time: supper(time, zone), 4, midnight - 4 * DAY, zone)
    edges = hourly(midnight)
    assert edges[model.power_kw(edges).argmax()] == at(f"{date}T18:00", zone)


def test_energy_is_the_same_on_steps_of_any_length():
    model = fed(supper, days=3)
    fine = MONDAY + 6 * DAY + 300 * np.arange(577)  # across the week's end
    coarse = fine[[0, 1, 2, 5, 11, 23, 100, 287, 290, 576]]
    fine_kwh, coarse_kwh = (model.power_kw(edges) @ np.diff(edges) / HOUR for edges in (fine, coarse))
    assert coarse_kwh == pytest.approx(fine_kwh, rel=1e-3)


def test_oven_raises_the_next_hour_but_a_kettle_does_not():
    now = MONDAY + 4 * DAY
    edges = now + np.array([0, 900, 12 * HOUR, 13 * HOUR])
    kettle = fed(lambda time: 2.3 if time == now else 0.3, days=4).power_kw(edges)
    oven = fed(lambda time: 2.3 if time > now - 1800 else 0.3, days=4).power_kw(edges)
    assert kettle[0] < 0.4
    assert oven[0] > 1.5
    assert oven[2] < 0.4


def test_outage_forgets_nothing_but_the_present():
    model = fed(supper, days=7)
    before_kw = model.power_kw(hourly(MONDAY + 14 * DAY))
    fed(supper, 0.25, MONDAY + 91 * DAY - 6 * HOUR, model=model)
    assert model.power_kw(hourly(MONDAY + 91 * DAY))[3:] == pytest.approx(before_kw[3:], abs=0.1)


def test_stated_error_approaches_the_scatter_of_the_load():
    random = np.random.default_rng(0)
    model = fed(lambda _: 1 + 0.4 * random.normal(), days=14)
    assert model.error_kw(hourly(MONDAY + 14 * DAY)).mean() == pytest.approx(0.4, rel=0.15)


def test_unlisted_pv_is_forecast_as_negative_load():
    model = fed(lambda time: -2.0 if 10 <= local_hour(time) < 14 else 0.4, days=5)
    assert model.power_kw(hourly(MONDAY + 5 * DAY))[12] < -1


@pytest.mark.parametrize("value", [*HOSTILE, None])
def test_one_absurd_reading_leaves_the_day_as_it_was(value):
    model = fed(lambda time: value if time == MONDAY + 2 * DAY else 0.5, days=3)
    edges = hourly(MONDAY + 3 * DAY)
    assert model.power_kw(edges).mean() == pytest.approx(0.5, abs=0.15)
    assert np.isfinite(model.error_kw(edges)).all()


def test_samples_given_twice_count_once():
    once, twice = fed(supper, days=2), fed(supper, days=2)
    fed(lambda _: 5.0, 0.5, MONDAY + 1.5 * DAY, model=twice)
    assert (once.power_kw(hourly(MONDAY + 2 * DAY)) == twice.power_kw(hourly(MONDAY + 2 * DAY))).all()


def test_learning_goes_on_after_a_clock_that_ran_ahead_is_set_right():
    model = fed(lambda _: 0.4, 0.01, MONDAY + 3650 * DAY)
    fed(lambda _: 3.0, days=2, model=model)
    assert model.power_kw(hourly(MONDAY + 2 * DAY)).mean() == pytest.approx(3.0, rel=0.1)


def test_memory_does_not_grow():
    assert size(fed(supper, days=20)) < 1.05 * size(fed(supper, days=2))
