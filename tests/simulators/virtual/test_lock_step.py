"""The same commands through sockets and registers, and straight into a twin plant, give the same home."""

import asyncio
import contextlib
import json
from datetime import datetime

import pytest

from controller.messages import topic
from controller.site import load_site
from drivers.devices import Devices
from drivers.errors import InputError
from drivers.mqtt.link import BrokerSettings, Link
from drivers.vocabulary import Command
from simulators.broker import LocalBroker
from simulators.scenarios.homes import rig_site
from simulators.scenarios.inputs import make_inputs
from simulators.scenarios.scenario import Scenario
from simulators.virtual.home import VirtualHome
from simulators.virtual.sites import site_text, with_virtual_devices

START = datetime.fromisoformat("2024-04-15T09:00:00+02:00").timestamp()
PERIOD = {"days": "mon-fri", "from": "06:30", "to": "22:00", "low_c": 20.0, "high_c": 23.0}
SITE = rig_site(
    "twin",
    {"low_c": 18.0, "periods": [PERIOD]},
    room={"kind": "thermostat"},
    heat_pump={"kind": "heat_pump", "control": "power", "max_power_kw": 3.0},
    tank={"kind": "water_heater", "control": "switch", "max_power_kw": 2.0, "volume_l": 200},
    battery={"kind": "battery", "capacity_kwh": 10.0, "max_power_kw": 5.0},
    roof={"kind": "pv", "peak_kw": 5.0},
    relay={"kind": "contact"},
)


def plant():
    return Scenario(SITE).build(make_inputs(SITE, START, 1).conditions)


def script(time):
    tick = round((time - START) / 300)
    modes = [Command(mode="power", power_kw=2.5), Command(mode="no_charge"), None]
    return {
        "heat_pump": Command(power_kw=0.5 * (tick % 5)) if tick % 7 else None,
        "tank": Command(on=tick % 4 < 2),
        "battery": modes[tick % 3],
        "roof": Command(limit_kw=0.25) if tick % 2 else None,
    }


@contextlib.asynccontextmanager
async def scripted_gateway(site, decide):
    """Yields what it read at each tick."""
    link, ticks, seen, now = Link(site.mqtt, "gateway", topic("twin", "status")), asyncio.Queue(), [], [START]
    link.subscribe(topic("twin", "rig/tick"), ticks.put_nowait)
    devices = Devices(site.devices, link, clock=lambda: now[0])

    async def serve():
        while True:
            tick = json.loads((await ticks.get()).payload)
            now[0] = datetime.fromisoformat(tick["time"]).timestamp()
            await devices.poll()
            seen.append(
                {name: each.to_json() for name, each in devices.readings().items()} | tick["readings"]
            )
            commands = decide(now[0])
            await devices.write(commands)
            answer = {name: each and each.to_json() for name, each in commands.items()}
            link.publish(
                topic("twin", "rig/commands"), json.dumps({"time": tick["time"], "commands": answer})
            )

    async with link.running(), devices.running(background=False):
        task = asyncio.create_task(serve())
        yield seen
        task.cancel()


@pytest.mark.parametrize("embedded", [False, True])
async def test_home_behind_sockets_equals_its_twin_driven_directly(embedded):
    home, twin, expected = plant(), plant(), []
    with LocalBroker(embedded=embedded) as broker:
        site = with_virtual_devices(SITE, broker.settings)
        site = site.model_copy(update={"devices": site.devices | {"tank": SITE.devices["tank"]}})
        async with (
            VirtualHome(site, home, move_all=True).running() as virtual,
            scripted_gateway(virtual.site, script) as seen,
        ):
            await virtual.gateway_online.wait()
            for _ in range(22):
                expected.append(twin.readings())
                assert await virtual.step(300) == script(twin.time)
                twin.advance(script(twin.time), 300)
    assert virtual.unanswered == 0
    assert home.imported_kwh == pytest.approx(twin.imported_kwh)
    for read, truth in zip(seen, expected, strict=True):
        assert read == {name: pytest.approx(each.to_json(), abs=1e-5) for name, each in truth.items()}


async def test_plant_obeys_the_registers_and_not_the_rig_message(broker):
    async with VirtualHome(
        with_virtual_devices(SITE, broker.settings), plant(), move_all=True
    ).running() as virtual:
        virtual.devices.inject("tank", "ignored_writes")
        async with scripted_gateway(virtual.site, lambda _: {"tank": Command(on=True)}):
            await virtual.gateway_online.wait()
            assert (await virtual.step(60))["tank"] is None


async def test_devices_return_to_their_own_control_when_the_gateway_is_gone(broker):
    forced = {"battery": Command(mode="power", power_kw=4.0), "heat_pump": Command(power_kw=0.0)}
    async with VirtualHome(
        with_virtual_devices(SITE, broker.settings), plant(), move_all=True
    ).running() as virtual:
        async with scripted_gateway(virtual.site, lambda _: forced):
            await virtual.gateway_online.wait()
            await virtual.step(60)
        obeyed = [await virtual.step(60) for _ in range(3)]
    assert obeyed[1] == forced | {"tank": None, "roof": None}
    assert not any(obeyed[2].values())
    assert virtual.unanswered == 3


def test_written_site_file_loads_as_the_same_site(tmp_path):
    site = with_virtual_devices(SITE, BrokerSettings(port=1999))
    (tmp_path / "site.toml").write_text(site_text(site))
    loaded = load_site(tmp_path / "site.toml")
    assert (loaded.devices, loaded.comfort, loaded.mqtt) == (site.devices, site.comfort, site.mqtt)


def test_broker_off_loopback_is_refused_before_any_connection():
    with pytest.raises(InputError, match="loopback only"):
        VirtualHome(with_virtual_devices(SITE, BrokerSettings(host="broker.invalid")), plant())
