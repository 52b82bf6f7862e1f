import numpy as np
import pytest

from controller.forecasts.pv import PvForecast
from controller.forecasts.sun import sun_day
from controller.outlook import WeatherOutlook
from drivers.series import DAY
from drivers.vocabulary import Command, Reading
from tests.controller.forecasts.feeding import HOSTILE, at, hourly, sample, sample_times, site_with, size

START = at("2024-05-06")
CLOUDS = [1.0, 0.3, 0.8, 1.0, 0.5, 0.9, 0.2]


class Roof:
    """5 kW under an isotropic sky, with the split of the light by Erbs and others (1982)."""

    def __init__(self, azimuth_deg=180, latitude=50.0, shaded_h=(0, 0)):
        self.latitude, self.shaded_h, self.azimuth = latitude, shaded_h, np.radians(azimuth_deg)
        self.model = PvForecast(site_with(latitude=latitude, it={"kind": "pv", "peak_kw": 5}), "it")

    def day(self, day, clearness):
        sun, tilt = sun_day(self.latitude, 0.0, int(START // DAY) + day), np.radians(40)
        ghi = clearness * sun.clear_w_m2
        up = np.maximum(sun.up, 0.05)
        k = ghi / (1361 * up)
        diffuse = np.where(k < 0.22, 1 - 0.09 * k, np.polyval([12.336, -16.638, 4.388, -0.1604, 0.9511], k))
        level = sun.east * np.sin(self.azimuth) + sun.north * np.cos(self.azimuth)
        facing = np.maximum(level * np.sin(tilt) + sun.up * np.cos(tilt), 0)
        facing[12 * self.shaded_h[0] : 12 * self.shaded_h[1]] = 0
        return ghi, 5 * 0.8 * ghi / 1000 * (diffuse * (1 + np.cos(tilt)) / 2 + (1 - diffuse) * facing / up)

    def run(self, first, days, limit_kw=None, change=lambda kw: kw):
        command = None if limit_kw is None else Command(limit_kw=limit_kw)
        for day in range(first, first + days):
            ghi, power_kw = self.day(day, CLOUDS[day % 7])
            power_kw = np.minimum(power_kw, np.inf if limit_kw is None else limit_kw)
            for time, light, kw in zip(
                sample_times(START + day * DAY, 1), ghi, power_kw.tolist(), strict=True
            ):
                self.model.observe(sample(time, Reading(power_kw=change(kw)), command, ghi_w_m2=light))
        return self

    def said_and_true(self, day, clearness=1.0):
        ghi, true_kw = (values.reshape(24, 12).mean(axis=1) for values in self.day(day, clearness))
        return self.model.power_kw(hourly(START + day * DAY), WeatherOutlook(np.zeros(24), ghi)), true_kw


@pytest.mark.parametrize(("latitude", "azimuth_deg"), [(50, 180), (-35, 0)])
def test_new_roof_is_taken_to_face_the_equator(latitude, azimuth_deg):
    said_kw, true_kw = Roof(azimuth_deg, latitude).said_and_true(0)
    assert said_kw.sum() == pytest.approx(true_kw.sum(), rel=0.15)
    assert said_kw[0] == 0


@pytest.mark.parametrize("azimuth_deg", [90, 180, 270])
def test_week_shows_which_way_the_roof_faces(azimuth_deg):
    roof = Roof(azimuth_deg).run(0, 7)
    for clearness in (1.0, 0.3):
        said_kw, true_kw = roof.said_and_true(7, clearness)
        assert said_kw == pytest.approx(true_kw, abs=0.5)  # a tenth of the peak, in every hour
        assert said_kw[:12].sum() == pytest.approx(true_kw[:12].sum(), rel=0.12)


def test_tree_that_shades_the_morning_is_learned():
    said_kw, true_kw = Roof(shaded_h=(8, 10)).run(0, 14).said_and_true(14)
    assert said_kw[[9, 14]] == pytest.approx(true_kw[[9, 14]], abs=0.45)
    assert true_kw[14] - true_kw[9] > 2


@pytest.mark.parametrize("limit_kw", [0.0, 1.5])
def test_curtailed_roof_is_not_learned_as_a_dull_one(limit_kw):
    said_kw, true_kw = Roof().run(0, 3).run(3, 7, limit_kw).said_and_true(10)
    assert said_kw.sum() == pytest.approx(true_kw.sum(), rel=0.06)


def test_limit_that_does_not_bind_leaves_learning_on():
    said_kw, true_kw = Roof().run(0, 7, 4.9, change=lambda kw: kw / 2).said_and_true(7)
    assert said_kw.sum() == pytest.approx(true_kw.sum() / 2, rel=0.1)


def test_cloud_that_was_not_forecast_lowers_the_next_hour_but_not_tomorrow():
    roof = Roof().run(0, 7)
    ghi, true_kw = roof.day(7, 1.0)
    for slot, time in enumerate(sample_times(START + 7 * DAY, 0.5)):
        power_kw = true_kw[slot] * (0.2 if slot >= 138 else 1)
        roof.model.observe(sample(time, Reading(power_kw=power_kw), ghi_w_m2=ghi[slot]))
    edges = START + 7.5 * DAY + np.array([0, 900, DAY, DAY + 900])
    said_kw = roof.model.power_kw(edges, WeatherOutlook(np.zeros(3), np.array([ghi[145], 0, ghi[145]])))
    assert said_kw[0] < 0.45 * true_kw[145]
    assert said_kw[2] > 0.9 * true_kw[145]


@pytest.mark.parametrize("value", [*HOSTILE, None])
def test_absurd_power_and_irradiance_leave_the_roof_as_it_was(value):
    roof = Roof().run(0, 2)
    noon = START + 2.5 * DAY
    roof.model.observe(sample(noon, Reading(power_kw=value), ghi_w_m2=500.0))
    roof.model.observe(sample(noon + 300, Reading(power_kw=2.0), ghi_w_m2=value))
    said_kw, true_kw = roof.run(3, 1).said_and_true(4)
    assert said_kw == pytest.approx(true_kw, abs=0.4)


def test_polar_night_gives_nothing():
    said_kw, _ = Roof(latitude=-85).run(0, 2).said_and_true(2)
    assert (said_kw == 0).all()


def test_memory_does_not_grow():
    assert size(Roof().run(0, 15).model) < 1.05 * size(Roof().run(0, 2).model)
