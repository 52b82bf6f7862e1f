import numpy as np
import pytest

from drivers.errors import InputError
from drivers.files.hints import Hints
from drivers.files.load import Load, read_load

MONDAY = 1704067200.0
WEEK = 7 * 86400


def load_of(tmp_path, header, rows, **hints):
    lines = (f"{MONDAY + 60 * minute:.0f},{cells}" for minute, cells in rows)
    (path := tmp_path / "load.csv").write_text("\n".join([f"time,{header}", *lines]))
    return read_load(path, Hints(**hints))


def test_the_french_home_keeps_its_gaps_and_its_roof(shared):
    load = read_load(shared / "data/household/france_load_pv_2024.csv")
    assert (len(load.times), load.step_s) == (17524, 1800)
    assert (np.isnan(load.power_kw).sum(), np.isnan(load.pv_kw).sum()) == (336, 8781)
    assert load.over(MONDAY + 1800 * np.arange(17568)).mean() == pytest.approx(
        np.nanmean(load.power_kw), rel=0.05
    )


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("load_w,pv_w", lambda _: "2000,300"),
        ("Consumption (kWh),Cost", lambda _: "0.5,0.1"),
        ("Verbrauch [Wh]", lambda _: "500"),
        ("power", lambda _: "2000"),
        ("Meter reading [kWh]", lambda slot: 12000 + slot / 2),
    ],
)
def test_power_energy_and_running_totals_give_the_same_load(tmp_path, header, cells):
    load = load_of(tmp_path, header, [(15 * slot, cells(slot)) for slot in range(20)])
    assert load.power_kw[:19].tolist() == [2] * 19


def test_a_logger_that_writes_on_change_is_weighted_by_time(tmp_path):
    load = load_of(tmp_path, "load_kw", [(0, 1), (4, 6), (5, 2), (17, 3), (19, 3)])
    assert load.power_kw[:3].tolist() == [2, 2, 2]


def test_quarter_hours_without_a_unit_need_the_option(tmp_path):
    rows = [(0, 0.5), (15, 0.5)]
    with pytest.raises(InputError, match="--load-unit"):
        load_of(tmp_path, "usage", rows)
    assert load_of(tmp_path, "usage", rows, unit="kWh").power_kw.tolist() == [2, 2]


def test_watts_labelled_as_kilowatts_are_refused(tmp_path):
    with pytest.raises(InputError, match="too much for a home"):
        load_of(tmp_path, "load_kw", [(0, 900), (15, 800)])


def test_gaps_and_other_years_take_the_same_hour_of_the_week():
    hours = np.arange(3 * 168)
    power_kw = np.where((hours > 200) & (hours < 300), np.nan, hours % 168)
    load = Load(MONDAY + 3600 * hours, 3600, power_kw)
    for weeks in (0, -30, 157):
        assert load.over(load.times + weeks * WEEK + 600).tolist() == (hours % 168).tolist()
