import csv
import json
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pytest import approx

from aggregator.coordination.day_ahead import Conditions, day_edges, mean_prices, plan_day, write_schedules
from aggregator.coordination.homes_file import Day, read_homes
from aggregator.coordination.model import temperatures_c
from drivers.errors import InputError
from drivers.files.table import parse_table
from drivers.series import SpotSlot

HEADER = "id,power_kw,heat_loss_w_k,time_constant_h,low_c,high_c"
HOURLY = Day(1.0, np.arange(1, 25) % 24 * 60.0, np.zeros(24))


def homes_of(text):
    return read_homes(parse_table(text, "homes.csv"), HOURLY)[1]


def mild_day(edges, zone=UTC, outdoor_c=5.0):
    ones = np.ones(len(edges) - 1)
    return Conditions(edges, zone, outdoor_c * ones, 0.3 * ones, 0 * ones)


def test_a_home_warms_as_the_closed_form_of_its_circuit_says():
    homes = homes_of(f"{HEADER},cop,gains_kw,start_c\na,2,200,10,20,23,3,0.4,12")
    settled_c = (2 * 3 + 0.4) / 0.2
    expected_c = settled_c + (12 - settled_c) * np.exp(-np.arange(1, 25) / 10)
    assert temperatures_c(homes, np.ones((1, 24), bool))[0] == approx(expected_c)


def test_periods_follow_the_clock_past_midnight_and_may_be_left_empty():
    homes = homes_of(
        f"{HEADER},sleep_from,sleep_to,sleep_low_c,away_from,away_to,away_low_c\n"
        "a,2,200,10,20,23,22:00,6:00,17,09:00,12:00,12\nb,2,200,10,19,23,,,,,,"
    )
    assert homes.low_c.tolist() == [[17] * 5 + [20] * 3 + [12] * 3 + [20] * 10 + [17] * 3, [19] * 24]
    assert np.argwhere(~homes.at_home).tolist() == [[0, 8], [0, 9], [0, 10]]


def test_a_spreadsheets_spelling_gives_the_same_home():
    typed = "No;ID;Power (kW);Heat loss W/K;time_constant_h [h];Low °C;High °C\n1;a;2500 W;200;10,5;68 °F;23"
    for ours, theirs in zip(homes_of(f"{HEADER}\na,2.5,200,10.5,20,23"), homes_of(typed), strict=True):
        assert theirs == approx(ours)


@pytest.mark.parametrize(
    ("more", "rows", "message"),
    [
        ("", "a,2,200,10,20,23\na,2,200,10,20,23", "line 3: id 'a' is given twice"),
        ("", "a,2,200,10,20,23\n,2,200,10,20,23", "line 3: id is empty"),
        ("", "a,2500,200,10,20,23", "line 2: power_kw is 2500, and must be from 0.05 to 200"),
        ("", "a,2,200,,20,23", "line 2: time_constant_h is missing"),
        ("", "a,2,200,10,23,20", r"line 2: low_c \(23\) is not below high_c \(20\)"),
        ("", "a,2 kWh,200,10,20,23", "power_kw cannot be given in kWh"),
        (",gain_kw", "a,2,200,10,20,23,1", "unknown column 'gain_kw'; did you mean 'gains_kw'"),
        (",away_low_c", "a,2,200,10,20,23,12", "away_low_c needs away_from and away_to"),
        (",away_from", "a,2,200,10,20,23,08:00", "no column 'away_to'"),
        (",away_from,away_to", "a,2,200,10,20,23,08:00,", "line 2: give both away_from and away_to"),
        (",away_from,away_to", "a,2,200,10,20,23,08:00,25:00", "line 2: away_to: '25:00' is no time of day"),
    ],
)
def test_a_bad_table_is_refused_with_its_place_and_cause(more, rows, message):
    with pytest.raises(InputError, match=f"^homes.csv.*{message}"):
        homes_of(f"{HEADER}{more}\n{rows}")


