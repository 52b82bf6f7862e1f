"""`hearthflex simulate` as a process of its own, read by `check`."""

import contextlib
import json
import subprocess
import sys

import pytest

from controller.commissioning.template import first_site_text
from controller.site import load_site
from drivers.errors import InputError
from simulators.broker import free_port
from simulators.virtual.schedule import Mishap

REAL_HOME = """
site = { id = "real", timezone = "Europe/Berlin", latitude = 52, longitude = 13 }
mqtt = { host = "broker.invalid" }
weather = { source = "file", file = "weather.csv" }
[devices]
meter = { kind = "meter", profile = "sungrow-sh", host = "inverter.invalid" }
roof = { kind = "pv", profile = "sungrow-sh", host = "inverter.invalid", peak_kw = 6 }
room = { kind = "thermostat", profile = "zigbee2mqtt-sensor", topic = "zigbee2mqtt/room" }
tank = { kind = "water_heater", profile = "my-pv", host = "elwa.invalid", max_power_kw = 3, volume_l = 200 }
[devices."heat pump"]
kind = "heat_pump"
profile = "sg-ready-shelly"
topic = "sg"
control = "sg_ready"
max_power_kw = 3
sensors = [{ kind = "meter", profile = "eastron-sdm120", serial = "no-such-port", timeout_s = 20 }]
"""


@contextlib.contextmanager
def simulating(folder, *arguments):
    """Yields the site file that it says to run."""
    command = [sys.executable, "-m", "hearthflex", "simulate", *arguments]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield folder / next(line for line in process.stdout if line.startswith("Ready")).split()[-1]
        finally:
            process.terminate()
            process.communicate()
    assert process.returncode == 0


def test_file_from_init_is_served_where_it_says_and_passes_check(hearthflex, tmp_path):
    text = first_site_text("h", "UTC", 50, 10).replace("port = 1883", f"port = {free_port()}")
    (tmp_path / "site.toml").write_text(text.replace('"virtual"\n', f'"virtual"\nport = {free_port()}\n'))
    with simulating(tmp_path, "site.toml") as path:
        done = hearthflex("check", path, "--json", "--wait", 60)
    assert (path.name, done.returncode, len(json.loads(done.stdout)["readings"])) == ("site.toml", 0, 6)


def test_real_homes_file_is_served_apart_on_loopback_with_its_fault(hearthflex, tmp_path):
    (tmp_path / "home.toml").write_text(REAL_HOME)
    with simulating(tmp_path, "home.toml", "--fault", "tank=exception") as path:
        site = load_site(path)
        assert {site.mqtt.host, site.devices["meter"].host, site.devices["tank"].host} == {"127.0.0.1"}
        report = json.loads(hearthflex("check", path, "--json", "--wait", 60).stdout)
    assert (site.site.state_dir, site.weather) == (tmp_path / "home-virtual-state", None)
    assert set(report["readings"]) == {"meter", "roof", "room", "heat pump"}
    assert [each["device"] for each in report["findings"] if each["severity"] == "problem"] == ["tank"]
    assert (tmp_path / "home.toml").read_text() == REAL_HOME


def test_without_a_file_it_writes_one_and_runs_faster_than_time(hearthflex, tmp_path):
    report = json.loads(
        hearthflex("simulate", "--speed", 1e6, "--days", 0.25, "--start", "2024-01-15", "--json").stdout
    )
    assert (report["simulated_h"], report["unanswered_ticks"]) == (6, 72)
    assert load_site(tmp_path / report["site_file"]).clock.source == "rig"


def test_real_daemon_controls_the_written_site_in_lock_step(tmp_path):
    start = [sys.executable, "-m", "hearthflex"]
    simulate = [*start, "simulate", "--speed", "0", "--days", "0.05", "--home", "floor-house", "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "cwd": tmp_path}
    with subprocess.Popen(simulate, **pipes) as simulator:
        path = next(line for line in simulator.stderr if line.startswith("Ready")).split()[-1]
        with subprocess.Popen([*start, "run", path], cwd=tmp_path) as daemon:
            try:
                report = json.loads(simulator.communicate(timeout=200)[0])
            finally:
                daemon.kill()
                simulator.terminate()
    assert report["unanswered_ticks"] == 0
    assert report["modbus_requests"] > 15 * 3  # more than the three reads of each tick: it wrote


def test_it_does_not_replace_a_file_of_the_users(hearthflex, tmp_path):
    (tmp_path / "virtual-site.toml").write_text("mine")
    assert hearthflex("simulate").returncode == 2
    assert (tmp_path / "virtual-site.toml").read_text() == "mine"


def test_fault_times_are_minutes_and_a_misspelt_kind_is_refused():
    assert Mishap.parse("heat pump=ignored-writes@60+30") == Mishap("heat pump", "ignored_writes", 3600, 5400)
    with pytest.raises(InputError, match="did you mean 'silence'"):
        Mishap.parse("tank=silent")
