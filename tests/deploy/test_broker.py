"""Who may say and hear what, against real Mosquitto with TLS."""

import asyncio
import json
import re
import time

import aiomqtt
import pytest

from aggregator.service.client import Operator
from aggregator.service.service import Service
from aggregator.service.settings import load_fleet
from controller.messages import topic
from controller.site import load_site
from drivers.errors import InputError
from drivers.mqtt.link import BrokerSettings, Link
from drivers.series import iso
from simulators.scenarios.homes import rig_site
from simulators.virtual.gateway import GatewayProcess
from simulators.virtual.sites import site_text
from tests.deploy.installed import ROOT, Mosquitto, deliveries, hear

TO_FLEET = {"status", "flexibility", "meter", "dr/reply", "dr/report", "dr/profile"}
PRIVATE = {"state", "plan", "weather"}
FROM_FLEET = {"dr/call", "dr/steer", "prices"}
HOMES = ("home-1", "home-2")


async def test_home_cannot_read_or_call_another_home(fleet_broker):
    names = [*HOMES, "aggregator", "operator", "grid-operator", "lost"]
    leaves = {*TO_FLEET, *PRIVATE, *FROM_FLEET, "grid/limit", "rig/tick"}
    topics = [topic(home, leaf) for home in (*HOMES, "lost") for leaf in leaves]
    request, status = "hearthflex/fleet/v1/f/request", "hearthflex/fleet/v1/f/status"
    others = [request, status, "homeassistant/sensor/x/config", "hearthflex/ha/home-1/paused/set"]
    allowed = {("operator", request, "aggregator"), ("aggregator", status, "operator")}
    allowed |= {("aggregator", each, "aggregator") for each in (request, status)}
    for home in HOMES:
        allowed |= {(home, topic(home, leaf), home) for leaf in (*TO_FLEET, *PRIVATE, "prices")}
        allowed |= {(home, topic(home, leaf), "aggregator") for leaf in TO_FLEET}
        allowed |= {("aggregator", topic(home, leaf), home) for leaf in FROM_FLEET}
        allowed |= {("grid-operator", topic(home, "grid/limit"), home)}
    assert await deliveries(fleet_broker, names, topics + others) == allowed


async def test_retained_state_is_for_its_own_home_and_a_certificate_outweighs_a_claimed_name(fleet_broker):
    async with fleet_broker.client("home-3") as owner:
        await owner.publish(topic("home-3", "state"), "private", qos=1, retain=True)
    for name, count in (("home-3", 1), ("home-2", 0)):
        async with fleet_broker.client(name, username="home-3") as client:
            await client.subscribe(topic("home-3", "state"))
            await client.unsubscribe(topic("home-3", "state"))
            assert len(client.messages) == count


@pytest.mark.parametrize("lack", ["password", "login", "tls", "certificate", "authority"])
async def test_client_without_good_credentials_is_turned_away(fleet_broker, lack, install, tmp_path):
    changes = {
        "password": {"password": "wrong"},
        "login": {"username": None, "password": None},
        "tls": {"tls_context": None},
    }.get(lack, {"port": fleet_broker.ports[8884]})
    if lack == "authority":
        install(tmp_path, "--aggregator", "127.0.0.1")
        Mosquitto(tmp_path).enrol("certificate", "home-1", tmp_path)
        files = {"cert_file": tmp_path / "home-1.crt", "key_file": tmp_path / "home-1.key"}
        changes["tls_context"] = BrokerSettings(ca_file=fleet_broker.folder / "ca.crt", **files).tls_context()
    admitted = fleet_broker.log.read_text().count("New client connected")
    with pytest.raises(aiomqtt.MqttError):
        async with fleet_broker.client("home-1", timeout=1, **changes):
            pass
    assert fleet_broker.log.read_text().count("New client connected") == admitted


