"""The install script and the units, as far as they can be tried without changing this machine."""

import configparser
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from controller.site import load_site
from tests.deploy.installed import ROOT

UNITS = sorted((ROOT / "systemd").glob("*.service"))


def analyze(*arguments):
    program = shutil.which("systemd-analyze") or pytest.skip("systemd-analyze is not installed")
    return subprocess.run([program, *arguments], capture_output=True, text=True, check=False)


@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.stem)
def test_unit_verifies_and_its_exposure_is_at_most_two_and_a_half(unit, tmp_path):
    # verify wants the program to exist.
    (copy := tmp_path / unit.name).write_text(unit.read_text().replace("/opt/hearthflex/current", sys.prefix))
    verified = analyze("verify", "--man=no", "--recursive-errors=no", copy)
    assert verified.returncode == 0, verified.stderr
    assert unit.name not in verified.stderr
    exposure = re.search(
        r"Overall exposure level.*: ([\d.]+)", analyze("security", "--offline=true", unit).stdout
    )
    assert float(exposure[1]) <= 2.5


def test_installed_unit_runs_and_releases_the_installed_site(install, tmp_path):
    done = install(tmp_path, "--id", "villa", "--timezone", "Europe/Vienna", "--latitude", "48.2")
    assert done.returncode == 0, done.stderr
    unit = configparser.ConfigParser(strict=False, interpolation=None)
    unit.read(tmp_path / "etc/systemd/system/hearthflex.service")
    service = unit["Service"]
    program, verb, site_file = service["ExecStart"].split()
    assert (service["Type"], verb, service["Restart"]) == ("notify", "run", "always")
    assert service["ExecStopPost"] == f"-{program} release {site_file}"
    assert os.access(f"{tmp_path}{program}", os.X_OK)
    site = load_site(Path(f"{tmp_path}{site_file}"))
    assert (site.site.id, site.site.timezone, site.site.latitude) == ("villa", "Europe/Vienna", 48.2)
    assert site.site.state_dir == Path("/var/lib", service["StateDirectory"])
    assert (site.mqtt.username, site.mqtt.password_file.stat().st_mode & 0o777) == ("gateway", 0o640)
    assert site.mqtt.password_file.read_text().strip() not in done.stdout + done.stderr


def test_upgrade_keeps_every_setting_and_password(install, tmp_path):
    def settings():
        files = [
            path for folder in ("hearthflex", "mosquitto") for path in (tmp_path / "etc" / folder).rglob("*")
        ]
        return {path: path.read_bytes() for path in files if path.is_file()}

    install(tmp_path)
    for name in ("hearthflex/site.toml", "mosquitto/hearthflex/home.acl", "mosquitto/conf.d/hearthflex.conf"):
        with (tmp_path / "etc" / name).open("a") as file:
            file.write("# mine\n")
    before = settings()
    assert "systemctl try-restart hearthflex.service" in install(tmp_path, "--id", "other").stdout
    assert settings() == before


def test_broker_that_is_in_use_is_left_alone(install, tmp_path):
    (folder := tmp_path / "etc/mosquitto/conf.d").mkdir(parents=True)
    (folder / "mine.conf").write_text("listener 1883\n")
    refused = install(tmp_path)
    assert (refused.returncode, "--no-broker" in refused.stderr) == (2, True)
    done = install(tmp_path, "--no-broker")
    assert (done.returncode, "mosquitto" in done.stdout, os.listdir(folder)) == (0, False, ["mine.conf"])


@pytest.mark.parametrize("name", ["a/b", "+", "#", "a:b", "", "a\nb"])
def test_name_that_would_widen_the_acl_is_not_enrolled(name, tmp_path):
    command = [ROOT / "deploy/enrol.sh", "--dir", tmp_path, "password", name, tmp_path / "password"]
    assert subprocess.run(command, capture_output=True, check=False).returncode == 2
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize(("ending", "status"), [("crash", 137), ("stop", 0)])
def test_containers_script_releases_however_the_daemon_ends(ending, status, tmp_path):
    (program := tmp_path / "hearthflex").write_text(
        "#!/bin/sh\n"
        'trap "echo stopped; exit 0" TERM\n'
        'echo "$1 $$"\n'
        'while [ "$1" = run ]; do sleep 0.02; done\n'
    )
    program.chmod(0o755)
    environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    script = [ROOT / "deploy/docker/run-then-release.sh", "site.toml"]
    with subprocess.Popen(script, stdout=subprocess.PIPE, text=True, env=environment) as process:
        daemon = int(process.stdout.readline().split()[1])
        os.kill(*((daemon, signal.SIGKILL) if ending == "crash" else (process.pid, signal.SIGTERM)))
        assert process.stdout.read().split()[:-1] == ["stopped"] * (ending == "stop") + ["release"]
    assert process.returncode == status
