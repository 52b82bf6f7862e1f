import subprocess
import sys

import pytest

from tests.deploy.installed import ROOT, Mosquitto


@pytest.fixture(scope="session")
def install():
    """Runs the real script into a folder, with this environment in place of a new one."""

    def run(root, *options):
        command = [ROOT / "deploy/install.sh", "--root", root, "--venv", sys.prefix, *options]
        return subprocess.run(command, capture_output=True, text=True, check=False)

    return run


@pytest.fixture(scope="module")
def fleet_broker(install, tmp_path_factory):
    """As installed, with home-1 and the operators on passwords and home-2 on a certificate."""
    root = tmp_path_factory.mktemp("fleet")
    done = install(root, "--aggregator", "127.0.0.1")
    assert done.returncode == 0, done.stderr
    broker = Mosquitto(root)
    for name in ("home-1", "home-3", "operator", "grid-operator"):
        broker.enrol("password", name, root / f"{name}.password")
    for name in ("home-2", "lost"):
        broker.enrol("certificate", name, root)
    broker.enrol("revoke", "lost")
    with broker.running():
        yield broker
