import csv
import json
from datetime import UTC, datetime
from itertools import pairwise

import pytest

from drivers.errors import InputError
from drivers.files.hints import Hints
from drivers.files.prices import parse_prices, read_prices
from drivers.series import SpotSlot

JULY = datetime(2024, 7, 1, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("name", "area", "count", "minutes", "start", "first", "currency"),
    [
        ("at_2025q4_15min.csv", None, 8836, 15, "2025-09-30T22:00Z", 0.10887, "EUR"),
        ("be_2019_hourly.csv", None, 8760, 60, "2018-12-31T23:00Z", 0.06949, "EUR"),
        ("de_be_dk_2024_hourly.csv", "dk2", 8784, 60, "2023-12-31T23:00Z", 0.02913, None),
        ("raw/awattar_at_2024-05-12.json", None, 24, 60, "2024-05-11T22:00Z", 0.06318, "EUR"),
        ("raw/awattar_at_2024-10-27_dst.json", "AT", 24, 60, "2024-10-26T22:00Z", 0.09268, "EUR"),
        ("raw/energy_charts_2024-12.json", None, 48, 60, "2024-12-09T23:00Z", 0.09285, "EUR"),
        ("raw/entsoe_a44_be_60min.xml", "BE", 24, 60, "2024-10-07T22:00Z", 0.06498, "EUR"),
        ("raw/entsoe_a44_de_lu_15min.xml", None, 192, 15, "2026-02-01T23:00Z", 0.10041, "EUR"),
        ("raw/nordpool_indices_fi_15min.json", None, 96, 15, "2025-05-06T22:00Z", 0.02234, "EUR"),
        ("raw/nordpool_se3_2024-11-05.json", "SE3", 24, 60, "2024-11-04T23:00Z", 0.02154, "EUR"),
        ("raw/octopus_agile_2022-10.json", None, 96, 30, "2022-10-20T23:00Z", 0.24696, "GBP"),
        ("raw/tibber_2021-10-11.json", None, 48, 60, "2021-10-10T22:00Z", 0.2494, None),
    ],
)
def test_each_download_gives_its_slots_without_a_gap(
    shared, name, area, count, minutes, start, first, currency
):
    prices = read_prices(shared / "data/prices" / name, area)
    begin = datetime.fromisoformat(start).timestamp()
    assert (len(prices.slots), prices.currency) == (count, currency)
    assert prices.slots[0] == SpotSlot(begin, begin + 60 * minutes, first)
    assert all(
        one.end == next_one.start == one.start + 60 * minutes for one, next_one in pairwise(prices.slots)
    )


@pytest.mark.parametrize(
    ("name", "area", "count"),
    [
        ("smard_2024_hourly.csv", "DE_LU", 8784),
        ("smard_2024_hourly.csv", "DK1", 8784),
        ("entsoe_export_de_lu_2024.csv", "DE_LU", 6647),
        ("energidataservice_dk_2024-10.csv", "DK2", 745),
        ("entsoe_a44_be_60min.xml", "BE", 24),
    ],
)
def test_publishers_agree_with_the_clean_file(shared, name, area, count):
    with (shared / "data/prices/de_be_dk_2024_hourly.csv").open() as file:
        clean = {
            datetime.fromisoformat(row["start_utc"]).timestamp(): float(row[area])
            for row in csv.DictReader(file)
        }
    slots = read_prices(shared / "data/prices/raw" / name, area).slots
    assert len(slots) == count
    assert max(abs(1000 * slot.price_per_kwh - clean[slot.start]) for slot in slots) < 0.011
    assert {slot.end - slot.start for slot in slots} == {3600}


LIKE_DOWNLOADS = {
    "ENTSO-E, new portal": (
        '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"\n'
        '"01/07/2024 02:00:00 - 01/07/2024 03:00:00","BZN|DE-LU","Sequence Sequence 2","1.00",""\n'
        '"01/07/2024 02:00:00 - 01/07/2024 03:00:00","BZN|DE-LU","Sequence Sequence 1","95.50",""\n'
        '"01/07/2024 03:00:00 - 01/07/2024 04:00:00","BZN|DE-LU","Sequence Sequence 1","-2.00",""\n'
    ),
    "SMARD, English": (
        "Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions;∅ DE/LU neighbours [€/MWh]\n"
        "Jul 1, 2024 2:00 AM;Jul 1, 2024 3:00 AM;95.50;1,000.00\n"
        "Jul 1, 2024 3:00 AM;Jul 1, 2024 4:00 AM;-2.00;-\n"
    ),
    "SMARD, old": (
        "Datum;Anfang;Ende;Deutschland/Luxemburg [€/MWh];DE/AT/LU [€/MWh]\n"
        "01.07.2024;02:00;03:00;95,5;-\n01.07.2024;03:00;04:00;-2;-\n"
    ),
    "Nord Pool portal": (
        "Delivery Start (CET);Delivery End (CET);SYS Price (EUR);GER Price (EUR)\n"
        "01.07.2024 02:00:00;01.07.2024 03:00:00;40;95.5\n01.07.2024 03:00:00;01.07.2024 04:00:00;41;-2\n"
    ),
    "Nord Pool, old": (
        "Elspot Prices in EUR/MWh\nAll hours are in CET/CEST\n;Hours;SE3;DE-LU\n"
        "01-07-2024;02\u00a0-\u00a003;40;95,5\n01-07-2024;03\u00a0-\u00a004;41;-2\n"
    ),
    "Energy-Charts": (
        'Datum (MESZ),Day Ahead Auktion (DE-LU)\n,"Preis (EUR/MWh, EUR/tCO2)"\n'
        "2024-07-01T02:00+02:00,95.5\n2024-07-01T03:00+02:00,-2\n"
    ),
    "Ember": (
        "Country,ISO3 Code,Datetime (UTC),Datetime (Local),Price (EUR/MWhe)\n"
        "Germany,DEU,2024-07-01 00:00:00,2024-07-01 02:00:00,95.5\n"
        "Germany,DEU,2024-07-01 01:00:00,2024-07-01 03:00:00,-2\n"
        "France,FRA,2024-07-01 00:00:00,2024-07-01 02:00:00,7\n"
    ),
    "cents": "Zeit (UTC);Preis ct/kWh\n01.07.2024 00:00;9,55\n01.07.2024 01:00;-0,2\n",
    "unit in a column": "time,value,unit\n2024-07-01T00:00Z,95.5,EUR/MWh\n2024-07-01T01:00Z,-2,EUR/MWh\n",
    "no header": "2024-07-01T00:00Z,0.0955\n2024-07-01T01:00Z,-0.002\n",
    "records in two currencies": json.dumps(
        [
            {
                "SEK_per_kWh": 1.1,
                "EUR_per_kWh": price,
                "EXR": 11.4,
                "time_start": f"2024-07-01T0{hour}:00+02:00",
            }
            for hour, price in ((2, 0.0955), (3, -0.002))
        ]
    ),
    "pairs": json.dumps({"unit": "EUR/MWh", "series": [[JULY * 1000, 95.5], [JULY * 1000 + 3.6e6, -2]]}),
}


