"""The example site file under `hearthflex run`, with only its ports changed, against a foreign plant."""

import contextlib
import json
import signal
import sqlite3
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from simulators.broker import LocalBroker, free_port


def run_rig(shared, folder, hours):
    with LocalBroker() as broker:
        text = (shared / "examples/rig-site.toml").read_text()
        site = folder / "site.toml"
        site.write_text(text.replace("1883", str(broker.port)).replace("8080", str(free_port())))
        with subprocess.Popen(
            [sys.executable, "-m", "hearthflex", "run", site], stderr=subprocess.PIPE
        ) as daemon:
            plant = [
                sys.executable,
                Path(__file__).with_name("foreign_plant.py"),
                str(broker.port),
                str(hours),
            ]
            result = subprocess.run(plant, capture_output=True, text=True, check=False)
            daemon.send_signal(signal.SIGTERM)
            log = daemon.communicate(timeout=60)[1].decode()
    assert result.returncode == 0, result.stderr + log
    assert daemon.returncode == 0, log
    return json.loads(result.stdout) | {"log": log}


def test_example_site_runs_against_a_plant_in_another_program(shared, tmp_path):
    run = run_rig(shared, tmp_path, 9)
    rows, heard = run["rows"], run["heard"]
    hour, grid_kw, air_c = (np.array([row[key] for row in rows]) for key in ("hour", "grid_kw", "air_c"))
    assert all(row["time"] == row["sent"] for row in rows)
    assert all(set(row["commands"]) == {"heat_pump", "tank", "battery", "roof"} for row in rows)
    assert air_c[hour >= 5.5].min() >= 19.9  # from 16:30
    assert grid_kw[hour >= 6].mean() < 0.2 * grid_kw[hour < 4].mean()

    first, again, bad = heard["dr/reply"]
    assert first == again
    assert (first["status"], first["committed_kw"]) == ("accepted", 1)
    assert (bad["id"], bad["status"]) == ("c2", "invalid")
    assert "power_kw" in bad["reason"]
    (report,) = heard["dr/report"]
    called_kw = grid_kw[(hour > 3.99) & (hour < 4.99)]
    assert [slot["power_kw"] for slot in report["slots"]] == pytest.approx(called_kw, abs=1e-3)
    assert report["delivered_kwh"] >= 0.95 * report["committed_kwh"] == pytest.approx(0.95)

    assert {"time", "up_kw", "down_kw", "forecast"} <= set(heard["flexibility"][-1])
    assert heard["state"][-1]["failed_plans"] == 0
    assert heard["plan"][-1]["solver"] == "osqp"
    assert "refused a message on prices" in run["log"]
    assert "Traceback" not in run["log"]
    with contextlib.closing(sqlite3.connect(tmp_path / "state/hearthflex.sqlite")) as store:
        counts = [
            store.execute(f"SELECT count(*) FROM {t}").fetchone()[0]
            for t in ("readings", "plans", "prices", "calls")
        ]
        assert counts == [len(rows) - 1, len(rows), 48, 1]
        assert store.execute("PRAGMA user_version").fetchone() == (1,)

    (second := tmp_path / "second").mkdir()
    assert run_rig(shared, second, 4)["rows"] == rows[:48]
