import tomllib
from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest
from pydantic import ValidationError

from controller.site import load_site
from controller.tariff import Tariff
from drivers.errors import InputError
from drivers.series import PriceSlot, SpotSlot

ZONE = ZoneInfo("Europe/Copenhagen")


def tariff(text):
    return Tariff.model_validate(tomllib.loads(text))


def local(text, zone=ZONE):
    return datetime.fromisoformat(text).replace(tzinfo=zone).timestamp()


@pytest.mark.parametrize(
    ("text", "spot", "bought", "sold"),
    [
        ("", 0.1, 0.1, 0.1),
        ("fee_per_kwh = 0.1\nvat_percent = 25", 0.1, 0.25, 0.1),
        ("fee_per_kwh = 0.1\nvat_percent = 25", -0.3, -0.25, -0.3),
        ("spot_factor = 7.5\nfee_per_kwh = 1", 0.1, 1.75, 0.75),
        ("export_per_kwh = 0.08", 0.1, 0.1, 0.08),
        ("export_spot_factor = 1\nexport_per_kwh = -0.01", 0.1, 0.1, 0.09),
        ("import_per_kwh = 0.3", 0.1, 0.3, 0),
        ("import_per_kwh = 0.3\nexport_spot_factor = 0.9", 0.1, 0.3, 0.09),
    ],
)
def test_fees_and_vat_are_paid_on_import_only(text, spot, bought, sold):
    assert tariff(text).apply([SpotSlot(0, 900, spot)], ZONE) == [PriceSlot(0, 900, bought, sold)]


@pytest.mark.parametrize(
    ("zone", "day", "cheap_h"),
    [
        ("Europe/Copenhagen", "2024-06-0", 8),
        ("Australia/Sydney", "2024-04-0", 9),
        ("Australia/Lord_Howe", "2024-04-0", 8.5),
        ("America/New_York", "2021-11-0", 9),
        ("Australia/Sydney", "2018-10-0", 7),
    ],
)
def test_a_night_rate_follows_the_wall_clock(zone, day, cheap_h):
    night = tariff('import_per_kwh = 0.3\nperiods = [{from = "22:00", to = "06:00", import_per_kwh = 0.1}]')
    zone = ZoneInfo(zone)
    slots = night.over(local(f"{day}6T12:00", zone), local(f"{day}7T12:00", zone), zone)
    assert [slot.import_per_kwh for slot in slots] == [0.3, 0.1, 0.3]
    assert (slots[1].start, slots[1].end - slots[1].start) == (local(f"{day}6T22:00", zone), cheap_h * 3600)
    assert all(one.end == other.start for one, other in pairwise(slots))


def test_a_grid_fee_cuts_a_slot_only_on_its_days_and_months():
    winter = tariff(
        'periods = [{days = "mon-fri", months = [1], from = "17:20", to = "21:00", fee_per_kwh = 0.2}]'
    )
    starts = [local(f"2024-{day}T17:00") for day in ("01-05", "01-06", "02-05")]
    slots = winter.apply([SpotSlot(start, start + 3600, 0.1) for start in starts], ZONE)
    assert [(slot.end - slot.start, slot.import_per_kwh) for slot in slots] == [
        (1200, 0.1), (2400, 0.3), (3600, 0.1), (3600, 0.1),
    ]  # fmt: skip


def test_a_spot_tariff_makes_up_no_prices():
    with pytest.raises(ValueError, match="spot"):
        Tariff().over(0, 3600, ZONE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("vat_percent = 0.25", "did you mean 25"),
        ("import_per_kwh = 0.3\nvat_percent = 25", "is final"),
        ('periods = [{from = "22:00", to = "06:00", import_per_kwh = 0.1}]', "outside the periods"),
        ('periods = [{from = "22:00"}]', "needs import_per_kwh"),
        ('periods = [{from = "25:00", fee_per_kwh = 1}]', "no time of day"),
        ("peak_kw = 3", "peak_per_kw"),
    ],
)
def test_a_tariff_that_contradicts_itself_is_refused(text, message):
    with pytest.raises(ValidationError, match=message):
        tariff(text)


@pytest.mark.parametrize(
    ("table", "message"),
    [("vat_percent = 25", "include VAT"), ("", "set export_per_kwh"), ("import_per_kwh = 0.3", "unused")],
)
def test_a_suppliers_final_prices_are_not_taxed_again_or_paid_for_export(shared, tmp_path, table, message):
    site = (shared / "examples/rig-site.toml").read_text()
    (path := tmp_path / "site.toml").write_text(
        f'{site}\n[prices]\nsource = "tibber"\ntoken_env = "T"\n[tariff]\n{table}'
    )
    with pytest.raises(InputError, match=message):
        load_site(path)
