import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from simulators.studies.community import houses
from simulators.studies.community.cases import Case, extended_cases
from simulators.studies.community.houses import HOUSES
from simulators.studies.community.loop import Run, simulate
from simulators.studies.community.models import identify
from simulators.studies.community.plant import AIR_CHANGES_PER_H, conductances

AUTUMN = Case("autumn", "afternoon")


def test_houses_match_the_authors_models(shared):
    with (shared / "data/community/uk_30_houses.csv").open() as file:
        rows = list(csv.DictReader(file))
    for house, row in zip(HOUSES, rows, strict=True):
        built = house.construction
        assert row["type"].replace("-", "_").startswith(built.name)
        exact = {
            "air_m3": house.volume_m3,
            "a_ext_m2": house.outer_m2,
            "a_win_m2": house.window_m2,
            "a_int_m2": house.inner_m2,
            "compressor_w": 1000 * built.compressor_kw,
            "radiator_w": house.radiator_w,
            "r_win_k_w": houses.WINDOW_M2K_W / house.window_m2,
        }
        by_type = {
            "c_ext_j_k": house.capacities_j_k[1],
            "c_int_j_k": house.capacities_j_k[2],
            "r_ext_k_w": built.outer_inside_m2k_w / house.outer_m2,
            "r_ext_rem_k_w": built.outer_outside_m2k_w / house.outer_m2,
            "r_int_k_w": built.inner_m2k_w / house.inner_m2,
            "g_wall_out_w_k": houses.WALL_FILM_W_M2K * house.outer_m2,
        }
        assert exact == approx({key: float(row[key]) for key in exact}, rel=0.01)
        assert by_type == approx({key: float(row[key]) for key in by_type}, rel=0.1)


def test_a_house_loses_what_its_walls_windows_and_air_changes_let_through():
    house = HOUSES[0]
    losses, inputs = conductances(house)
    rise_k = np.linalg.solve(losses, inputs[:, 1] * 1000)[0]
    assert np.linalg.solve(losses, inputs[:, 0] * 7) == approx([7, 7, 7])
    fabric = house.outer_m2 / (0.15 + 2.14 + 1 / 21.4) + house.window_m2 / (0.2 + 1 / 11.4)
    air = AIR_CHANGES_PER_H / 3600 * 1206 * house.volume_m3
    # The inner films lie in series with the fabric; no path has less than convection alone.
    filmed = house.outer_m2 / (2.29 + 1 / 21.4 + 1 / 3.51) + house.window_m2 / (0.2 + 1 / 11.4 + 1 / 3)
    assert filmed + air < 1000 / rise_k < fabric + air


def test_the_models_validate_as_well_as_the_papers_best():
    assert max(model.validation_mse_k2 for model in identify("autumn")) < 0.0037  # Table A.10


def test_delivery_counts_each_step_only_up_to_the_request():
    power_kw = np.full((1, 30), 20.0)
    power_kw[0, 18:24] = [2, 14, 17, 17, 20, 26]
    assert Run(AUTUMN, power_kw, power_kw, np.full(30, 20.0)).delivered_share == approx(18 / 36)


def test_the_autumn_afternoon_from_the_command(hearthflex, tmp_path):
    options = ("--season", "autumn", "--period", "afternoon", "--processes", 1, "--plot", "c.png", "--json")
    report = json.loads(hearthflex("study", "community", *options).stdout)
    thermostat, least, central, naive, agreed = (
        report[key] for key in ("thermostat", "energy_min", "centralised", "naive", "coordinated")
    )
    assert report["paper"]["naive"]["peak_kw"] == 66.13
    assert "delivered_share" not in least
    assert least["energy_kwh"] < central["energy_kwh"] < thermostat["energy_kwh"]
    assert least["discomfort_kh"] < thermostat["discomfort_kh"]
    assert naive["pre_peak_kw"] > 1.5 * least["pre_peak_kw"]
    assert agreed["delivered_share"] >= 0.95
    assert agreed["peak_kw"] <= 1.02 * least["peak_kw"]
    assert agreed["objective"] <= 1.01 * central["objective"]
    assert report["uncapped"]["objective"] <= 1.01 * central["objective"]
    assert -1e-6 <= agreed["planned_gap"] <= 0.01
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["occupancy", "pricing", "no_notice"])
def test_empty_homes_dynamic_prices_and_no_notice_cut_delivery(name):
    assert simulate(extended_cases(AUTUMN)[name], "centralised").delivered_share < 0.6


def test_the_cap_prevents_the_new_peak_of_a_large_call():
    large = replace(AUTUMN, request_kw=12.0, penalty_per_kwh=500.0)
    usual_kw = simulate(AUTUMN, "energy_min").peak_kw
    assert simulate(large, "naive").peak_kw > 1.1 * usual_kw
    assert simulate(large, "capped").peak_kw <= 1.001 * usual_kw
