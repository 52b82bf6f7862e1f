import json
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from scipy.linalg import expm

from controller.learning.identify import Log, identify
from controller.learning.logged import Columns, read_house_log
from drivers.errors import InputError
from drivers.files.hints import Hints

TWIN_ROOMS = "t_living_c,t_corridor_c,t_bath_c,t_child_c,t_kitchen_c,t_doorway_c,t_bedroom_c"
COLUMNS = Columns(["room"], "out", "heat", "sun")
OPTIONS = ("--indoor", "room", "--outdoor", "out", "--heat", "heat", "--solar", "sun")
# Air of 1.2 kWh/K, mass of 15 and a slab of 6; 0.15 kW/K to outdoors, 1.0 to the mass and 0.9 to the slab.
FLOWS = np.array([[-2.05, 1.0, 0.9, 0, 0.15, 3e-3], [1.0, -1.0, 0, 0, 0, 3e-3], [0.9, 0, -0.9, 1, 0, 0]])
FLOWS /= [[1.2], [15.0], [6.0]]


def slab_log(days):
    """Hourly rows; a row's inputs are those of the hour that ends with it."""
    random, hours = np.random.default_rng(0), np.arange(24.0 * days)
    outdoor_c = 4 + 3 * np.sin(2 * np.pi * (hours - 9) / 24) + 4 * np.sin(hours / 20)
    sun = np.maximum(-np.cos(2 * np.pi * hours / 24) - 0.3, 0) * np.repeat(random.uniform(100, 600, days), 24)
    heat_kw = np.repeat(random.choice([0.0, 4.0], 8 * days), 3)
    step, nodes, room_c = expm(np.vstack([FLOWS, np.zeros((3, 6))]))[:3], [20.0, 20.0, 22.0], []
    for inputs in zip(heat_kw, outdoor_c, sun, strict=True):
        nodes = step @ [*nodes, *inputs]
        room_c.append(nodes[0] + random.normal(0, 0.02))
    return Log(1.0, hours % 168, np.array(room_c), outdoor_c, heat_kw, sun)


def written(path, log, header="time,room,out,heat,sun", step_s=3600):
    rows = [
        ",".join(
            [datetime.fromtimestamp(1_705_276_800 + step_s * at, UTC).isoformat(), *map("{:.4f}".format, row)]
        )
        for at, row in enumerate(zip(log.room_c, log.outdoor_c, log.heat, log.sun_w_m2, strict=True))
    ]
    path.write_text("\n".join([header, *rows]).replace("nan", ""), encoding="utf-8")
    return path


@pytest.fixture(scope="module")
def slab():
    log = slab_log(18)
    return log, identify(log)


def test_a_known_house_is_recovered_with_its_order(slab):
    _, result = slab
    assert result.model.candidate.order == 3
    assert result.model.parameters["loss_kw_per_k"] == pytest.approx(0.15, rel=0.05)
    assert result.model.parameters["sun_m2"] == pytest.approx(6.0, rel=0.15)
    true_h = np.sort(-1 / np.linalg.eigvals(FLOWS[:, :3]))[::-1]
    assert result.model.time_constants_h[:2] == pytest.approx(true_h[:2], rel=0.15)
    assert result.forecasts.rmse_k() < 0.05
    assert not result.doubts


def test_forecasts_start_every_three_hours_of_the_last_third(slab):
    log, result = slab
    assert result.forecasts.starts.tolist() == list(range(288, 408, 3))
    changes = [log.room_c[at + lead] - log.room_c[at] for at in range(288, 408, 3) for lead in range(1, 25)]
    assert result.persistence.rmse_k() == pytest.approx(np.sqrt(np.mean(np.square(changes))))


@pytest.mark.parametrize("arx", [False, True])
def test_no_indoor_reading_after_a_start_reaches_the_fit_or_that_forecast(arx):
    log = slab_log(5)
    honest = identify(log, arx=arx)
    changed = identify(replace(log, room_c=log.room_c + 3.0 * (np.arange(120) > 80)), arx=arx)
    assert honest.forecasts.starts[0] == 80
    assert changed.model.as_json() == honest.model.as_json()
    assert changed.forecasts.forecast_c[0] == pytest.approx(honest.forecasts.forecast_c[0], abs=1e-9)
    assert changed.forecasts.forecast_c[1] != pytest.approx(honest.forecasts.forecast_c[1], abs=0.1)


