import csv
import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from drivers.errors import InputError
from drivers.files.hints import Hints
from drivers.files.weather import parse_weather, read_weather


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()


def arrays(weather):
    return np.array([(point.time, point.temperature_c, point.ghi_w_m2) for point in weather.points]).T


def noon_h(times, ghi):
    return np.average(times % 86400, weights=ghi) / 3600


def test_open_meteos_export_keeps_its_offset_its_energy_and_the_suns_noon(shared):
    path = shared / "data/weather/aarhus_2024_open_meteo.csv"
    times, temperature, ghi = arrays(read_weather(path))
    rows = list(csv.reader(path.read_text("utf-8").splitlines()[4:]))
    assert times.tolist() == [utc(row[0]) - 3600 for row in rows]
    assert temperature.tolist() == [float(row[1]) for row in rows]
    assert ghi.sum() == pytest.approx(sum(float(row[5]) for row in rows))
    assert noon_h(times, ghi) == pytest.approx(12 - 10.19 / 15, abs=0.2)


def test_open_meteos_reply_is_read(shared):
    path = shared / "data/weather/open_meteo_forecast.json"
    times, temperature, ghi = arrays(read_weather(path))
    hourly = json.loads(path.read_bytes())["hourly"]
    assert (times[0], temperature.tolist()) == (utc("2026-03-01T23:00"), hourly["temperature_2m"])
    assert ghi.sum() == pytest.approx(sum(hourly["shortwave_radiation"]))


def test_a_typical_year_serves_a_leap_year_and_runs_over_new_year(shared):
    path = shared / "data/weather/brussels_uccle_tmyx.epw"
    weather = read_weather(path, utc("2027-12-30"), utc("2029-01-02"))
    times, temperature, ghi = arrays(weather)
    at = dict(zip(times, temperature, strict=True))
    rows = {tuple(map(int, row[1:4])): row for row in csv.reader(path.read_text("latin-1").splitlines()[8:])}
    assert set(np.diff(times)) == {3600}
    assert at[utc("2028-01-01T00:00")] == at[utc("2029-01-01T00:00")] == float(rows[1, 1, 1][6])
    assert at[utc("2028-02-29T11:00")] == float(rows[2, 28, 12][6])
    assert at[utc("2028-07-04T23:00")] == float(rows[7, 4, 24][6])
    assert ghi.sum() == pytest.approx(sum(float(row[13]) for row in rows.values()), rel=0.01)
    assert noon_h(times, ghi) == pytest.approx(12 - 4.36 / 15, abs=0.2)


def test_impossible_direct_sun_does_not_reach_the_global_irradiance(shared):
    weather = read_weather(shared / "data/weather/london_sparse.epw")
    _, temperature, ghi = arrays(weather)
    assert (temperature.min(), temperature.max()) == (-7.2, 37.4)
    assert ghi.max() < 1050
    assert 900 < ghi.sum() / 1000 < 1200  # kWh/m² in a year, as anywhere in southern England
    assert "direct" in weather.notes[0]


def test_global_irradiance_from_its_parts_matches_a_file_that_has_all_three(shared):
    text = (shared / "data/weather/brussels_uccle_tmyx.epw").read_text("latin-1")
    rows = [line.split(",") for line in text.splitlines()]
    without = "\n".join(",".join([*row[:13], "9999", *row[14:]] if row[0].isdigit() else row) for row in rows)
    span = utc("2024-05-01"), utc("2024-06-01")
    made, given = (arrays(parse_weather(each, "f", *span))[2] for each in (without, text))
    assert np.abs(made - given).mean() < 0.05 * given.mean()


def test_a_typical_year_in_a_table_is_told_by_its_jumping_years():
    hours = (datetime(2001, 1, 1, tzinfo=UTC) + timedelta(hours=hour) for hour in range(0, 8760, 3))
    rows = "".join(
        f"{2005 + at.month * 5 % 12}{at:%m%d:%H%M},{at.month}.{at.day:02},80,0.0,1.0\n" for at in hours
    )
    head = (
        "Latitude (decimal degrees): 45.000\nLongitude (decimal degrees): 8.000\nmonth,year\n1,2010\n2,2015\n"
    )
    text = f"{head}time(UTC),T2m,RH,G(h),Gd(h)\n{rows}\nT2m: 2-m air temperature (degree Celsius)\n"
    weather = parse_weather(text, "f", utc("2030-03-09"), utc("2030-03-10"))
    assert (weather.typical, weather.latitude) == (True, 45)
    assert {point.time: point.temperature_c for point in weather.points}[utc("2030-03-09T12:00")] == 3.09


def test_a_real_year_does_not_pass_for_another(shared):
    with pytest.raises(InputError, match=r"from 2026-03-01.*--start"):
        read_weather(shared / "data/weather/open_meteo_forecast.json", utc("2025-03-02"), utc("2025-03-03"))


def days(header, cells, hours=range(72)):
    return f"time,{header}\n" + "".join(
        f"{utc('2024-06-01') + 3600 * h:.0f},{cells(h % 24)}\n" for h in hours
    )


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Temp (°F),Solar [kW/m²]", "68,0.5"),
        ("t2m,ssrd [J/m2]", "293.15,1800000"),
        ("Lufttemperatur in °C,Globalstrahlung [J/cm²]", "20,180"),
        ("dew point [°C],temperature [°C],direct_radiation,diffuse_radiation", "5,20,400,100"),
        ("t_living_c,t_out_c,ghi_w_m2,solar_south_w_m2", "25,20,500,700"),
    ],
)
def test_columns_and_units_are_told_by_the_header(header, cells):
    point = parse_weather(days(header, lambda _: cells), "f").points[5]
    assert (point.temperature_c, point.ghi_w_m2) == pytest.approx((20, 500))


def test_a_missing_day_gets_the_sun_of_the_days_around_it():
    def cells(hour):
        return f"{10 + hour},{max(0, 600 - 100 * abs(hour - 12))}"

    whole = parse_weather(days("temperature,ghi", cells), "f")
    holed = parse_weather(days("temperature,ghi", cells, [*range(26), *range(47, 72)]), "f")
    assert holed.points == whole.points
    assert "gaps" in holed.notes[-1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (days("temperature,ghi", lambda _: "75,0"), r"line 2.*°F"),
        (days("temperature,ghi", lambda _: "5,0.6"), "not W/m²"),
        (days("temperature,wind", lambda _: "5,3"), "--solar"),
        (days("a [°C],b [°C],ghi", lambda _: "5,6,0"), "--outdoor"),
        (
            days("temperature,ghi", lambda _: "5,0", [*range(24), *range(240, 264)]),
            "no weather from 2024-06-01",
        ),
        (days("temperature,ghi", lambda _: "5,0", range(0, 240, 24)), "hourly"),
    ],
    ids=["Fahrenheit", "kilowatts", "no sun", "two temperatures", "long gap", "daily"],
)
def test_weather_that_cannot_be_trusted_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_weather(text, "f")


def test_the_options_name_the_columns():
    text = days("a,b,c", lambda _: "5,6,70")
    point = parse_weather(text, "f", hints=Hints(outdoor="b", solar="c")).points[0]
    assert (point.temperature_c, point.ghi_w_m2) == (6, 70)
