"""Discovery, as Home Assistant would read it: from the broker, through the announced topics and templates."""

import json
import re
import tomllib
from pathlib import Path

import jinja2

from controller.home_assistant.entities import identifier
from controller.site import Site
from drivers.devices import Devices
from drivers.mqtt.link import Link
from drivers.vocabulary import Command
from tests.controller.dashboard.rig import Rig, until


def entities(rig):
    configs = {name: said[-1] for name, said in rig.heard.items() if name.endswith("/config")}
    return {config["name"]: config for config in map(json.loads, filter(None, configs.values()))}


def value(rig, name):
    config = entities(rig).get(name)
    if config and (said := rig.heard.get(config["state_topic"])):
        template = jinja2.Template(config["value_template"], undefined=jinja2.StrictUndefined)
        return template.render(value_json=json.loads(said[-1]))
    return None


async def operate(rig, name, payload, shown):
    await until(lambda: name in entities(rig))
    rig.link.publish(entities(rig)[name]["command_topic"], payload)
    await until(lambda: value(rig, name) == shown)
    return await rig.tick(610)


async def test_entities_are_announced_again_when_home_assistant_restarts(broker, tmp_path):
    async with Rig(broker, tmp_path).running() as rig:
        for after_s in (0, 300, 300):
            await rig.tick(after_s)
        await until(lambda: value(rig, "Mode"))
        for name in [name for name in rig.heard if name.endswith("/config")]:
            assert re.fullmatch(r"homeassistant/\w+/[\w-]+/[\w-]+/config", name, re.ASCII)
            del rig.heard[name]
        rig.link.publish("homeassistant/status", "online")
        await until(
            lambda: "Restore the comfort schedule" in entities(rig) and value(rig, "Meter import") == "0.25"
        )

        found = entities(rig)
        assert len({config["unique_id"] for config in found.values()}) == len(found)
        assert {rig.heard[config["availability_topic"]][-1] for config in found.values()} == {"online"}
        assert all(value(rig, name) is not None for name in found if "state_topic" in found[name])
        kind = [found["Meter import"][key] for key in ("device_class", "state_class", "unit_of_measurement")]
        assert kind == ["energy", "total_increasing", "kWh"]
        assert (value(rig, "Tank temperature"), value(rig, "Import price")) == ("58.0", "0.5")


async def test_its_controls_reach_the_commands(broker, tmp_path):
    async with Rig(broker, tmp_path).running() as rig:
        await rig.tick()
        assert (await operate(rig, "Boost hot water", "ON", "ON"))["tank"] == {"on": True}
        assert (await operate(rig, "Boost hot water", "OFF", "OFF"))["tank"] == {"on": False}
        assert (await operate(rig, "Lowest temperature", "14", "14.0"))["heat_pump"]["power_kw"] < 0.1
        rig.link.publish(entities(rig)["Lowest temperature"]["command_topic"], "warm")
        assert (await operate(rig, "Lowest temperature", "20.5", "20.5"))["heat_pump"]["power_kw"] > 0.5
        assert (await operate(rig, "Away", "ON", "ON"))["heat_pump"]["power_kw"] < 0.1
        dates = "2024-02-01T00:00 2024-02-08T17:00"
        assert (await operate(rig, "Away dates", "2024-02-01 2024-02-08T17:00", dates))["heat_pump"][
            "power_kw"
        ] > 0.5
        assert (await rig.call("c"))["status"] in ("accepted", "partial")
        rig.link.publish(entities(rig)["Opt out of the call"]["command_topic"], "PRESS")
        await until(lambda: "cancelled" in rig.said("dr/reply")[-1])
        assert set((await operate(rig, "Pause control", "ON", "ON")).values()) == {None}


async def test_what_the_broker_kept_is_not_obeyed_and_gone_devices_are_withdrawn(broker, tmp_path):
    gone = "homeassistant/sensor/hearthflex_home/device_old_power/config"
    async with Link(broker.settings, "earlier").running() as link:
        await link.connected.wait()
        link.publish(gone, '{"name": "Old power"}', retain=True)
        link.publish("hearthflex/ha/home/set/pause", "ON", retain=True)
    async with Rig(broker, tmp_path).running() as rig:
        await until(lambda: rig.heard.get(gone, [None])[-1] == "" and value(rig, "Pause control"))
        assert value(rig, "Pause control") == "OFF"


def test_names_that_differ_keep_different_ids():
    ids = {identifier(name) for name in ("heat pump", "heat.pump", "heat_pump", "wärme", "wørme")}
    assert len(ids) == 5
    assert all(re.fullmatch(r"[\w-]+", each, re.ASCII) for each in ids)


async def test_the_manuals_entities_work_as_devices(broker):
    page = (Path(__file__).parents[3] / "docs/home-assistant.md").read_text()
    table = {"site": {"id": "home", "timezone": "UTC", "latitude": 50, "longitude": 10}}
    site = Site.model_validate(table | tomllib.loads("".join(re.findall(r"```toml\n(.*?)```", page, re.S))))
    link, assistant, orders = Link(broker.settings, "gateway"), Link(broker.settings, "assistant"), []
    assistant.subscribe("ha/set/tank_target", lambda message: orders.append(message.payload))
    devices = Devices(site.devices, link)
    async with assistant.running():
        await assistant.connected.wait()
        assistant.publish("homeassistant/status", "online", retain=True)
        states = {"sensor/grid_power": "1200", "sensor/tank_temperature": "51.5", "sensor/tank_power": "0"}
        for entity, state in (states | {"number/tank_target": "50.0"}).items():
            assistant.publish(f"ha/{entity}/state", state, retain=True)
        await assistant.flush()
        async with link.running(), devices.running():
            await until(lambda: len(devices.readings()) == 2 and not devices.unavailable())
            assert devices.readings()["meter"].power_kw == 1.2
            assert devices.readings()["tank"].temperature_c == 51.5
            devices.command({"tank": Command(setpoint_c=60.0)})
            assert float((await until(lambda: orders))[0]) == 60
