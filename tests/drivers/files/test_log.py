from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from drivers.errors import InputError
from drivers.files.hints import Hints, parse_zone
from drivers.files.log import as_log, read_log
from drivers.files.table import parse_table

BERLIN = ZoneInfo("Europe/Berlin")


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()


def log_of(text, **hints):
    return as_log(parse_table(text, "f", Hints(**hints)))


def lines(times, form, zone=UTC):
    return [f"{datetime.fromtimestamp(time, zone):{form}};{row}\n" for row, time in enumerate(times)]


@pytest.mark.parametrize(
    ("header", "form"),
    [
        *(
            ("time", form)
            for form in (
                "%Y-%m-%dT%H:%M:%S.000Z", "%Y/%m/%d %H:%M", "%d.%m.%Y %H:%M", "%d.%m.%y %H.%M",
                "%d/%m/%Y %H:%M",
                "%m/%d/%Y %I:%M %p", "%-m/%-d/%y %-H:%M", "%d-%b-%Y %H:%M", "%b %d, %Y %I:%M %p",
                "%a, %d %b %Y %H:%M:%S GMT", "%A %d %B %Y %Hh%M", "%d. März %Y, %H:%M Uhr", "%Y%m%d%H%M",
                "%Y%m%d%H", "%Y%m%d:%H%M", "%Y%m%dT%H%M%SZ", "%Y年%m月%d日 %H:%M", "%d.%m.%Y - %H:%M",
            )
        ),
        ("date;time", "%d.%m.%Y;%H:%M"),
        ("date;hour", "%Y-%m-%d;%-H"),
        ("year;month;day;hour", "%Y;%m;%d;%H"),
    ],
)  # fmt: skip
def test_dates_are_read_in_any_spelling(header, form):
    times = utc("2024-03-01") + 3600 * np.arange(60)
    log = log_of("".join([f"{header};x\n", *lines(times, form)]), zone=UTC)
    assert log.times.tolist() == times.tolist()
    assert log.values("x").tolist() == list(range(60))


@pytest.mark.parametrize(
    "cells",
    [
        ("1704067200", "1704070800"),
        ("1704067200000", "1704070800000"),
        ("45292", "45292.04167"),
        ("2024-01-01T05:30+05:30", "2023-12-31 20:00-0500"),
        ("2024-01-01 01:00 CET", "2024-01-01 03:00 (CEST)"),
    ],
)
def test_counts_and_offsets_name_the_same_instants(cells):
    log = log_of("time_utc,x\n{},1\n{},2\n".format(*cells))
    assert log.times.tolist() == [utc("2024-01-01T00:00"), utc("2024-01-01T01:00")]


def test_one_day_that_could_be_two_dates_needs_the_option():
    text = "time_utc,x\n01/02/2024 00:00,1\n01/02/2024 01:00,2\n"
    with pytest.raises(InputError, match=r"line 2.*01/02/2024.*--date-order dmy or --date-order mdy"):
        log_of(text)
    assert log_of(text, date_order="dmy").times[0] == utc("2024-02-01")
    assert log_of(text, date_order="mdy").times[0] == utc("2024-01-02")


@pytest.mark.parametrize("order", ["oldest first", "newest first", "by the wall clock"])
@pytest.mark.parametrize("step_s", [900, 3600])
@pytest.mark.parametrize(
    ("zone", "day", "hinted"),
    [
        ("Europe/Berlin", "2024-10-26", False),
        ("Europe/Berlin", "2024-03-30", False),
        ("Europe/London", "2024-10-26", False),
        ("Europe/Helsinki", "2024-10-26", False),
        ("Europe/Helsinki", "2024-03-30", False),
        ("Australia/Sydney", "2024-04-06", True),
        ("America/New_York", "2024-11-02", True),
    ],
)
def test_local_times_come_through_a_clock_change(zone, day, hinted, step_s, order):
    times = utc(day) + np.arange(0, 2 * 86400, step_s)
    rows = lines(times, "%Y-%m-%d %H:%M", ZoneInfo(zone))
    if order != "oldest first":
        rows = rows[::-1] if order == "newest first" else sorted(rows, key=lambda row: row[:16])
    log = log_of("".join(["time;x\n", *rows]), zone=ZoneInfo(zone) if hinted else None)
    assert log.times.tolist() == times.tolist()
    assert log.values("x").tolist() == list(range(len(times)))


@pytest.mark.parametrize(("day", "hours"), [("2024-10-27", 25), ("2024-03-31", 23), ("2024-06-01", 24)])
def test_a_markets_numbered_hours_count_from_midnight(day, hours):
    log = log_of("date;hour;x\n" + "".join(f"{day};{h + 1};{h}\n" for h in range(hours)), zone=BERLIN)
    midnight = datetime.fromisoformat(day).replace(tzinfo=BERLIN).timestamp()
    assert log.times.tolist() == [midnight + 3600 * hour for hour in range(hours)]


