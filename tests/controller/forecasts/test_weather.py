import numpy as np
import pytest

from controller.forecasts.sun import sun_day
from controller.forecasts.weather import WeatherBook
from drivers.series import DAY, HOUR, WeatherPoint
from drivers.vocabulary import Reading
from tests.controller.forecasts.feeding import (
    HOSTILE,
    MONDAY,
    at,
    hourly,
    sample,
    sample_times,
    site_with,
    size,
)


def new_book(latitude=56.1):
    return WeatherBook(site_with(latitude=latitude, it={"kind": "heat_pump", "max_power_kw": 3}))


def points_of(temperature_c, start, hours):
    return [WeatherPoint(time, temperature_c(time), 0.0) for time in hourly(start, hours).tolist()]


def sense(book, temperature_c, start, days):
    for time in sample_times(start, days):
        book.observe(sample(time, Reading(outdoor_c=temperature_c(time))))


def frosty_day(time):
    return -8 - 4 * np.cos(2 * np.pi * (time - 3 * HOUR) / DAY)


@pytest.mark.parametrize(
    ("latitude", "longitude", "date", "noon_h", "height_deg"),
    [
        (51.48, 0.0, "2024-06-20", 12.03, 61.96),  # 90° less the latitude, plus the axis's 23.44°
        (-33.87, 151.21, "2024-06-21", 1.95, 32.69),
        (51.48, 0.0, "2024-11-03", 11.73, 23.2),  # the equation of time at its largest, 16.4 minutes
    ],
)
def test_noon_sun_stands_where_the_almanac_has_it(latitude, longitude, date, noon_h, height_deg):
    sun = sun_day(latitude, longitude, int(at(date) // DAY))
    assert (sun.up.argmax() + 0.5) / 12 == pytest.approx(noon_h, abs=0.05)
    assert np.degrees(np.arcsin(sun.up.max())) == pytest.approx(height_deg, abs=0.2)
    assert sun.east**2 + sun.north**2 + sun.up**2 == pytest.approx(1)


def test_steps_get_the_mean_of_the_line_between_points():
    book = new_book()
    book.update([WeatherPoint(MONDAY + 2 * HOUR, 4.0, 200.0), WeatherPoint(MONDAY, 0.0, 0.0)])
    outlook = book.outlook(MONDAY + np.array([0, 1800, 7200.0]))
    assert outlook.outdoor_c == pytest.approx([0.5, 2.5])
    assert outlook.ghi_w_m2 == pytest.approx([25, 125])
    assert book.at(MONDAY + HOUR) == pytest.approx((2, 100))
    assert book.at(MONDAY - 1) == book.at(MONDAY + 3 * HOUR) == (None, None)


def test_new_forecast_replaces_only_its_own_span():
    book, new = new_book(), points_of(lambda _: 9.0, MONDAY + 4 * HOUR, 4)[::2]
    book.update(points_of(lambda _: 1.0, MONDAY, 24))
    book.outlook(hourly(MONDAY))
    assert book.update(new)
    assert not book.update(new)
    assert book.outlook(hourly(MONDAY)).outdoor_c[2:10] == pytest.approx([1, 5, 9, 9, 9, 9, 5, 1])


def test_forecast_that_ends_early_goes_on_as_its_last_days():
    book = new_book()
    book.update(points_of(frosty_day, MONDAY, 72))
    edges = hourly(MONDAY + 3 * DAY, 36)
    assert book.outlook(edges).outdoor_c == pytest.approx(frosty_day(edges[1:] - 1800), abs=1.0)


def test_sensor_alone_gives_a_forecast():
    book = new_book()
    sense(book, frosty_day, MONDAY, 3)
    edges = hourly(MONDAY + 3 * DAY)
    assert book.outlook(edges).outdoor_c == pytest.approx(frosty_day(edges[1:] - 1800), abs=1.0)


def test_first_reading_of_a_cold_snap_holds_for_the_day():
    book = new_book()
    book.observe(sample(MONDAY, Reading(outdoor_c=-15.0)))
    outdoor_c = book.outlook(hourly(MONDAY)).outdoor_c
    assert outdoor_c[0] == pytest.approx(-15, abs=0.5)
    assert outdoor_c.mean() < -11


def test_with_nothing_known_january_is_winter_in_the_north_only():
    north, south, polar = (new_book(latitude).outlook(hourly(MONDAY)) for latitude in (56.1, -34, 78))
    assert north.outdoor_c.mean() < 5 < 15 < south.outdoor_c.mean()
    assert north.ghi_w_m2[0] == polar.ghi_w_m2.max() == 0
    assert 0 < north.ghi_w_m2[12] < south.ghi_w_m2[12] / 3


def test_sensor_corrects_the_near_hours_most():
    book = new_book()
    book.update(points_of(lambda _: 5.0, MONDAY, 48))
    sense(book, lambda _: 2.0, MONDAY, 1 / 24)
    outdoor_c = book.outlook(hourly(MONDAY + HOUR, 36)).outdoor_c
    assert outdoor_c[[0, -1]] == pytest.approx([2, 5], abs=0.3)


def test_home_in_a_cold_valley_gets_a_lasting_offset():
    book = new_book()
    book.update(points_of(lambda _: 5.0, MONDAY, 12 * 24))
    sense(book, lambda _: 2.0, MONDAY, 10)
    assert book.outlook(hourly(MONDAY + 10 * DAY, 36)).outdoor_c == pytest.approx(2, abs=0.2)


def test_forecast_that_has_caught_up_is_not_corrected_twice():
    book = new_book()
    book.update(points_of(lambda _: 5.0, MONDAY, 48))
    sense(book, lambda _: 0.0, MONDAY, 1 / 24)
    book.update(points_of(lambda _: 0.0, MONDAY, 48))
    assert book.outlook(hourly(MONDAY + HOUR)).outdoor_c == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize("hours_of_forecast", [0, 72])
@pytest.mark.parametrize("value", [*HOSTILE, 85.0, -127.0])
def test_broken_sensor_is_ignored(value, hours_of_forecast):
    book = new_book()
    book.update(points_of(lambda _: 3.0, MONDAY, hours_of_forecast))
    sense(book, lambda time: value if time > MONDAY + 20 * HOUR else 3.0, MONDAY, 1)
    assert book.outlook(hourly(MONDAY + DAY)).outdoor_c == pytest.approx(3, abs=2)


def test_memory_levels_off_when_old_points_are_forgotten():
    book, sizes = new_book(), []
    for now in MONDAY + DAY * np.arange(12):
        book.update(points_of(frosty_day, now, 48))
        sense(book, frosty_day, now, 1)
        book.forget(now - 4 * DAY)
        book.outlook(hourly(now + DAY))
        sizes.append(size(book))
    assert sizes[-1] < 1.02 * sizes[6]
