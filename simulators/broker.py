"""A throw-away broker on loopback: Mosquitto where it is installed, else the embedded amqtt."""

import asyncio
import contextlib
import logging
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Self

from drivers.mqtt.link import BrokerSettings

HOST = "127.0.0.1"
START_TIMEOUT_S = 60


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return int(probe.getsockname()[1])


def find_mosquitto() -> str | None:
    return shutil.which("mosquitto", path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"]))


class LocalBroker:
    """A broker in a process of its own. `stop` and `start` again give a restart on the same port."""

    def __init__(self, *, embedded: bool = False, port: int | None = None) -> None:
        self.port = port or free_port()
        self.settings = BrokerSettings(host=HOST, port=self.port)
        self._mosquitto = None if embedded else find_mosquitto()
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", __name__, str(self.port)]
            if self._mosquitto:
                config = Path(folder, "mosquitto.conf")
                config.write_text(
                    f"listener {self.port} {HOST}\nallow_anonymous true\nmax_queued_messages 0\n"
                )
                command = [self._mosquitto, "-c", str(config)]
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
            )
            deadline = time.monotonic() + START_TIMEOUT_S
            while self._process.poll() is None and time.monotonic() < deadline:
                with contextlib.suppress(OSError), socket.create_connection((HOST, self.port), 1):
                    return
                time.sleep(0.02)
        self.stop()
        raise OSError(f"the broker did not start on {HOST}:{self.port}")

    def stop(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.communicate()
            self._process = None


async def _serve_embedded(port: int) -> None:
    from amqtt.broker import Broker

    logging.disable(logging.CRITICAL)
    config = {
        "listeners": {"default": {"type": "tcp", "bind": f"{HOST}:{port}"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    await Broker(config).start()
    await asyncio.to_thread(sys.stdin.read)  # the pipe closes when the parent ends, however it ends


if __name__ == "__main__":
    asyncio.run(_serve_embedded(int(sys.argv[1])))