@pytest.mark.parametrize(
    "labels", [[f"Hour {n}" for n in (1, 2, "3A", "3B", *range(4, 25))], [str(n) for n in range(1, 26)]]
)
def test_a_row_for_each_day_is_unfolded(labels):
    plain = [str(hour) for hour in range(24)]
    plain.insert(3 if "Hour 3B" in labels else 24, "")
    rows = [["Day", *labels], ["27.10.2024", *map(str, range(24, 49))], ["26.10.2024", *plain]]
    log = log_of("\n".join(map(";".join, rows)), zone=BERLIN)
    assert log.times.tolist() == [utc("2024-10-25T22:00") + 3600 * hour for hour in range(49)]
    assert log.values("value").tolist() == list(range(49))


def test_home_assistants_history_gets_a_column_for_each_entity():
    rows = ["sensor.a,1.5,2024-01-01T00:00:00.000Z", "sensor.a,2,2024-01-01T00:10:00.000Z"]
    log = log_of("\n".join(["entity_id,state,last_changed", *rows, "sensor.b,7,2024-01-01T00:00:00.000Z"]))
    assert log.values("sensor.a").tolist() == [1.5, 2]
    assert log.values("sensor.b")[0] == 7


def test_times_in_no_zone_need_the_option_but_a_stated_zone_beats_it():
    rows = "2024-07-01 00:00,1\n2024-07-01 01:00,2\n"
    with pytest.raises(InputError, match=r"line 2.*--timezone"):
        log_of("time,x\n" + rows)
    assert log_of("time,x\n" + rows, zone=BERLIN).times[0] == utc("2024-06-30T22:00")
    assert log_of("Time (UTC),x\n" + rows, zone=BERLIN).times[0] == utc("2024-07-01")
    assert log_of("Time zone: Europe/London\ntime,x\n" + rows).times[0] == utc("2024-06-30T23:00")


def test_a_clock_that_never_changes_is_not_taken_for_the_zones():
    times = utc("2024-03-30") + 3600 * np.arange(48)
    text = "".join(["Time (CET);x\n", *lines(times + 3600, "%Y-%m-%d %H:%M")])
    with pytest.raises(InputError, match=r"2024-03-31 02:00.*skip.*--timezone UTC\+1"):
        log_of(text)
    assert log_of(text, zone=parse_zone("UTC+1")).times.tolist() == times.tolist()


def test_a_repeated_row_counts_once_but_a_contradiction_is_refused():
    text = "time_utc,x\n2024-01-01 00:00,1\n2024-01-01 01:00,2\n2024-01-01 00:00,{}\n"
    assert log_of(text.format(1)).values("x").tolist() == [1, 2]
    with pytest.raises(InputError, match=r"line 2.*differs from line 4"):
        log_of(text.format(3)).values("x")


def test_a_header_with_a_nameless_time_column_is_found_below_other_details():
    log = log_of("Exported,2024-11-05\nRows,2\n\n,x\n2024-01-01T00:00Z,1\n2024-01-01T01:00Z,2\n")
    assert log.values("x").tolist() == [1, 2]


def test_a_date_that_does_not_exist_is_refused():
    with pytest.raises(InputError, match=r"line 3.*2023-02-29.*no date"):
        log_of("time_utc,x\n2023-02-28 23:00,1\n2023-02-29 00:00,2\n2023-03-01 00:00,2\n")


def test_gaps_stay_gaps_when_the_resolution_changes():
    minutes = [0, 60, 180, 240, 300, 360, 420, 480, 495, 510, 540, 555, 570, 585, 600]
    text = "".join(["time_utc;x\n", *lines(utc("2025-09-30") + 60 * np.array(minutes), "%Y-%m-%d %H:%M")])
    starts, ends = log_of(text).periods()
    assert ((ends - starts) / 60).tolist() == [60] * 7 + [15] * 8


def test_times_that_look_like_ends_need_the_option():
    times = utc("2024-10-26T22:00") + 900 * np.arange(1, 101)
    text = "".join(["time;x\n", *lines(times, "%Y-%m-%d %H:%M", BERLIN)])
    with pytest.raises(InputError, match="--stamps end"):
        log_of(text).periods()
    assert log_of(text, stamps="end").periods()[0].tolist() == (times - 900).tolist()
    assert log_of(text.replace("time", "End time")).periods()[1].tolist() == times.tolist()


def test_values_are_converted_from_the_columns_unit():
    log = log_of("time_utc,T [°F],heat_w,flow (m³/h)\n2024-01-01,212,1500,3.6\n")
    assert [
        log.values(*pair)[0] for pair in (("T", "°C"), ("heat_w", "kW"), ("flow", "l/s"))
    ] == pytest.approx([100, 1.5, 1])
    with pytest.raises(InputError, match="W is no unit of temperature"):
        log.values("heat_w", "°C")


@pytest.mark.parametrize(
    ("name", "rows", "step_s", "dated"),
    [
        ("buildings/armadillo_box.csv", 233, 1800, False),
        ("buildings/darkgreybox_demo.csv", 792, 3600, True),
        ("buildings/dutch_home_2.csv", 6905, 900, True),
        ("buildings/twin_house_n2_2013.csv", 5905, 600, True),
        ("water/bwdf_2021.csv", 8760, 3600, True),
    ],
)
def test_the_public_logs_have_their_published_size(shared, name, rows, step_s, dated):
    log = read_log(shared / "data" / name)
    assert (len(log.times), log.step_s, log.dated) == (rows, step_s, dated)
