import asyncio
import contextlib
import json
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from aggregator.pricing import steering
from aggregator.pricing.baseline import Baseline
from aggregator.pricing.identification import identification_signal
from aggregator.pricing.model import Scale, Signal, rmse
from aggregator.pricing.saved import load_model, save_model
from aggregator.service.settings import load_fleet
from controller.daemon import Daemon
from drivers.errors import InputError
from drivers.series import HOUR, iso
from simulators.broker import free_port
from simulators.scenarios.homes import water_tower
from simulators.scenarios.inputs import make_inputs
from simulators.virtual.home import VirtualHome

START = datetime(2024, 1, 15, tzinfo=UTC).timestamp()


def write_table(path, start, **columns):
    rows = [[iso(start + hour * HOUR), *row] for hour, row in enumerate(zip(*columns.values(), strict=True))]
    path.write_text("\n".join(",".join(map(str, row)) for row in [["time", *columns], *rows]))
    return path


def fleet_file(folder, port, homes, answer_s=60):
    path = folder / "fleet.toml"
    path.write_text(
        f'[fleet]\nid = "north"\nhomes = {json.dumps(homes)}\n'
        f'[mqtt]\nhost = "127.0.0.1"\nport = {port}\n[dispatch]\nanswer_s = {answer_s}\n'
    )
    return path


