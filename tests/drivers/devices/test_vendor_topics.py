"""Each MQTT profile against payloads as the devices spell them, through a real broker."""

import json

import pytest

from drivers.vocabulary import Command
from tests.drivers.devices.bench import device, on_topics, until

SWITCH, SG = {"control": "switch"}, {"control": "sg_ready"}


def params(messages):
    return [json.loads(payload)["params"] for _, payload in messages]


async def test_shelly_is_switched_off_only_with_a_timer_that_switches_it_on_again(broker):
    async with on_topics(broker, tank=device("water_heater", "shelly", topic="plug", **SWITCH)) as (
        hub,
        peer,
    ):
        await peer.say(
            {"plug/online": "true", "plug/status/switch:0": '{"id":0,"output":true,"apower":2041.5}'}
        )
        assert hub.json() == {"tank": {"power_kw": 2.0415}}
        await hub.cycle(tank=Command(on=False))
        await peer.say({"plug/status/switch:0": '{"id":0,"output":false,"apower":0.0}'})
        await hub.cycle(45, tank=Command(on=False))
        await hub.cycle(tank=None)
        off = {"id": 0, "on": False, "toggle_after": 180}
        assert params(await peer.take("plug/rpc")) == [off, off, {"id": 0, "on": True}]


async def test_shelly_input_is_a_grid_operators_contact(broker):
    async with on_topics(broker, relay=device("contact", "shelly", topic="i4")) as (hub, peer):
        await peer.say({"i4/status/input:0": '{"id":0,"state":true}'})
        assert hub.readings()["relay"].closed is True


async def test_tasmota_reads_a_channel_of_a_list_and_is_released_to_on(broker):
    options = {"relay_name": "POWER2", "power_path": "ENERGY.Power.1"}
    tank = device("water_heater", "tasmota", topic="t", options=options, **SWITCH)
    async with on_topics(broker, tank=tank) as (hub, peer):
        await peer.say({"tele/t/SENSOR": '{"ENERGY":{"Power":[3,1980]}}', "stat/t/RESULT": '{"POWER2":"ON"}'})
        assert hub.json() == {"tank": {"power_kw": 1.98}}
        await hub.cycle(tank=Command(on=False))
        await hub.cycle(tank=None)
        assert await peer.take("cmnd/t/POWER2") == [("cmnd/t/POWER2", "OFF"), ("cmnd/t/POWER2", "ON")]
        await peer.say({"tele/t/LWT": "Offline"})
        assert (hub.json(), hub.unavailable()) == ({}, {"tank"})


async def test_zigbee_valve_gets_half_degrees_and_then_the_owners_setpoint(broker):
    valve = device("thermostat", "zigbee2mqtt-valve", topic="zigbee2mqtt/hall", control="setpoint")
    async with on_topics(broker, room=valve) as (hub, peer):
        await peer.say({"zigbee2mqtt/hall": '{"local_temperature":19.4,"occupied_heating_setpoint":20}'})
        assert hub.json() == {"room": {"temperature_c": 19.4}}
        await hub.cycle(room=Command(setpoint_c=21.6))
        await hub.cycle(room=None)
        sent = [json.loads(payload) for _, payload in await peer.take("hall/set")]
        assert sent == [{"occupied_heating_setpoint": 21.5}, {"occupied_heating_setpoint": 20}]


async def test_zigbee_plug_and_a_separate_sensor_make_one_tank(broker):
    sensor = {"kind": "water_heater", "profile": "zigbee2mqtt-sensor", "topic": "zigbee2mqtt/probe"}
    tank = device("water_heater", "zigbee2mqtt-plug", topic="zigbee2mqtt/plug", sensors=[sensor], **SWITCH)
    async with on_topics(broker, tank=tank) as (hub, peer):
        await peer.say(
            {"zigbee2mqtt/plug": '{"state":"ON","power":1500}', "zigbee2mqtt/probe": '{"temperature":51}'}
        )
        assert hub.json() == {"tank": {"power_kw": 1.5, "temperature_c": 51}}
        await hub.cycle(tank=Command(on=False))
        assert await peer.take("plug/set") == [("zigbee2mqtt/plug/set", '{"state":"OFF"}')]


@pytest.mark.parametrize(("present", "sent"), [("-1", ["3", "-1"]), ("35", [])])
async def test_heishamon_shifts_a_curve_and_never_a_direct_flow_temperature(broker, present, sent):
    values = {"Outside_Temp": "-4", "Main_Outlet_Temp": "33.25", "Z1_Heat_Request_Temp": present}
    values |= {"Heat_Power_Consumption": "800", "Heat_Power_Production": "3200"}
    async with on_topics(broker, pump=device("heat_pump", "heishamon", control="setpoint")) as (hub, peer):
        await peer.say({f"panasonic_heat_pump/main/{name}": text for name, text in values.items()})
        assert hub.json() == {"pump": {"power_kw": 0.8, "heat_kw": 3.2, "outdoor_c": -4, "flow_c": 33.25}}
        await hub.cycle(pump=Command(setpoint_c=22.5))
        await hub.cycle(pump=None)
        assert [text for _, text in await peer.take("commands/SetZ1HeatRequestTemperature")] == sent


