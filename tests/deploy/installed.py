"""Real Mosquitto on the installed configuration, with only its paths and addresses changed."""

import asyncio
import contextlib
import getpass
import re
import socket
import subprocess
import time
import uuid
from pathlib import Path

import aiomqtt
import pytest

from drivers.mqtt.link import BrokerSettings
from simulators.broker import HOST, find_mosquitto, free_port

ROOT = Path(__file__).resolve().parents[2]


class Mosquitto:
    def __init__(self, root):
        self.root, self.folder = root, root / "etc/mosquitto/hearthflex"
        self.ports = {port: free_port() for port in (1883, 8883, 8884)}
        self.log = root / "mosquitto.log"

    def enrol(self, *arguments):
        command = [self.root / "usr/local/bin/hearthflex-enrol", "--dir", self.folder, *arguments]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        assert (done.returncode, done.stdout, done.stderr) == (0, "", "")

    @contextlib.contextmanager
    def running(self, more=""):
        program = find_mosquitto() or pytest.skip("mosquitto is not installed")
        text = (self.root / "etc/mosquitto/conf.d/hearthflex.conf").read_text()
        text = text.replace("/etc/mosquitto", f"{self.root}/etc/mosquitto")
        ports = [self.ports[int(port)] for port in re.findall(r"(?m)^listener (\d+)$", text)]
        text = re.sub(r"(?m)^listener (\d+)$", lambda m: f"listener {self.ports[int(m[1])]} {HOST}", text)
        (config := self.root / "test.conf").write_text(f"user {getpass.getuser()}\n{text}\n{more}")
        with self.log.open("a") as log, subprocess.Popen([program, "-c", config], stderr=log) as process:
            try:
                for port in ports:
                    while not _listens(port):
                        assert process.poll() is None, self.log.read_text()
                        time.sleep(0.02)
                yield process
            finally:
                process.kill()

    def settings(self, name):
        """By password where the name has one, else by certificate."""
        own = {"aggregator": "mqtt", "gateway": "mqtt"}.get(name, name)
        files = self.root / f"{name}.password", self.root / f"etc/hearthflex/{own}-password"
        keys = {"username": name, "password_file": next(filter(Path.exists, files), None)}
        if not (self.folder / "fleet.acl").exists():
            return BrokerSettings(host=HOST, port=self.ports[1883], **keys)
        if not keys["password_file"]:
            keys = {"cert_file": self.root / f"{name}.crt", "key_file": self.root / f"{name}.key"}
        port = self.ports[8884 if "cert_file" in keys else 8883]
        return BrokerSettings(host=HOST, port=port, ca_file=self.folder / "ca.crt", **keys)

    def client(self, name, **changes):
        """A client that is not the product's own."""
        settings = self.settings(name)
        keys = {
            "port": settings.port,
            "identifier": uuid.uuid4().hex,
            "username": settings.username,
            "password": settings.password_file and settings.password_file.read_text().strip(),
            "tls_context": settings.tls_context(),
            "timeout": 60,
        }
        return aiomqtt.Client(HOST, **keys | changes)


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


async def hear(client, ending, payload=None):
    """The next message whose topic has this ending."""
    async with asyncio.timeout(120):
        async for message in client.messages:
            if message.topic.value.endswith(ending) and payload in (None, message.payload):
                return message
    return None


async def deliveries(broker, names, topics):
    """Everybody listens to everything and writes on every topic. Gives (writer, topic, reader) of each."""
    async with contextlib.AsyncExitStack() as stack:
        clients = {name: await stack.enter_async_context(broker.client(name)) for name in names}
        for client in clients.values():
            await client.subscribe("#")
        for name, client in clients.items():
            for topic in topics:
                await client.publish(topic, name, qos=1)
        found = set()
        for name, client in clients.items():
            await client.unsubscribe("#")  # its answer comes after all that was sent here
            for _ in range(len(client.messages)):
                message = await anext(client.messages)
                if not message.retain:
                    found.add((message.payload.decode(), message.topic.value, name))
    return found
