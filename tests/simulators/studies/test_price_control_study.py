from datetime import date

import numpy as np
import pytest

from drivers.errors import InputError
from drivers.files.hints import Hints
from drivers.series import HOUR, iso
from simulators.studies.price_control import plants
from simulators.studies.price_control.portfolio import Portfolio
from simulators.studies.price_control.study import Phases, run_study
from simulators.studies.price_control.surroundings import Files, read_surroundings
from simulators.studies.price_control.water import read_water_share

START = 1704067200.0


def test_a_short_study_of_the_towers_predicts_and_saves():
    phases = Phases(learning=1, constant=3, identifying=4, testing=1, resting=1, trading=1)
    around = read_surroundings(Files(), None, phases.total, phases.trading, 0)
    report = run_study(around, phases, kinds=("towers",), processes=1)["towers"].as_json()
    assert report["rmse_model"] < 0.7 * report["rmse_baseline"]
    assert report["rmse_with_store"] < report["rmse_model"]
    assert report["potential_cost"] < report["flexible_cost"] < report["baseline_cost"]
    saved, possible = (report["baseline_cost"] - report[name] for name in ("flexible_cost", "potential_cost"))
    assert report["share_of_potential"] == pytest.approx(saved / possible)
    assert report["flexible_cost"] < report["cases"]["paper"]["cost"]
    assert all(case["tower_outside_mh"] == 0 for case in report["cases"].values())


def test_branches_of_the_buildings_differ_only_by_the_prices_they_are_sent():
    portfolio = Portfolio(plants.buildings(read_surroundings(Files(), None, 1, 1, 0)), 0)
    portfolio.send(portfolio.start, np.full(48, 0.1))
    portfolio.run(portfolio.start + 3600)
    twin, cheap = portfolio.branch(), portfolio.branch()
    cheap.send(cheap.time, np.append(0.01, np.full(46, 0.1)))
    for each in (portfolio, twin, cheap):
        each.run(each.start + 7200)
    assert twin.demand_kw == pytest.approx(portfolio.demand_kw, rel=0.01)
    assert cheap.demand_kw[1] > 1.3 * portfolio.demand_kw[1]


def test_measured_water_demand_of_another_year_keeps_its_day_and_night(shared):
    around = read_surroundings(Files(water=shared / "data/water/bwdf_2021.csv"), None, 14, 1, 0)
    shares = around.water_share(around.first.start + 3600.0 * np.arange(14 * 24)).reshape(14, 24)
    assert "'dma5_l_s'" in around.notes[-1] and around.generated == ("prices", "weather")
    assert shares.mean() == pytest.approx(1, abs=0.15)
    assert (shares[:, 3] < 0.8 * shares[:, 9]).all()


@pytest.mark.parametrize("form", ["flow", "running total", "fault codes", "stamped at the end"])
def test_water_demand_is_the_same_however_it_was_logged(tmp_path, form):
    flows = 10.0 + np.arange(15 * 24) % 24
    values = np.cumsum(flows) - flows if form == "running total" else flows.copy()
    if form == "fault codes":
        values[[30, 70]] = 99999, -9999
    late = form == "stamped at the end"
    rows = [f"{iso(START + (hour + late) * HOUR)},{value}" for hour, value in enumerate(values)]
    (path := tmp_path / "water.csv").write_text("\n".join(["time,water", *rows]))
    share = read_water_share(path, None, START, START + 96 * HOUR, Hints(stamps="end" if late else None), [])
    assert share(START + HOUR * np.arange(96)) == pytest.approx(flows[:96] / 21.5)


def test_prices_that_end_before_the_traded_days_are_refused(shared):
    files = Files(prices=shared / "data/prices/de_be_dk_2024_hourly.csv", area="DK1")
    with pytest.raises(InputError, match=r"hourly\.csv: lacks prices on 2025-01-02"):
        read_surroundings(files, date(2024, 12, 1), 47, 14, 0)
