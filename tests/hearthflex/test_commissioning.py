"""`init`, `scan`, `check` and `release` as an installer runs them."""

import asyncio
import json
import re

import pytest

from controller.commissioning.diagnosis import diagnose
from controller.commissioning.template import first_site_text
from controller.commissioning.visit import check, daemon_runs
from controller.site import load_site
from controller.store.database import lock_folder
from drivers.devices import WriteHistory
from drivers.devices.binding import bind_all
from drivers.errors import InputError
from drivers.vocabulary import Command, Reading
from simulators.broker import free_port
from simulators.scenarios.homes import HOMES
from tests.drivers.devices.bench import Hub, Raw, served
from tests.drivers.devices.test_sunspec import INVERTER, METER, chain, common

HEAD = '[site]\nid = "h"\ntimezone = "UTC"\nlatitude = 50\nlongitude = 10\n'
SOUND = {
    "meter": Reading(2.9),
    "room": Reading(temperature_c=20.5),
    "heat_pump": Reading(1.5, outdoor_c=3.0),
    "tank": Reading(0.0, 52.0),
    "battery": Reading(1.0, soc=0.5),
    "roof": Reading(0.0),
}


def site_file(folder, port, **devices):
    tables = [
        f'[devices.{name}]\nhost = "127.0.0.1"\nport = {port}\n{keys}\n' for name, keys in devices.items()
    ]
    (folder / "site.toml").write_text(HEAD + "".join(tables))
    return folder / "site.toml"


def problems(**changes):
    findings = diagnose(HOMES["family-house"].site, SOUND | changes)
    return {(each.device, each.cause) for each in findings if each.severity == "problem"}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, set()),
        ({"meter": Reading(0.002), "battery": Reading(-1.9, soc=0.5)}, set()),
        ({"meter": Reading(-1.1), "roof": Reading(4.0)}, set()),
        ({"meter": Reading(2900.0)}, {("meter", "unit")}),
        ({"heat_pump": Reading(1500.0)}, {("heat_pump", "unit")}),
        ({"heat_pump": Reading(-1.5)}, {("heat_pump", "sign")}),
        ({"meter": Reading(-2.9)}, {("meter", "sign")}),
        ({"meter": Reading(0.0029)}, {("meter", "unit")}),
        ({"meter": Reading(-1.1), "roof": Reading(0.004)}, {("roof", "unit")}),
        ({"meter": Reading(0.1), "battery": Reading(1.8, soc=0.5)}, {("battery", "sign")}),
        ({"battery": Reading(1.0, soc=57.0)}, {("battery", "unit")}),
        ({"room": Reading(temperature_c=205.0)}, {("room", "unit")}),
        ({"tank": Reading(0.0, -127.0)}, {("tank", "range")}),
    ],
)
def test_wrong_unit_or_sign_is_pinned_on_the_right_device(changes, expected):
    assert problems(**changes) == expected


def test_init_writes_a_file_that_loads_and_never_replaces_one(hearthflex, tmp_path):
    assert hearthflex("init", "--timezone", "Pacific/Auckland", "--latitude", "-36.8").returncode == 0
    assert load_site(tmp_path / "site.toml").site.latitude == -36.8
    again = hearthflex("init")
    assert (again.returncode, "exists" in again.stderr) == (2, True)
    assert "Auckland" in (tmp_path / "site.toml").read_text()


def test_keys_that_init_leaves_commented_out_are_valid(tmp_path):
    text = re.sub(r"(?m)^# (?=\[\w+\]|\w+ = )", "", first_site_text("h", "UTC", 50, 10))
    (tmp_path / "site.toml").write_text(text, encoding="utf-8")
    site = load_site(tmp_path / "site.toml")
    assert (site.prices.area, len(bind_all(site.devices))) == ("DK1", 7)


async def test_scan_reports_the_fixed_json_keys(hearthflex):
    async with served({1: chain(common("Acme", "One"), INVERTER, METER)}) as server:
        done = await asyncio.to_thread(
            hearthflex, "scan", f"127.0.0.1:{server.address['port']}", "--json", "--timeout", 30
        )
    found = [
        [each[key] for key in ("kind", "manufacturer", "model", "readings")]
        for each in json.loads(done.stdout)["devices"]
    ]
    assert found == [
        ["pv", "Acme", "One", {"power_kw": 3.125}],
        ["meter", "Acme", "One", {"power_kw": -1.25}],
    ]


async def test_scan_of_a_device_without_sunspec_says_so(hearthflex):
    async with served({1: Raw()}) as server:
        done = await asyncio.to_thread(
            hearthflex, "scan", f"127.0.0.1:{server.address['port']}", "--timeout", 30
        )
    assert (done.returncode, done.stdout) == (2, "")
    assert "no SunSpec marker" in done.stderr


async def test_check_names_sign_silence_and_what_is_missing_and_writes_nothing(hearthflex, tmp_path):
    units = {1: Raw(inputs={52: 0xC4FA}), 2: Raw({55: 1}, {50: 150}), 3: Raw(inputs={42: 5000})}  # -2000 W
    async with served(units) as server:
        plate = 'kind = "water_heater"\nprofile = "daikin-home-hub"\nmax_power_kw = 2\nvolume_l = 200\n'
        path = site_file(
            tmp_path,
            server.address["port"],
            meter='kind = "meter"\nprofile = "eastron-sdm630"',
            pump='kind = "heat_pump"\nprofile = "daikin-home-hub"\nunit = 2\nmax_power_kw = 3\n'
            'control = "sg_ready"',
            tank=plate + "unit = 3",
            gone=plate + "unit = 4",
        )
        done = await asyncio.to_thread(hearthflex, "check", path, "--json")
    findings = json.loads(done.stdout)["findings"]
    found = {(each["device"], each["cause"]) for each in findings if each["severity"] == "problem"}
    assert (done.returncode, found) == (1, {("meter", "sign"), ("tank", "missing"), ("gone", "silence")})
    assert set(server.functions) == {3, 4}