@pytest.mark.parametrize("change", [{"ca_file": None, "tls": True}, {"host": "localhost"}])
async def test_link_does_not_trust_a_broker_of_another_authority_or_name(change, install, tmp_path, caplog):
    install(tmp_path, "--aggregator", "127.0.0.1")
    broker = Mosquitto(tmp_path)
    broker.enrol("authority", "127.0.0.1")
    link = Link(broker.settings("aggregator").model_copy(update=change), "careful")
    with broker.running():
        async with link.running(), asyncio.timeout(120):
            while "CERTIFICATE_VERIFY_FAILED" not in caplog.text:
                assert not link.connected.is_set()
                await asyncio.sleep(0.02)


async def test_home_cannot_throw_another_out_by_taking_its_client_id(fleet_broker):
    link, changes, heard = Link(fleet_broker.settings("home-1"), "hearthflex-home-1"), [], asyncio.Queue()
    link.watch(changes.append)
    link.subscribe(topic("home-1", "weather"), heard.put_nowait)
    async with link.running():
        await link.connected.wait()
        async with fleet_broker.client("home-2", identifier="hearthflex-home-1"):
            link.publish(topic("home-1", "weather"), "still here")
            await asyncio.wait_for(heard.get(), 60)
        assert changes == [True]


def meter_only(name, mqtt, folder):
    site = rig_site(name, {})
    place = site.site.model_copy(update={"state_dir": folder / "state"})
    text = site_text(site.model_copy(update={"site": place, "mqtt": mqtt}))
    (folder / "site.toml").write_text(f"{text}\n[dashboard]\nenabled = false\n")
    return GatewayProcess(folder / "site.toml", folder / "state", ["--verbose"])


def old_call(call_id):
    start = time.time() - 7200
    return json.dumps({"id": call_id, "kind": "limit", "start": iso(start), "end": iso(start), "power_kw": 1})


@pytest.mark.parametrize("name", HOMES)
async def test_daemon_answers_over_tls_and_no_secret_reaches_a_log_or_the_store(fleet_broker, name, tmp_path):
    mqtt, environment = fleet_broker.settings(name), {}
    secret = mqtt.key_file.read_text().splitlines()[2] if mqtt.key_file else mqtt.password_file.read_text()
    if mqtt.password_file:
        environment = {"BROKER_PASSWORD": secret.strip()}
        mqtt = mqtt.model_copy(update={"password_file": None, "password_env": "BROKER_PASSWORD"})
    with meter_only(name, mqtt, tmp_path) as gateway:
        async with fleet_broker.client("aggregator") as aggregator:
            await aggregator.subscribe(topic(name, "#"))
            gateway.start(**environment)
            await hear(aggregator, "status", b"online")
            await aggregator.publish(topic(name, "dr/call"), old_call("over-tls"))
            assert json.loads((await hear(aggregator, "dr/reply")).payload)["id"] == "over-tls"
            assert gateway.stop() == 0
            await hear(aggregator, "status", b"offline")
    written = ["\n".join(gateway.log).encode(), fleet_broker.log.read_bytes()]
    written += [path.read_bytes() for path in (tmp_path / "state").iterdir()]
    assert b"refused a message on dr/call" in written[0]
    assert not any(secret.strip().encode() in each for each in written)


async def test_refused_password_is_logged_by_its_cause_alone(fleet_broker, tmp_path, caplog):
    caplog.set_level("DEBUG")
    (tmp_path / "password").write_text("not-the-password\n")
    settings = fleet_broker.settings("home-1").model_copy(update={"password_file": tmp_path / "password"})
    async with Link(settings, "mistaken").running() as link, asyncio.timeout(120):
        while "Not authorized" not in caplog.text:
            await asyncio.sleep(0.02)
    assert "not-the-password" not in caplog.text + repr(vars(link))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('password = "hunter2"', "unknown key 'password'; did you mean 'password_"),
        ('password_env = "X"', "needs a username"),
        ('key_file = "k"', "needs cert_file"),
        ('cert_file = "site.toml"', "TLS files"),
    ],
)
def test_mistake_in_the_credentials_is_named_without_them(keys, cause, tmp_path):
    (tmp_path / "site.toml").write_text(f"{site_text(rig_site('h', {}))}\n[mqtt]\n{keys}\n")
    with pytest.raises(InputError, match=cause) as error:
        Link(load_site(tmp_path / "site.toml").mqtt, "h")
    assert "hunter2" not in str(error.value)