def test_heat_that_is_logged_for_the_coming_step_is_recognised_across_gaps():
    log = slab_log(12)
    log.room_c[40:60] = log.room_c[200:202] = log.outdoor_c[100:103] = np.nan
    result = identify(replace(log, heat=np.roll(log.heat, -1)))
    assert result.model.heat_leads
    assert result.forecasts.rmse_k() < 0.1


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda log: log.head(48), "covers 2.0 days"),
        (lambda log: replace(log, heat=0 * log.heat), "heat never changes"),
        (lambda log: replace(log, room_c=np.where(np.arange(120) < 70, np.nan, log.room_c)), "only 0.4 days"),
        (lambda log: replace(log, room_c=np.where(np.arange(120) > 90, np.nan, log.room_c)), "no 24 hours"),
    ],
)
def test_a_log_that_cannot_teach_is_refused_with_the_reason(spoil, reason):
    with pytest.raises(InputError, match=reason):
        identify(spoil(slab_log(5)))


def test_fahrenheit_an_energy_meter_and_kilowatts_of_sun_read_as_the_plain_log(tmp_path):
    log = slab_log(5)
    other = Log(
        1.0,
        log.week_h,
        log.room_c * 1.8 + 32,
        log.outdoor_c + 273.15,
        1000 * log.heat.cumsum(),
        log.sun_w_m2 / 1000,
    )
    path = written(tmp_path / "log.csv", other, "time,room (°F),out,heat (Wh),sun")
    logged = read_house_log(path, Columns(["room (°F)"], "out", "heat (Wh)", "sun"), Hints(), 600)
    assert logged.heat_in_kw
    for name in ("week_h", "room_c", "outdoor_c", "heat", "sun_w_m2"):
        assert getattr(logged.log, name)[1:] == pytest.approx(getattr(log, name)[1:], abs=0.06)


def test_fine_rows_are_averaged_and_a_broken_sensors_values_left_out(tmp_path):
    minutes = np.arange(61.0)
    log = Log(
        1 / 60, minutes, 20 + minutes / 100, np.where(minutes == 7, 850, 5.0), minutes % 10 * 1.0, 0 * minutes
    )
    logged = read_house_log(written(tmp_path / "log.csv", log, step_s=60), COLUMNS, Hints(), 600)
    assert logged.log.room_c == pytest.approx(20 + np.arange(7) / 10)
    assert logged.log.heat[1:] == pytest.approx(4.5)
    assert logged.log.outdoor_c == pytest.approx(5.0)
    assert "out" in logged.notes[-1]


def test_the_twin_house_is_forecast_within_the_target_and_drawn(hearthflex, shared, tmp_path):
    done = hearthflex(
        *("identify", shared / "data/buildings/twin_house_n2_2013.csv", "--indoor", TWIN_ROOMS, "--json"),
        *("--outdoor", "t_out_c", "--heat", "heat_total_w", "--solar", "ghi_w_m2"),
    )
    report = json.loads(done.stdout)
    assert report["rmse_24h_k"] <= 0.28
    assert report["persistence_rmse_24h_k"] == pytest.approx(0.75, abs=0.01)
    assert (tmp_path / report["picture"]).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("armadillo_box", Columns(["T_int"], "T_ext", "P_hea", "I_sol")),
        ("darkgreybox_demo", Columns(["Ti"], "Ta", "Ph", None)),
    ],
)
def test_other_public_logs_halve_the_error_of_persistence(shared, name, columns):
    result = identify(read_house_log(shared / f"data/buildings/{name}.csv", columns, Hints(), 600).log)
    assert result.forecasts.rmse_k() < 0.5 * result.persistence.rmse_k()


def test_a_heat_column_that_explains_nothing_is_called_into_doubt():
    log = slab_log(9)
    assert "do not trust" in identify(replace(log, heat=log.heat[::-1], sun_w_m2=0 * log.heat)).doubts[0]


def test_the_arx_model_is_printed_as_its_equation(hearthflex, tmp_path):
    done = hearthflex(
        "identify", written(tmp_path / "log.csv", slab_log(6)), *OPTIONS, "--model", "arx", "--no-draw"
    )
    assert "room[i] = +" in done.stdout
    assert not list(tmp_path.glob("*.png"))


def test_an_unknown_column_exits_with_the_nearest_name(hearthflex, tmp_path):
    path = written(tmp_path / "log.csv", slab_log(3), "time,rooms,out,heat,sun")
    done = hearthflex("identify", path, *OPTIONS[2:], "--indoor", "roomz")
    assert done.returncode == 2
    assert "log.csv" in done.stderr
    assert "'rooms'" in done.stderr