@pytest.mark.parametrize(
    ("zone", "day", "steps"),
    [("Europe/Berlin", (3, 31), 92), ("Europe/Berlin", (10, 27), 100), ("Australia/Sydney", (4, 7), 100)],
)
def test_a_day_with_a_clock_change_has_its_own_length(zone, day, steps, tmp_path):
    zone = ZoneInfo(zone)
    conditions = mild_day(day_edges(datetime(2024, *day, tzinfo=zone).timestamp(), zone, 900.0), zone)
    plan = plan_day(parse_table(f"{HEADER}\na,6,200,30,20,23", "homes.csv"), conditions, 0.15)
    write_schedules(tmp_path / "out.csv", plan.ids, plan.result.on, conditions)
    header = (tmp_path / "out.csv").read_text().splitlines()[0].split(",")[1:]
    assert len(set(header)) == steps
    assert header[-1][11:16] == "23:45"


def test_a_heater_that_is_too_small_runs_all_day_and_is_named():
    table = parse_table(f"{HEADER}\nsmall,1,200,10,20,23\nample,8,200,30,20,23", "homes.csv")
    plan = plan_day(table, mild_day(day_edges(0.0, UTC, 900.0), outdoor_c=-5.0), 0.15)
    assert plan.outside_band == ["small"]
    assert plan.result.on[0].all()


def test_prices_count_for_their_own_length_and_must_cover_the_day():
    slots = [SpotSlot(0, 900, 0.4), SpotSlot(900, 5400, -0.2), SpotSlot(5400, 7200, 0.6)]
    assert mean_prices(slots, np.array([0.0, 3600, 7200]), Path("p.csv")) == approx([-0.05, 0.2])
    with pytest.raises(InputError, match=r"p\.csv: has no price for 1970-01-01T02:00"):
        mean_prices(slots, np.array([0.0, 7200, 9000]), Path("p.csv"))


def test_the_command_writes_schedules_that_keep_each_home_warm_and_share_the_cheap_hour(hearthflex, tmp_path):
    homes = [(f"Straße {n}", 2 + n % 3, 120 + 2 * n, 20 + n) for n in range(40)]
    rows = [f"{home},{kw},{loss},{hours},19,23,3" for home, kw, loss, hours in homes]
    (tmp_path / "homes.csv").write_text("\n".join([f"{HEADER},cop", *rows]), "utf-8")
    prices = [f"2024-01-15T{hour:02}:00Z,{200 if hour == 3 else 300}" for hour in range(24)]
    (tmp_path / "prices.csv").write_text("\n".join(["time,price EUR/MWh", *prices]))
    options = "--prices prices.csv --outdoor-c 2 --start 2024-01-15 --json"
    done = hearthflex("aggregator", "coordinate", "homes.csv", *options.split())
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)

    _, *schedules = csv.reader((tmp_path / "schedules.csv").read_text("utf-8").splitlines())
    total_kw = np.zeros(96)
    for (home, kw, loss, hours), (name, *on) in zip(homes, schedules, strict=True):
        assert name == home
        room_c, total_kw = 21.0, total_kw + kw * np.array(on, int)
        for running in on:
            settled_c = 2 + 3000 * kw * int(running) / loss
            room_c = settled_c + (room_c - settled_c) * np.exp(-0.25 / hours)
            assert 19 - 1e-6 <= room_c <= 23 + 1e-6
    assert report["coordinated"]["demand_kw"] == approx(total_kw)
    assert total_kw[12:16].mean() > 1.2 * total_kw.mean()
    assert total_kw.max() < 0.7 * report["uncoordinated"]["peak_kw"]


def test_the_command_never_writes_over_its_input(hearthflex, tmp_path):
    (tmp_path / "schedules.csv").write_text(HEADER)
    done = hearthflex("aggregator", "coordinate", "schedules.csv", "--outdoor-c", 2)
    assert (done.returncode, (tmp_path / "schedules.csv").read_text()) == (2, HEADER)
    assert "is an input" in done.stderr


@pytest.mark.parametrize(("option", "cause"), [("--area=DK1", "only for --prices"), ("-oa.xlsx", "as CSV")])
def test_the_command_refuses_an_option_that_it_would_not_honour(hearthflex, option, cause):
    done = hearthflex("aggregator", "coordinate", "homes.csv", "--outdoor-c", 2, option)
    assert done.returncode == 2
    assert cause in done.stderr
