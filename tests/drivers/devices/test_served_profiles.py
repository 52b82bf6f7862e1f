"""Every role and command of every shipped profile, from the hub through the simulator and back."""

import contextlib

import pytest

from drivers.profiles.format import ACTIONS
from drivers.profiles.library import load_profile, shipped_names
from drivers.vocabulary import Command, Reading
from simulators.broker import LocalBroker
from simulators.virtual.devices import VirtualDevices
from tests.drivers.devices.bench import Clock, Hub, Peer, device

TRUTH = {
    "meter": Reading(-1.2),
    "thermostat": Reading(temperature_c=20.7),
    "heat_pump": Reading(1.4, outdoor_c=-3.5, flow_c=38.0, heat_kw=4.2),
    "water_heater": Reading(2.1, 52.3),
    "pump": Reading(2.5, level_m=3.25, outflow_l_s=1.5),
    "battery": Reading(-0.8, soc=0.57),
    "pv": Reading(3.6),
    "contact": Reading(closed=True),
}
COMMANDS = {
    "power": [Command(power_kw=1.5), Command(power_kw=0.7)],
    "modulation": [Command(modulation=0.5)],
    "switch": [Command(on=False)],
    "sg_ready": [Command(sg_ready=state) for state in (1, 3, 4)],
    "battery": [Command(mode="power", power_kw=kw) for kw in (2.5, -1.5, 0.0)],
    "pv": [Command(limit_kw=3.0)],
}
STRANDED = {  # what docs/devices.md says cannot release itself
    *("stiebel-isg", "nibe-s", "lambda", "daikin-home-hub", "victron-gx", "heishamon", "tasmota"),
    *("zigbee2mqtt-valve", "zigbee2mqtt-plug", ("sungrow-sh", "pv"), ("huawei-sun2000", "pv")),
}


def cases():
    for name in shipped_names():
        for role in load_profile(name).roles:
            for kind in role.kinds:
                ways = [way for way in ACTIONS if role.actions(way) and way not in ("battery", "pv")]
                ways = [way for way in ways if kind != "pump" or way not in ("setpoint", "sg_ready")]
                for control in ways or [None]:
                    yield name, kind, control


@pytest.fixture(scope="module")
def broker():
    with LocalBroker() as running:
        yield running


@contextlib.asynccontextmanager
async def pair(broker, tables, **options):
    """The hub, the virtual devices, and a step that lets all messages arrive."""
    peer, clock = Peer(broker), Clock()
    virtual = VirtualDevices(tables, peer.link, clock, move_all=True, **options)
    on_topics = any(table.topic for table in tables.values())
    async with contextlib.AsyncExitStack() as stack:
        await stack.enter_async_context(virtual.running())
        hub = Hub(virtual.connections, peer.hub_link, clock)
        if on_topics:
            await stack.enter_async_context(peer.hub_link.running())
            await stack.enter_async_context(peer.link.running())
            await peer.connected()
        await stack.enter_async_context(hub.running(background=False))

        async def step(**commands):
            virtual.show({name: TRUTH[table.kind] for name, table in tables.items()})
            if on_topics:
                await peer.sync()
            await hub.cycle(**commands)
            if on_topics:
                await peer.sync()
            return virtual.commands()

        yield hub, virtual, step


