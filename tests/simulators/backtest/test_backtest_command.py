import json
import re
from xml.etree import ElementTree

import pytest

from simulators.backtest.study import backtest
from simulators.scenarios.homes import HOMES
from simulators.scenarios.inputs import make_inputs

SITE = """
[site]
id = "mine"
timezone = "Europe/Copenhagen"
latitude = 56.1
longitude = 10.2

[planner]
horizon_h = 24
every_minutes = 30

[tariff]
fee_per_kwh = 0.02

[devices.grid]
kind = "meter"
profile = "sunspec"
host = "127.0.0.1"

[devices.store]
kind = "battery"
profile = "sunspec"
host = "127.0.0.1"
capacity_kwh = 8
max_power_kw = 4
"""


def test_a_users_site_and_real_files_give_the_figures_and_one_self_contained_page(
    hearthflex, shared, tmp_path
):
    (tmp_path / "site.toml").write_text(SITE)
    data = shared / "data"
    done = hearthflex(
        *("backtest", "site.toml", "--start", "2024-12-12", "--days", 1, "--json", "--area", "DK1"),
        *("--prices", data / "prices/de_be_dk_2024_hourly.csv"),
        *("--weather", data / "weather/aarhus_2024_open_meteo.csv"),
        *("--load", data / "household/france_load_pv_2024.csv"),
    )
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert result["perfect_cost"] <= result["cost"] < result["baseline_cost"]
    potential = result["baseline_cost"] - result["perfect_cost"]
    assert result["share_of_potential"] == pytest.approx(
        (result["baseline_cost"] - result["cost"]) / potential
    )
    assert result["discomfort_kh"] == result["baseline_discomfort_kh"] == 0
    assert result["generated"] == []

    assert {path.name for path in tmp_path.iterdir()} == {"site.toml", "backtest.html"}
    page = (tmp_path / "backtest.html").read_text()
    assert f"<td>{result['cost']:.2f}</td>" in page
    assert len([ElementTree.fromstring(chart) for chart in re.findall("<svg.*?</svg>", page, re.DOTALL)]) == 3
    assert all(target.startswith(("#", "data:")) for target in re.findall('(?:href|src)="([^"]*)"', page))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--home", "flor-house"], "did you mean 'floor-house'"),
        (["--report", "missing/report.html"], "--report missing/report.html"),
        (["--days", 2, "--learn-days", 2], "no day to score"),
    ],
)
def test_bad_input_is_named_before_anything_runs(hearthflex, tmp_path, arguments, cause):
    done = hearthflex("backtest", *arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
    assert not list(tmp_path.iterdir())


def test_from_the_first_day_the_controller_lies_between_the_own_controls_and_perfect_foresight():
    scenario = HOMES["electric-cottage"]
    result = backtest(scenario, make_inputs(scenario.site, 1704668400.0, 1))
    assert result.perfect.score.cost < result.controller.score.cost < result.baseline.score.cost
    assert result.controller.score.discomfort_kh <= result.baseline.score.discomfort_kh + 0.1
    assert result.failed_plans == 0


def test_a_second_process_gives_the_same_result():
    scenario = HOMES["water-tower"].planning_every(60)
    inputs = make_inputs(scenario.site, 1704668400.0, 1)
    assert backtest(scenario, inputs, aside=True).to_json() == backtest(scenario, inputs).to_json()