def report_of(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@contextlib.asynccontextmanager
async def tower_gateway(broker, folder):
    """A real daemon on a water tower, after its first tick."""
    scenario = water_tower()
    place = scenario.site.site.model_copy(update={"id": "tower", "state_dir": folder / "tower"})
    site, stop = scenario.site.model_copy(update={"site": place, "mqtt": broker.settings}), asyncio.Event()
    plant = replace(scenario, site=site).build(make_inputs(site, START - 300, 1).conditions, 0)
    async with VirtualHome(site, plant).running() as home:
        daemon = asyncio.create_task(Daemon(site).run(stop))
        try:
            await asyncio.wait_for(home.gateway_online.wait(), 120)
            await home.step(300)
            yield home
        finally:
            stop.set()
            await daemon


def test_fit_recovers_a_fleet_from_its_file_and_predicts_other_days(model, hearthflex, tmp_path):
    generator = np.random.default_rng(3)
    prices, later = (model.price.from_unit(identification_signal(24 * 18, generator)) for _ in range(2))
    prices[: 24 * 8] = 0.25
    demand_kw = model.predict(START, prices).demand + generator.normal(size=len(prices))
    demand_kw[300:310] = np.nan
    write_table(tmp_path / "fleet.csv", START, price=prices.round(5), demand_mw=(demand_kw / 1000).round(6))
    report = report_of(
        hearthflex("aggregator", "fit", "fleet.csv", "--timezone", "Europe/Copenhagen", "--json")
    )

    fitted = load_model(tmp_path / "model.json")
    assert report["rmse_model"] < 0.2 * report["rmse_baseline"]
    assert report["parameters"]["gamma"] == pytest.approx(0.9, abs=0.03)
    assert report["capacity_kwh"] == pytest.approx(model.capacity_kwh, rel=0.15)
    assert rmse(fitted.predict(START, later).demand, model.predict(START, later).demand) < 3
    curves = np.loadtxt(tmp_path / "model-curves.csv", delimiter=",", skiprows=1)
    assert curves[[0, -1]].tolist() == [[0, 1, 1], [1, -1, -1]]


def test_a_bid_on_a_25_hour_day_is_cleared_and_followed(model, hearthflex, tmp_path):
    save_model(tmp_path / "model.json", model)
    first = datetime(2024, 10, 20, 22, tzinfo=UTC).timestamp()
    noise = 0.005 * np.random.default_rng(0).normal(size=169)
    spot = (0.1 - 0.04 * np.cos((np.arange(169) - 3) / 12 * np.pi) + noise).round(5)
    write_table(tmp_path / "spot.csv", first, price=spot[:144])
    bid = report_of(
        hearthflex("aggregator", "bid", "model.json", "--prices", "spot.csv", "--fee", 0.1, "--json")
    )
    assert (bid["day"], len(bid["fixed_kw"]), bid["cleared"]) == ("2024-10-27", 25, None)

    fleet = fleet_file(tmp_path, free_port(), ["tower"])
    steer = "aggregator", "steer", fleet, "--model", "model.json", "--bid", "bid.json", "--prices", "spot.csv"
    early = hearthflex(*steer)
    assert early.returncode == 2 and "spot.csv: has no price for 2024-10-26T22" in early.stderr
    write_table(tmp_path / "spot.csv", first, price=spot)
    report, today = report_of(hearthflex(*steer, "--dry-run", "--json")), spot[144:]
    bought_kw, usual_kw = np.array(report["wanted_kw"]), np.array(bid["baseline_kw"])
    assert today @ bought_kw / bought_kw.sum() < 0.85 * today @ usual_kw / usual_kw.sum()
    assert np.abs(report["price_per_kwh"] - today - 0.1).max() <= 0.05 * today.mean() + 1e-6
    assert not report["sent"] and steering.last_sent(load_fleet(fleet), HOUR) is None


def test_a_wanted_demand_is_in_the_fleets_zone_and_warned_of_when_out_of_reach(model, hearthflex, tmp_path):
    save_model(tmp_path / "model.json", model)
    rows = "".join(f"2024-01-15 {hour:02}:00,40000\n" for hour in range(24))
    (tmp_path / "wanted.csv").write_text("time,demand\n" + rows)
    steer = "aggregator", "steer", fleet_file(tmp_path, free_port(), ["tower"]), "--model", "model.json"
    done = hearthflex(*steer, "--demand", "wanted.csv", "--dry-run", "--json")
    assert report_of(done)["starts"][0] == iso(START - HOUR)
    assert "wanted.csv: is out of the fleet's reach" in done.stderr


def test_an_input_is_never_written_over(hearthflex, tmp_path):
    (tmp_path / "fleet.csv").write_text("time,price,demand_kw\n")
    done = hearthflex("aggregator", "fit", "fleet.csv", "--output", "fleet.csv")
    assert done.returncode == 2 and "is also an input" in done.stderr
    assert (tmp_path / "fleet.csv").read_text() == "time,price,demand_kw\n"


async def test_a_live_gateway_pumps_in_the_hours_that_are_wanted(model, broker, hearthflex, tmp_path):
    flat = Baseline("UTC", (5.0,) * 24, (5.0,) * 24)
    save_model(tmp_path / "model.json", replace(model, baseline=flat, demand_kw=Scale(0.0, 15.0)))
    write_table(tmp_path / "wanted.csv", START, demand_kw=[0, 12, 0, 12, *[5] * 8])
    fleet = fleet_file(tmp_path, broker.port, ["tower"])
    async with tower_gateway(broker, tmp_path) as home:
        arguments = "aggregator", "steer", fleet, "--model", "model.json", "--demand", "wanted.csv", "--json"
        report = report_of(await asyncio.to_thread(hearthflex, *arguments))
        drawn_kw = []
        for _ in range(48):
            await home.step(300)
            drawn_kw.append(home.plant.grid_kw)

    hourly_kw = np.reshape(drawn_kw, (4, 12)).mean(axis=1)
    assert (report["sent"], report["homes"], report["silent"]) == (True, 1, [])
    assert hourly_kw[[0, 2]].max() < 2 and hourly_kw[[1, 3]].min() > 6
    assert report["planned_kw"][:2] == pytest.approx(hourly_kw[:2], abs=3)
    assert steering.last_sent(load_fleet(fleet), HOUR).prices[:12] == pytest.approx(report["price_per_kwh"])


async def test_silent_homes_are_named_and_new_prices_replace_the_remembered_ones(broker, tmp_path):
    fleet = load_fleet(fleet_file(tmp_path, broker.port, ["away"], answer_s=0.1))
    await steering.publish(fleet, Signal(START, HOUR, np.array([0.1, 0.2, 0.3])), 2)
    receipt = await steering.publish(fleet, Signal(START + 2 * HOUR, HOUR, np.array([0.5, 0.6])), 2)
    assert (receipt.silent, receipt.total_kw()) == (["away"], [])
    assert steering.last_sent(fleet, HOUR).prices == pytest.approx([0.1, 0.2, 0.5, 0.6])


async def test_prices_that_never_reached_the_broker_are_not_remembered(tmp_path, monkeypatch):
    monkeypatch.setattr(steering, "CONNECT_S", 0.2)
    fleet = load_fleet(fleet_file(tmp_path, free_port(), ["tower"]))
    with pytest.raises(InputError, match="no price was sent"):
        await steering.publish(fleet, Signal(START, HOUR, np.array([0.1, 0.2])), 2)
    assert steering.last_sent(fleet, HOUR) is None