@pytest.mark.parametrize(("name", "kind", "control"), list(cases()))
async def test_simulator_shows_the_plant_obeys_the_hub_and_outlives_it(broker, name, kind, control):
    profile = load_profile(name)
    role = next(role for role in profile.roles if kind in role.kinds)
    address = {"host": "127.0.0.1"} if profile.modbus else {"topic": f"{name}-{kind}-{control}"}
    commands = COMMANDS.get(control or kind, []) if role.actions(control or kind) else []
    if control == "setpoint":
        commands = [Command(setpoint_c=58.0 if kind == "water_heater" else 22.5)]
    tables = {"it": device(kind, name, control=control, **address)}
    if kind == "pv":  # an export limit needs some export to limit
        tables["meter"] = device("meter", "virtual", host="127.0.0.1")
    async with pair(broker, tables) as (hub, virtual, step):

        async def released():
            await step(it=None)
            hub.clock.now += 11 * (name == "my-pv")  # it cannot tell a release from 0 W until its timeout
            return not any(virtual.commands().values())

        assert await released()
        truth = {key: value for key, value in TRUTH[kind].to_json().items() if key in role.readings}
        assert hub.json().get("it", {}) == pytest.approx(truth)
        for command in commands:
            assert (await step(it=command))["it"].to_json() == pytest.approx(command.to_json())
        assert await released()
        assert hub.health()["it"].state == "ok"
        for command in commands[:1]:
            await step(it=commands[-1] if control == "sg_ready" else command)
            assert hub.without_watchdog() == ({"it"} if {name, (name, kind)} & STRANDED else set())
            hub.clock.now += 200  # the daemon is dead
            assert (virtual.commands()["it"] is not None) == bool({name, (name, kind)} & STRANDED)


@pytest.mark.parametrize("name", ["sunspec", "victron-gx", "sungrow-sh", "huawei-sun2000"])
async def test_hybrid_inverter_is_meter_pv_and_battery_on_one_connection(broker, name):
    tables = {kind: device(kind, name, host="127.0.0.1") for kind in ("meter", "pv", "battery")}
    async with pair(broker, tables) as (hub, virtual, step):
        obeyed = await step(battery=Command(mode="power", power_kw=2.0), pv=Command(limit_kw=3.0))
        assert hub.json() == {kind: pytest.approx(TRUTH[kind].to_json()) for kind in tables}
        assert (obeyed["battery"].power_kw, obeyed["pv"].limit_kw) == pytest.approx((2.0, 3.0))
        assert [server.connections for server in virtual.servers.values()] == [1]


@pytest.mark.parametrize(
    "line", [{"serial": "a-port", "parity": "E"}, {"host": "127.0.0.1", "rtu_over_tcp": True}]
)
async def test_several_units_share_one_rtu_line(broker, line):
    tables = {
        "meter": device("meter", "eastron-sdm630", unit=1, timeout_s=30, **line),
        "pv": device("pv", "eastron-sdm120", unit=2, baud=9600, reverse_sign=True, timeout_s=30, **line),
        "battery": device("battery", "virtual", unit=3, timeout_s=30, **line),
    }
    async with pair(broker, tables) as (hub, _, step):
        assert await step(battery=Command(mode="no_charge")) == {"battery": Command(mode="no_charge")}
        assert hub.json() == {kind: pytest.approx(TRUTH[kind].to_json()) for kind in tables}


async def test_cooling_reaches_a_device_that_knows_it_and_no_other(broker):
    tables = {
        name: device("heat_pump", name, host="127.0.0.1", control="setpoint", can_cool=True)
        for name in ("virtual", "lambda")
    }
    cool = Command(setpoint_c=24.0, cooling=True)
    async with pair(broker, tables) as (_, _, step):
        assert await step(**dict.fromkeys(tables, cool)) == {"virtual": cool, "lambda": None}


@pytest.mark.parametrize(
    "address", [{"profile": "virtual", "host": "127.0.0.1"}, {"profile": "shelly", "topic": "f"}]
)
async def test_injected_faults_show_on_the_wire_and_end(broker, address, monkeypatch):
    timing = {"stale_s": 1} | ({"timeout_s": 0.5} if "host" in address else {})
    async with pair(broker, {"it": device("meter", **address, **timing)}) as (hub, virtual, step):

        async def power_kw(fault):
            virtual.inject("it", fault, delay_s=300)
            hub.clock.now += 60
            await step()
            return hub.json().get("it", {}).get("power_kw")

        assert await power_kw(None) == pytest.approx(-1.2)
        monkeypatch.setitem(TRUTH, "meter", Reading(0.4))
        assert await power_kw("frozen") == pytest.approx(-1.2)
        assert abs(await power_kw("wild")) > 100
        for fault in ("exception", "slow", "silence"):
            assert await power_kw(fault) is None
        assert await power_kw(None) == pytest.approx(0.4)
