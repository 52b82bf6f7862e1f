import numpy as np
import pytest

from controller.learning.tank import TankLearner
from drivers.series import DAY, HOUR
from drivers.vocabulary import Command, Reading
from tests.controller.forecasts.feeding import (
    CLOCK_CHANGES,
    HOSTILE,
    MONDAY,
    at,
    hourly,
    local_hour,
    sample,
    sample_times,
    site_with,
    size,
)

HEATER = {"kind": "water_heater", "control": "switch", "max_power_kw": 2.0, "volume_l": 200}
KWH_PER_K = 200 * 4.186 / 3600
SHOWER_KWH = 2.5


class Mixed:
    """A stirred tank that loses 3 W/K, with a shower at 7 and a thermostat between 50 and 55 °C."""

    def __init__(self, zone="UTC", cop=1.0, **plate):
        site = site_with(zone, it=HEATER | plate)
        self.learner, self.zone, self.cop = TankLearner(site, "it"), site.zone, cop
        self.temperature_c, self.on = 52.0, False

    def run(self, days, start=MONDAY, command=None, spoil=lambda _time, reading: reading):
        for time in sample_times(start, days):
            self.on = self.temperature_c < (55 if self.on else 50)
            draw_kw = 4 * SHOWER_KWH * (7 <= local_hour(time, self.zone) < 7.25)
            heat_kw = self.cop * 2.0 * self.on - draw_kw - 0.003 * (self.temperature_c - 18)
            self.temperature_c += heat_kw / 12 / KWH_PER_K
            reading = Reading(2.0 * self.on, round(self.temperature_c, 1))
            self.learner.observe(sample(time, spoil(time, reading), command))
        self.edges = hourly(start + days * DAY)
        return self.learner.outlook(self.edges, self.temperature_c)


def test_loss_is_learned_from_the_quiet_hours():
    assert Mixed().run(4).loss_kw_per_k == pytest.approx(0.003, rel=0.1)


def test_efficiency_is_learned_against_a_wrong_nameplate():
    assert Mixed(cop=0.8).run(7).cop == pytest.approx(0.8, rel=0.07)


def test_shower_is_learned_from_the_sensor_and_the_power_alone():
    draw_kw = Mixed().run(21).draw_kw
    assert draw_kw.argmax() == 7
    assert draw_kw.sum() == pytest.approx(SHOWER_KWH, rel=0.15)


@pytest.mark.parametrize(("name", "date"), CLOCK_CHANGES)
def test_shower_stays_at_seven_when_the_clocks_change(name, date):
    tank = Mixed(name)
    draw_kw = tank.run(5, at(date, tank.zone) - 5 * DAY).draw_kw
    assert tank.edges[draw_kw.argmax()] == at(f"{date}T07:00", tank.zone)


def test_reserve_covers_the_shower_and_is_let_go_after_it():
    reserve_k = Mixed().run(12).reserve_k  # at the end of each hour
    fall_k = (SHOWER_KWH - 2.0 / 6) / KWH_PER_K  # the heater joins in after five minutes
    assert reserve_k[6] > fall_k
    assert reserve_k[9:].max() < 3


def test_new_tank_keeps_about_what_a_thermostat_would():
    assert 6 < Mixed().run(0).reserve_k[6:22].min() < 12


def test_sensor_that_heating_does_not_move_raises_the_reserve_until_it_does():
    def reserve_k(now):
        return learner.outlook(hourly(now), 55.0).reserve_k.mean()

    learner = Mixed().learner
    for time in sample_times(MONDAY, 7):
        learner.observe(sample(time, Reading(2.0 * (local_hour(time) < 3), 55.0)))
    spent_k = reserve_k(MONDAY + 7 * DAY)
    for step, time in enumerate(sample_times(MONDAY + 7 * DAY, 1 / 48), 1):
        learner.observe(sample(time, Reading(2.0, 55 + 0.7 * step)))
    assert spent_k > 12
    assert reserve_k(MONDAY + 7 * DAY + HOUR) < 5


def test_own_thermostat_is_learned_where_it_holds_and_where_it_cuts_out():
    assert Mixed().run(3).own_hold_c == pytest.approx(52.5, abs=0.8)
    outlook = Mixed().run(1, command=Command(on=True))
    assert outlook.own_top_c == pytest.approx(55, abs=0.8)
    assert outlook.reserve_k.max() < 55 - 45


def test_cut_out_is_tried_again_after_a_week():
    tank = Mixed()
    tank.run(1, command=Command(on=True))
    assert tank.run(8, MONDAY + DAY).own_top_c is None


def test_sg_ready_heater_that_ignores_state_3_is_given_state_4():
    tank = Mixed(control="sg_ready")
    assert tank.learner.boost_state() == 3
    tank.run(0.1, command=Command(sg_ready=3))
    assert tank.learner.boost_state() == 4


def test_fall_across_a_gap_is_not_taken_for_a_draw():
    outlook = Mixed().run(10, spoil=lambda time, reading: None if 6 < local_hour(time) < 7.3 else reading)
    assert outlook.draw_kw[7] < 0.3


@pytest.mark.parametrize("value", [*HOSTILE, -127.0])
@pytest.mark.parametrize("field", ["power_kw", "temperature_c"])
def test_absurd_reading_is_ignored(field, value):
    def spoil(time, reading):
        return Reading(**reading.to_json() | {field: value}) if time == MONDAY + 1.5 * DAY else reading

    clean, spoiled = Mixed().run(2), Mixed().run(2, spoil=spoil)
    assert spoiled.draw_kw == pytest.approx(clean.draw_kw, abs=0.05)
    assert np.abs(spoiled.reserve_k - clean.reserve_k).max() < 0.5


def test_memory_levels_off():
    tank = Mixed()
    tank.run(30)
    before = size(tank.learner)
    tank.run(20, MONDAY + 30 * DAY)
    assert size(tank.learner) < 1.05 * before