@pytest.mark.parametrize("form", LIKE_DOWNLOADS)
def test_other_layouts_give_the_same_prices(form):
    slots = parse_prices(
        LIKE_DOWNLOADS[form], "f", "DE-LU", Hints(date_order="dmy" if form == "Nord Pool, old" else None)
    ).slots
    assert slots == [SpotSlot(JULY, JULY + 3600, 0.0955), SpotSlot(JULY + 3600, JULY + 7200, -0.002)]


@pytest.mark.parametrize(
    ("header", "cells", "message", "settled", "expected"),
    [
        ("DK1,DK2", "50,60", "--area: DK1, DK2", {"area": "DK2"}, 0.06),
        ("price", "30", "--unit", {"hints": Hints(unit="ct/kWh")}, 0.3),
        ("a EUR/MWh,b EUR/MWh", "50,60", "--column", {"hints": Hints(column="b EUR/MWh")}, 0.06),
        ("price per kWh", "25", "--unit", {"hints": Hints(unit="p/kWh")}, 0.25),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(header, cells, message, settled, expected):
    text = f"start_utc,{header}\n2024-07-01 00:00,{cells}\n2024-07-01 01:00,{cells}\n"
    with pytest.raises(InputError, match=message):
        parse_prices(text, "f")
    assert parse_prices(text, "f", **settled).slots[0].price_per_kwh == expected


def test_another_area_or_quantity_is_never_passed_off_as_the_price(shared):
    for name in (
        "entsoe_a44_be_60min.xml",
        "nordpool_se3_2024-11-05.json",
        "energidataservice_dk_2024-10.csv",
    ):
        with pytest.raises(InputError, match="no prices for 'FR'; --area can be"):
            read_prices(shared / "data/prices/raw" / name, "FR")
    with pytest.raises(InputError, match="does not look like a price"):
        parse_prices("time,heat [kWh]\n2024-07-01T00:00Z,0.3\n", "f")


def document(*series):
    return f"<Publication_MarketDocument>{''.join(series)}</Publication_MarketDocument>"


def series(curve, minutes, points, auction=1):
    body = "".join(
        f"<Point><position>{n}</position><price.amount>{p}</price.amount></Point>" for n, p in points.items()
    )
    sequence = "classificationSequence_AttributeInstanceComponent.position"
    return (
        f"<TimeSeries><{sequence}>{auction}</{sequence}><curveType>{curve}</curveType><Period><timeInterval>"
        "<start>2024-07-01T00:00Z</start><end>2024-07-01T01:00Z</end></timeInterval>"
        f"<resolution>PT{minutes}M</resolution>{body}</Period></TimeSeries>"
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (document(series("A03", 15, {1: 10, 3: 30})), [0.01, 0.01, 0.03, 0.03]),
        (document(series("A01", 15, {1: 10, 3: 30})), [0.01, 0.03]),
        (document(series("A03", 15, {1: 99}, auction=2), series("A03", 60, {1: 10})), [0.01]),
        (document(series("A03", 60, {1: 20}), series("A03", 30, {1: 10, 2: 30})), [0.01, 0.03]),
    ],
    ids=["A03 repeats", "A01 leaves gaps", "the main auction holds", "the finer resolution holds"],
)
def test_entsoe_curves(text, expected):
    assert [slot.price_per_kwh for slot in parse_prices(text, "f").slots] == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (document(series("A03", 15, {5: 10})), "position 5"),
        (document(series("A03", 60, {1: 10}), series("A03", 60, {1: 11})), "two different prices"),
        (document(series("A03", 15, {1: 10}))[:-9], "not valid XML"),
        ("<!DOCTYPE a>" + document(), "DOCTYPE"),
        ('{"errors": [{"message": "invalid token"}], "data": null}', "invalid token"),
    ],
)
def test_a_bad_reply_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse_prices(text, "f")
