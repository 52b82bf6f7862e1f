import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

BENCHMARKS = Path(__file__).resolve().parents[2] / "benchmarks"


def run(script, *arguments):
    environment = {name: value for name, value in os.environ.items() if name != "EMHASS_VENV"}
    command = [sys.executable, script, *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=environment, check=False)


def test_replanned_day_costs_what_an_independent_programme_finds_without_the_peer():
    result = json.loads(run(BENCHMARKS / "replan.py", "--json").stdout)
    for case, allowed in (("modulating", 0.005), ("on_off", 0.02)):
        day = result[case]
        assert 0 < day["median_ms"] <= day["p99_ms"]
        assert -0.001 < day["cost"] / result["least_cost"] - 1 < allowed
        assert day["breach_k"] < 0.05
        assert day["fallbacks"] == 0
        assert "emhass" not in day


def test_folder_without_the_peer_is_refused(tmp_path):
    done = run(BENCHMARKS / "replan.py", "--peer", tmp_path)
    assert done.returncode == 2
    assert "emhass==0.18.7" in done.stderr


def test_run_all_goes_on_after_a_failure_and_names_it(tmp_path):
    script = shutil.copy(BENCHMARKS / "run_all.py", tmp_path)
    (tmp_path / "broken.py").write_text("raise SystemExit(3)")
    (tmp_path / "sound.py").write_text("print('a figure')")
    everything, chosen = run(script), run(script, "sound")
    assert (everything.returncode, everything.stderr.strip()) == (1, "failed: broken")
    assert "a figure" in everything.stdout
    assert chosen.returncode == 0
    assert "choose from broken, sound" in run(script, "other").stderr
