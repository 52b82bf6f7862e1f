import asyncio
import contextlib
import json
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from aggregator.coordination.live import coordinate_fleet, release_fleet, slot_edges
from aggregator.service.settings import load_fleet
from controller.daemon import Daemon
from controller.messages import topic
from drivers.errors import InputError
from drivers.mqtt.link import Link
from drivers.series import HOUR, PriceSlot, iso
from simulators.broker import free_port
from simulators.scenarios.homes import HOMES
from simulators.scenarios.inputs import make_inputs
from simulators.virtual.home import VirtualHome

START = datetime(2024, 1, 15, tzinfo=UTC).timestamp()
PRICES = [
    PriceSlot(START + n * HOUR, START + (n + 1) * HOUR, 0.15 if n == 1 else 0.30, 0.05) for n in range(48)
]
KINDS = ("family-house", "floor-house", "family-house", "electric-cottage")


def fleet_file(folder, port, homes, answer_s):
    path = folder / "fleet.toml"
    path.write_text(
        f'[fleet]\nid = "north"\nhomes = {json.dumps(homes)}\n'
        f'[mqtt]\nhost = "127.0.0.1"\nport = {port}\n[dispatch]\nanswer_s = {answer_s}\n'
    )
    return path


@contextlib.asynccontextmanager
async def gateway(broker, folder, name, seed):
    """A real daemon on a plant, after its first tick."""
    scenario = HOMES[KINDS[seed]]
    place = scenario.site.site.model_copy(update={"id": name, "state_dir": folder / name})
    site = scenario.site.model_copy(update={"site": place, "mqtt": broker.settings})
    inputs, stop = make_inputs(site, START, 1, seed, prices=PRICES), asyncio.Event()
    async with VirtualHome(
        site, replace(scenario, site=site).build(inputs.conditions, seed)
    ).running() as home:
        daemon = asyncio.create_task(Daemon(site).run(stop))
        try:
            await asyncio.wait_for(home.gateway_online.wait(), 120)
            home.send_prices(PRICES)
            home.send_weather(inputs.weather)
            await home.step(300)
            yield home
        finally:
            stop.set()
            await daemon


async def metered_kw(homes, ticks):
    """The fleet's true grid power, by quarter of an hour."""
    totals_kw = []
    for _ in range(ticks):
        await asyncio.gather(*(home.step(300) for home in homes))
        totals_kw.append(sum(home.plant.grid_kw for home in homes))
    return np.reshape(totals_kw[2:], (-1, 3)).mean(axis=1)


async def test_a_fleet_on_one_tariff_no_longer_all_jumps_into_the_cheapest_hour(broker, hearthflex, tmp_path):
    async with contextlib.AsyncExitStack() as stack:
        alone, steered = [
            [
                await stack.enter_async_context(gateway(broker, tmp_path, f"{name}-{n}", n))
                for n in range(len(KINDS))
            ]
            for name in ("alone", "steered")
        ]
        file = fleet_file(tmp_path, broker.port, [home.site.site.id for home in steered], 60)
        arguments = "aggregator", "coordinate", file, "--start", iso(START + 300), "--hours", 12, "--json"
        done = await asyncio.to_thread(hearthflex, *arguments)
        assert done.returncode == 0, done.stderr
        alone_kw, steered_kw = await metered_kw(alone, 29), await metered_kw(steered, 29)

    report, cheap = json.loads(done.stdout), slice(3, 7)
    assert (report["homes"], report["applied"], report["left_out"]) == (len(KINDS), True, {})
    assert report["coordinated"]["peak_kw"] < 0.7 * report["uncoordinated"]["peak_kw"]
    assert alone_kw[cheap].mean() > 2 * np.delete(alone_kw, cheap).mean()
    assert steered_kw.max() < 0.7 * alone_kw.max()
    assert steered_kw[cheap].mean() > np.delete(steered_kw, cheap).mean()
    for one, twin in zip(steered, alone, strict=True):
        assert one.plant.zone.cold_kh <= twin.plant.zone.cold_kh + 0.05


async def test_a_home_that_is_released_or_only_asked_takes_the_cheapest_hour_again(broker, tmp_path):
    fleet = load_fleet(fleet_file(tmp_path, broker.port, ["home-1"], 60))
    edges = slot_edges(START + 300, 6 * HOUR, HOUR)
    async with gateway(broker, tmp_path, "home-1", 0) as home:
        agreement, _ = await coordinate_fleet(fleet, edges, 0.15, 5, apply=True)
        assert await release_fleet(fleet) == {}
        await coordinate_fleet(fleet, edges, 0.15, 5, apply=False)
        cheap_kw = (await metered_kw([home], 17))[3:].mean()
    assert cheap_kw > 0.8 * agreement.unsteered_total_kw[1] > 1.5 * agreement.agreed_total_kw[1]


async def test_homes_that_are_silent_or_talk_nonsense_are_named_and_the_rest_agree(broker, tmp_path):
    def profile(asked, power_kw=2.0, keep=slice(None)):
        return asked | {"slots": [slot | {"power_kw": power_kw} for slot in asked["slots"][keep]]}

    answers = {
        "sound": profile,
        "short-sighted": lambda asked: profile(asked, keep=slice(1, 3)),
        "stale": lambda asked: profile(asked) | {"round": asked["round"] - 1},
        "huge": lambda asked: profile(asked, 9000.0),
        "paused": lambda asked: profile(asked, keep=slice(0)),
        "gappy": lambda asked: profile(asked, keep=slice(0, None, 2)),
        "garbled": lambda asked: [],
    }
    link, applied = Link(broker.settings, "homes"), set()

    def answer(message):
        home, asked = message.topic.split("/")[2], json.loads(message.payload)
        if asked["apply"]:
            applied.add(home)
        if home in answers:
            link.publish(topic(home, "dr/profile"), json.dumps(answers[home](asked)))

    link.subscribe(topic("+", "dr/steer"), answer)
    fleet = load_fleet(fleet_file(tmp_path, broker.port, [*answers, "off"], 2))
    async with link.running():
        await link.connected.wait()
        agreement, left_out = await coordinate_fleet(
            fleet, slot_edges(START, 4 * HOUR, HOUR), 0.15, 5, apply=True
        )
    assert set(agreement.agreed) == applied == {"sound", "short-sighted"}
    assert agreement.agreed_total_kw.tolist() == [4, 4, 4, 4]
    assert left_out.pop("garbled").startswith("dr/profile: ")
    assert left_out == {
        "stale": "no answer in time",
        "huge": "dr/profile: 9000 kW is more than fleet.largest_home_kw",
        "paused": "dr/profile: the home cannot plan",
        "gappy": "dr/profile: the slots are not those asked for",
        "off": "no answer in time",
    }


async def test_an_absent_broker_is_named(tmp_path):
    port = free_port()
    fleet = load_fleet(fleet_file(tmp_path, port, ["home-1"], 0.1))
    with pytest.raises(InputError, match=f"no connection to the broker at 127.0.0.1:{port}"):
        await coordinate_fleet(fleet, slot_edges(START, HOUR, HOUR), 0.15, 5, apply=True)


def test_slots_begin_at_once_and_go_on_at_round_times():
    assert slot_edges(1000.0, 1800, 900).tolist() == [1000, 1800, 2700, 3600]
    assert slot_edges(900.0, 1800, 900).tolist() == [900, 1800, 2700]