def test_check_names_the_file_and_the_device_of_a_bad_table(hearthflex, tmp_path):
    done = hearthflex("check", site_file(tmp_path, free_port(), meter='kind = "meter"\nprofile = "eastron"'))
    assert done.returncode == 2
    assert "site.toml: devices.meter: unknown profile" in done.stderr


async def test_release_undoes_what_a_dead_daemon_left_and_names_what_it_cannot_reach(hearthflex, tmp_path):
    pump, inverter = Raw({5051: 205}), Raw({13050: 0xCC})
    async with served({1: pump, 2: inverter}) as server:
        battery = 'kind = "battery"\nprofile = "sungrow-sh"\ncapacity_kwh = 9\nmax_power_kw = 5\n'
        path = site_file(
            tmp_path,
            server.address["port"],
            meter='kind = "meter"\nprofile = "sungrow-sh"\nunit = 2',
            pump='kind = "heat_pump"\nprofile = "lambda"\ncontrol = "setpoint"\nmax_power_kw = 3',
            battery=battery + "unit = 2",
            gone=battery + "unit = 3",
        )
        hub = Hub(load_site(path).devices, writes=WriteHistory.in_folder(tmp_path / "state"))
        async with hub.running(background=False):
            await hub.cycle(pump=Command(setpoint_c=16), battery=Command(mode="power", power_kw=4))
        assert (pump.tables["holding"][5051], inverter.tables["holding"][13049]) == (160, 3)
        done = await asyncio.to_thread(hearthflex, "release", path, "--json")
    report = json.loads(done.stdout)
    assert (done.returncode, report["released"], list(report["failed"])) == (1, ["pump", "battery"], ["gone"])
    assert (pump.tables["holding"][5051], inverter.tables["holding"][13049]) == (205, 0)


BLOCKED = 'kind = "heat_pump"\nprofile = "daikin-home-hub"\ncontrol = "sg_ready"\nmax_power_kw = 3'
SDM = 'kind = "meter"\nprofile = "eastron-sdm630"\nunit = 2'


@pytest.mark.parametrize(
    ("slip", "cause"),
    [
        ("[comfort]\nlo_c = 20", "unknown key 'lo_c'"),
        ('[mqtt]\nusername = "u"\npassword_file = "gone"', "gone: cannot be read"),
        ('[devices.roof]\nkind = "pv"\npeak_kw = 5\nprofile = "gone.toml"', "gone.toml: cannot be read"),
    ],
)
async def test_slip_in_the_site_file_does_not_keep_a_heat_pump_blocked(hearthflex, tmp_path, slip, cause):
    pump = Raw({55: 1})
    async with served({1: pump}) as server:
        path = site_file(tmp_path, server.address["port"], meter=SDM, pump=BLOCKED)
        path.write_text(path.read_text() + slip)
        done = await asyncio.to_thread(hearthflex, "release", path, "--json")
    assert (done.returncode, done.stdout, pump.tables["holding"][55]) == (2, "", 0)
    assert "pump: released" in done.stderr and cause in done.stderr


async def test_release_owns_up_to_a_lost_setting_and_to_a_running_daemon(hearthflex, tmp_path):
    async with served({1: Raw({5051: 120})}) as server:
        pump = 'kind = "heat_pump"\nprofile = "lambda"\ncontrol = "setpoint"\nmax_power_kw = 3'
        path = site_file(tmp_path, server.address["port"], meter=SDM, pump=pump)
        with lock_folder(tmp_path / "state"):
            (tmp_path / "state/devices.json").write_bytes(b"\0" * 200)
            done = await asyncio.to_thread(hearthflex, "release", path)
        assert not daemon_runs(load_site(path))
    assert (done.returncode, "the daemon is running" in done.stderr) == (1, True)
    assert "pump: NOT released: the owner's own room_target is not on record" in done.stdout


async def test_check_looks_at_the_broker_the_feeds_and_the_dashboards_token(tmp_path):
    async def setup(more):
        path = site_file(tmp_path, server.address["port"], meter=SDM)
        path.write_text(path.read_text() + more)
        findings = (await check(load_site(path), 60)).findings
        return {(each.device, each.severity) for each in findings}

    async with served({2: Raw(inputs={52: 0x447A})}) as server:
        assert await setup("[tariff]\nimport_per_kwh = 0.3\n[weather]") == set()
        assert await setup(f"[mqtt]\nport = {free_port()}") == {
            (table, "note") for table in ("[mqtt]", "[prices]", "[weather]")
        }
        feeds = '[prices]\nsource = "tibber"\ntoken_file = "gone"\n[weather]\nsource = "file"\nfile = "gone"'
        assert await setup(feeds) == {("[prices]", "problem"), ("[weather]", "problem")}
        with pytest.raises(InputError, match="gone: cannot be read"):
            await setup('[dashboard]\ntoken_file = "gone"')


def test_control_character_in_a_name_is_refused():
    with pytest.raises(InputError, match=r"site\.id"):
        first_site_text("a\x7f", "UTC", 50, 10)