@pytest.mark.parametrize(("state", "closed"), [(1, [0]), (2, []), (3, [1]), (4, [0, 1])])
async def test_sg_ready_closes_the_standards_contacts_each_with_a_timer(broker, state, closed):
    async with on_topics(broker, pump=device("heat_pump", "sg-ready-shelly", topic="sg", **SG)) as (
        hub,
        peer,
    ):
        await peer.say({f"sg/status/switch:{channel}": '{"output":false}' for channel in (0, 1)})
        await hub.cycle(pump=Command(sg_ready=state))
        sent = sorted(params(await peer.take("sg/rpc")), key=lambda each: each["id"])
        assert sent == [{"id": channel, "on": True, "toggle_after": 180} for channel in closed]


async def test_sg_ready_contacts_can_be_on_two_devices_and_mapped_otherwise(broker):
    options = {"topic_2": "b", "relay_1": "POWER", "relay_2": "POWER", "block_1": False, "block_2": True}
    pump = device("heat_pump", "sg-ready-tasmota", topic="a", options=options, **SG)
    async with on_topics(broker, pump=pump) as (hub, peer):
        await peer.say({"stat/a/POWER": "OFF", "stat/b/POWER": "OFF"})
        await hub.cycle(pump=Command(sg_ready=1))
        assert await peer.take("cmnd/a/POWER", "cmnd/b/POWER") == [("cmnd/b/POWER", "ON")]


async def test_home_assistant_entities_are_read_and_set_through_the_generic_profile(broker):
    readings = {
        "power_kw": {"topic": "ha/sensor/tank_power/state", "scale": 0.001},
        "temperature_c": {"topic": "ha/tank", "path": "$.probes[1].value"},
    }
    command = {"topic": "ha/tank/set", "state_topic": "ha/number/target/state"}
    tank = device("water_heater", "mqtt", control="setpoint", readings=readings, command=command)
    async with on_topics(broker, tank=tank) as (hub, peer):
        await peer.say({"ha/sensor/tank_power/state": "1200", "ha/tank": '{"probes":[{},{"value":"48.5"}]}'})
        await peer.say({"ha/number/target/state": "50.0"})
        assert hub.json() == {"tank": {"power_kw": 1.2, "temperature_c": 48.5}}
        await hub.cycle(tank=Command(setpoint_c=58))
        await hub.cycle(tank=None)
        assert [text for _, text in await peer.take("tank/set")] == ["58", "50"]
        for bad in ("unavailable", "NaN", "1e999", "[" * 5000, ""):
            await peer.say({"ha/sensor/tank_power/state": "1200"})
            await peer.say({"ha/sensor/tank_power/state": bad})
            assert hub.json() == {"tank": {"temperature_c": 48.5}}


async def test_sensor_that_reports_on_change_lives_while_its_availability_says_online(broker):
    sensors = {name: device("thermostat", "zigbee2mqtt-sensor", topic=f"zigbee2mqtt/{name}") for name in "ab"}
    async with on_topics(broker, **sensors) as (hub, peer):
        await peer.say({"zigbee2mqtt/bridge/state": '{"state":"online"}'})
        await peer.say({"zigbee2mqtt/a/availability": '{"state":"online"}'})
        await peer.say({"zigbee2mqtt/a": '{"temperature":20.5}', "zigbee2mqtt/b": '{"temperature":19}'})
        await hub.cycle()
        await hub.cycle(6 * 3600)
        assert hub.json() == {"a": {"temperature_c": 20.5}}
        await peer.say({"zigbee2mqtt/bridge/state": '{"state":"offline"}'})
        assert hub.json() == {}


async def test_without_the_broker_nothing_old_is_used_and_it_resubscribes(broker):
    async with on_topics(broker, room=device("thermostat", "mqtt", topic="room")) as (hub, peer):
        await peer.say({"room": "20.5"})
        assert hub.json() == {"room": {"temperature_c": 20.5}}
        broker.stop()
        await until(lambda: not (peer.hub_link.connected.is_set() or peer.link.connected.is_set()))
        assert (hub.json(), hub.health()["room"].cause) == ({}, "the broker is away")
        broker.start()
        await peer.connected()
        assert hub.json() == {}
        await peer.say({"room": '{"temperature_c": 21}'})
        assert hub.json() == {"room": {"temperature_c": 21}}


async def test_retained_reading_of_unknown_age_is_not_used_and_no_command_is_retained(broker):
    tank = device("water_heater", "tasmota", topic="t", **SWITCH)
    async with on_topics(broker, tank=tank) as (hub, peer):
        await peer.say({"tele/t/SENSOR": '{"ENERGY":{"Power":900}}'}, retain=True)
        await hub.cycle(tank=Command(on=False))
        assert await peer.take("cmnd/t/POWER") == [("cmnd/t/POWER", "OFF")]
    async with on_topics(broker, tank=tank) as (hub, peer):
        assert await peer.take("cmnd/t/POWER") == []
        assert hub.json() == {}
        assert "retained" in hub.health()["tank"].cause
