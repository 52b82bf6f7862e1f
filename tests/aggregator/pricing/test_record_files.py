from dataclasses import replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from aggregator.pricing.files import read_record, read_wanted
from aggregator.pricing.market import Day
from aggregator.pricing.orders import Bid, FlexiOrder, LimitOrder
from aggregator.pricing.saved import SavedBid, load_bid, load_model, save, save_model
from drivers.errors import InputError
from drivers.files.hints import NO_HINTS, Hints

START = datetime(2024, 3, 28, tzinfo=UTC)
HOURS = np.arange(120)
PRICES, DEMAND_KW = 0.1 + 0.01 * (HOURS % 7), 1500.0 + 10 * (HOURS % 5)


def table(
    folder, header="time,price (EUR/kWh),demand_kw", row="{t:%FT%TZ},{p:.2f},{d:g}", per_hour=1, skip=()
):
    lines = [header]
    for slot in range(120 * per_hour):
        hour, moment = slot // per_hour, START + timedelta(hours=slot / per_hour)
        price, demand = PRICES[hour], DEMAND_KW[hour]
        local = moment.astimezone(ZoneInfo("Europe/Berlin"))
        if hour not in skip:
            lines.append(row.format(t=moment, l=local, p=price, m=1000 * price, d=demand, e=demand / 4000))
    (folder / "record.csv").write_text("\n".join(lines))
    return folder / "record.csv"


@pytest.mark.parametrize(
    ("header", "row", "per_hour"),
    [
        ("time,price (EUR/kWh),demand_kw", "{t:%FT%TZ},{p:.2f},{d:g}", 1),
        ("Zeit;Verbrauch (MWh);Preis (EUR/MWh)", "{l:%d.%m.%Y %H:%M};{e:.4f};{m:.0f}", 4),
        ("start,demand,baseline_kw,price,outdoor_c", "{t:%FT%TZ},{d:g},1400,{p:.2f},3", 1),
    ],
)
def test_a_record_is_read_in_kilowatts_and_hours_however_it_is_written(tmp_path, header, row, per_hour):
    record = read_record(table(tmp_path, header, row, per_hour), 3600.0, 120).record
    assert record.start == START.timestamp()
    assert record.prices == pytest.approx(PRICES)
    assert record.demand_kw == pytest.approx(DEMAND_KW)


def test_a_gap_keeps_its_place_and_is_not_fitted_to(tmp_path):
    measured = read_record(table(tmp_path, skip=range(50, 60)), 3600.0, 120)
    assert np.flatnonzero(np.isnan(measured.record.demand_kw)).tolist() == list(range(50, 60))
    assert not np.isnan(measured.record.prices).any()
    assert any("10 of 120 steps" in note for note in measured.notes)


def test_a_loggers_fault_code_is_a_gap_and_not_a_demand(tmp_path):
    path = table(tmp_path)
    path.write_text(path.read_text().replace(",1530\n", ",-9999\n", 1))
    measured = read_record(path, 3600.0, 120)
    assert np.flatnonzero(np.isnan(measured.record.demand_kw)).tolist() == [3]
    assert any("-9999 kW at 2024-03-28T03" in note for note in measured.notes)


def test_the_fleets_zone_sets_the_calendar_and_only_the_latest_days_are_kept(tmp_path):
    measured = read_record(table(tmp_path), 3600.0, 4, Hints(zone=ZoneInfo("Europe/Oslo")))
    assert (measured.timezone, measured.record.start) == ("Europe/Oslo", START.timestamp() + 86400)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"row": "{t:%FT%TZ},0.2,{d:g}"}, "the price never changes"),
        ({"row": "{t:%FT%TZ},{p:.2f},7"}, "the demand never changes"),
        ({"skip": range(30, 120)}, "30 hours"),
        ({"header": "time,price,a_kw,b_kw", "row": "{t:%FT%TZ},{p:.2f},{d:g},{d:g}"}, "--demand-column"),
        ({"header": "time,price", "row": "{t:%FT%TZ},{p:.2f}"}, "no column with numbers for the demand"),
        ({"header": "time,demand_kw", "row": "{t:%FT%TZ},{d:g}"}, "no column holds prices"),
        ({"skip": range(1, 120, 2)}, "every 120 minutes"),
    ],
)
def test_a_record_that_cannot_be_fitted_is_refused_with_the_cause(tmp_path, changes, cause):
    with pytest.raises(InputError, match=rf"record\.csv.*{cause}"):
        read_record(table(tmp_path, **changes), 3600.0, 120)


def test_a_wanted_demand_with_a_hole_is_refused(tmp_path):
    with pytest.raises(InputError, match="no demand for 2024-03-28T05"):
        read_wanted(table(tmp_path, skip=[5, *range(24, 120)]), 3600.0, NO_HINTS, [])


def test_a_saved_bid_comes_back_as_it_was_and_a_limit_outside_its_day_is_refused(tmp_path):
    day = Day(START.date(), ZoneInfo("Europe/Copenhagen"), 3600.0)
    bid = Bid(np.ones(24), (FlexiOrder(3, 9, 2, 5.0),), (LimitOrder(23, -0.01, 7.0),))
    save(path := tmp_path / "bid.json", SavedBid.of(day, bid, 0.05, 0.0))
    loaded = load_bid(path)[1]
    assert (loaded.orders, loaded.limit_orders) == (bid.orders, bid.limit_orders)
    path.write_text(path.read_text().replace("T22:00", "T23:00"))
    with pytest.raises(InputError, match=r"bid\.json: limit_orders\.0: start"):
        load_bid(path)


def test_a_saved_model_comes_back_as_it_was(tmp_path, model):
    own = replace(
        model, baseline=replace(model.baseline, share_per_k=-0.06, reference_c=4.0), store_share=0.7
    )
    save_model(tmp_path / "model.json", own)
    assert load_model(tmp_path / "model.json") == own


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version": 1', '"version": 2', "version"),
        ("flexibility model", "bid", "format"),
        ('"eagerness": 2.1', '"eagerness": NaN', "eagerness"),
        ("0.25,", "0.35,", "beta"),
        ("Europe/Copenhagen", "Europe/Nowhere", "unknown time zone"),
        ("\n}", "", "not valid JSON"),
    ],
)
def test_a_damaged_model_is_refused_with_the_place(tmp_path, model, old, new, cause):
    save_model(path := tmp_path / "model.json", model)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=rf"model\.json.*{cause}"):
        load_model(path)