async def test_installed_fleet_file_runs_the_aggregator_and_its_operator(fleet_broker, tmp_path):
    fleet = load_fleet(fleet_broker.root / "etc/hearthflex/fleet.toml")
    assert fleet.mqtt.port == 8883
    mqtt = fleet.mqtt.model_copy(update={"port": fleet_broker.ports[8883]})
    fleet = fleet.model_copy(
        update={"mqtt": mqtt, "fleet": fleet.fleet.model_copy(update={"state_dir": tmp_path})}
    )
    away = fleet.model_copy(update={"mqtt": fleet_broker.settings("operator")})
    async with Service(fleet).running() as service, Operator(away, 120).running() as operator:
        assert (await operator.status()).id == service.snapshot().id == "fleet-1"


async def test_homes_own_broker_keeps_devices_and_home_assistant_from_calling(install, tmp_path):
    install(tmp_path)
    call, control, plug = topic("home-1", "dr/call"), "hearthflex/ha/home-1/paused/set", "zigbee2mqtt/plug"
    with (broker := Mosquitto(tmp_path)).running():
        found = await deliveries(broker, ["gateway", "devices", "homeassistant"], [call, control, plug])
    assert {(writer, name) for writer, name, reader in found if reader == "gateway" != writer} == {
        ("devices", plug),
        ("homeassistant", plug),
        ("homeassistant", control),
    }
    assert {name for _, name, reader in found if reader == "devices"} == {plug}


async def test_bridged_home_is_called_and_its_lost_link_shows(fleet_broker, install, tmp_path):
    install(tmp_path)
    local = Mosquitto(tmp_path)
    fleet_broker.enrol("certificate", "home-9", local.folder)
    bridge = (ROOT / "deploy/mosquitto/bridge.conf").read_text().replace("home-1", "home-9")
    bridge = bridge.replace("fleet.example.org:8884", f"127.0.0.1:{fleet_broker.ports[8884]}")
    async with fleet_broker.client("aggregator") as aggregator:
        await aggregator.subscribe(topic("home-9", "#"))
        with (
            local.running(bridge.replace("/etc/", f"{tmp_path}/etc/")) as process,
            meter_only("home-9", local.settings("gateway"), tmp_path) as gateway,
        ):
            gateway.start()
            await hear(aggregator, "status", b"online")
            await aggregator.publish(topic("home-9", "dr/call"), old_call("bridged"))
            assert json.loads((await hear(aggregator, "dr/reply")).payload)["id"] == "bridged"
            process.kill()
            await hear(aggregator, "status", b"0")


async def test_bridged_home_stays_online_at_both_ends_as_its_link_comes_and_goes(install, tmp_path):
    install(tmp_path / "fleet", "--aggregator", "127.0.0.1")
    install(tmp_path)
    fleet, local, status = Mosquitto(tmp_path / "fleet"), Mosquitto(tmp_path), topic("home-1", "status")
    fleet.enrol("certificate", "home-1", local.folder)
    bridge = (ROOT / "deploy/mosquitto/bridge.conf").read_text().replace("/etc/", f"{tmp_path}/etc/")
    bridge = bridge.replace("fleet.example.org:8884", f"127.0.0.1:{fleet.ports[8884]}")
    with local.running(re.sub("restart_timeout .*", "restart_timeout 1", bridge)):
        home = Link(local.settings("gateway"), "gateway", status)
        async with local.client("homeassistant") as assistant, home.running():
            await assistant.subscribe(status)
            await hear(assistant, "status", b"online")
            with fleet.running():
                async with fleet.client("aggregator") as aggregator:
                    await aggregator.subscribe(status)
                    await hear(assistant, "status", b"1")
                    await hear(assistant, "status", b"online")
                    await hear(aggregator, "status", b"online")
            await hear(assistant, "status", b"0")
            await hear(assistant, "status", b"online")
