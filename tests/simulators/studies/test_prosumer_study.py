import json
import math

import numpy as np
import pytest

from drivers.errors import InputError
from drivers.vocabulary import Command
from hearthflex.commands.study.prosumer import command
from simulators.studies.prosumer.house import ENVELOPE_KW_PER_K, Exposure, House
from simulators.studies.prosumer.inputs import kind_of_day
from simulators.studies.prosumer.month import on_own_controls
from simulators.studies.prosumer.scoring import Skill, as_columns, forecast_quarters

MILD = Exposure(outdoor_c=24.0, pv_kw=0.0, load_kw=0.0, water_kg_per_h=0.0)


def test_envelope_is_that_of_table_a1():
    assert pytest.approx(0.0640, abs=5e-5) == ENVELOPE_KW_PER_K


def test_heater_starts_about_40_minutes_after_the_frost_of_figure_2():
    minutes = on_own_controls([MILD._replace(outdoor_c=-2.0)] * 60)
    time_constant_min = 660 * 1.225 * 1005.4 / 64.0 / 60
    started = next(number for number, minute in enumerate(minutes) if minute.heating_kw)
    assert started == pytest.approx(time_constant_min * math.log(26 / 21), abs=1.5)
    assert minutes[started].heating_kw == pytest.approx(31 * 0.2 * 1.0054 / 3.6, abs=0.01)


def test_battery_keeps_the_meter_at_zero_until_it_is_full():
    day = as_columns(on_own_controls([MILD._replace(pv_kw=4.0)] * 120))
    assert day["grid_kw"][:90] == pytest.approx(0)
    assert (day["soc"][-1], day["grid_kw"][-1]) == pytest.approx((0.85, -4))
    assert day["battery_kw"].sum() / 60 == pytest.approx(0.7 * 8 / 0.9)


@pytest.mark.parametrize("house", [House(18, 49, 0.5), House(22, 60, 0.15), House(22, 49, 0.85)])
def test_flexibility_is_what_the_meter_shows_when_every_device_is_pushed(house):
    def minute(commands):
        return House(house.room_c, house.tank_c, house.soc).advance(Exposure(0, 1.5, 0.4, 10), commands)

    def pushed(on):
        battery = Command(mode="power", power_kw=99 if on else -99)
        roof = Command(limit_kw=0) if on else None
        return minute({"tank": Command(on=on), "heat_pump": Command(on=on), "battery": battery, "roof": roof})

    usual = minute({})
    assert usual.up_kw == pytest.approx(usual.grid_kw - pushed(False).grid_kw)
    assert usual.down_kw == pytest.approx(pushed(True).grid_kw - usual.grid_kw)


def test_kinds_of_day_differ_as_section_3_says():
    sunny, cloudy, summer = (
        as_columns(on_own_controls(kind_of_day(kind, 0)))
        for kind in ("winter_sunny", "winter_cloudy", "summer_sunny")
    )
    assert cloudy["up_kw"].mean() < sunny["up_kw"].mean() < summer["up_kw"].mean() < sunny["down_kw"].mean()
    assert summer["heating_kw"].max() == 0
    assert summer["grid_kw"][14 * 60] < -1


def test_scores_are_equations_27_and_28():
    skill = Skill.of(np.array([1.0, 3.0]), np.array([1.5, 2.5]))
    assert (skill.r2, skill.cvrmse) == pytest.approx((0.75, 25))


def test_forecasts_see_nothing_of_what_they_forecast():
    day = as_columns(on_own_controls(kind_of_day("winter_sunny", 0)))
    changed = {name: np.where(np.arange(1440) < 720, values, 9.0) for name, values in day.items()}
    before, after = (forecast_quarters(columns, "up", 720) for columns in (day, changed))
    assert (after["ridge"][0], after["persistence"][0]) == (before["ridge"][0], before["persistence"][0])
    assert after["true"][0] == pytest.approx(9)


def test_command_scores_three_forecasts_and_draws_the_days(hearthflex, tmp_path):
    done = hearthflex("study", "prosumer", "--days", 1, "--fitting-days", 1, "--json", "--plot", "days.png")
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    assert report["planner"]["r2"] > max(report["ridge"]["r2"], report["persistence"]["r2"])
    assert report["planner"]["cvrmse"] < report["persistence"]["cvrmse"]
    assert len(report["kinds_of_day"]) == 4
    assert (tmp_path / "days.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["nowhere/days.png", "days.docx"])
def test_picture_that_cannot_be_written_is_refused_before_the_run(tmp_path, name):
    with pytest.raises(InputError, match=name):
        command(plot=tmp_path / name)
