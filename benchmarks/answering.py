"""From a call to its reply, and to the first Modbus write that it causes: beside a bare MQTT round trip.

    python benchmarks/answering.py [--calls 40] [--json]

The daemon runs on the system clock. Times count from the moment that the call is handed to the MQTT client,
so they include its way to the broker. A write counts only if it changes a register: keep-alives do not.
"""

import argparse
import asyncio
import contextlib
import json
import os
import tempfile
import time
from collections import Counter
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from speed.gateway import plant_since, running_gateway
from speed.table import print_rows

from drivers.mqtt.link import Link
from simulators.virtual.home import PATIENCE_S

PAUSE_S = 0.6  # twice for each call, which keeps them under the daemon's limit of 60 a minute
WRITE_PATIENCE_S = 6.0  # more than a cycle


def watch_writes(virtual):
    """The queue gets the time of each write that changes a value."""
    times = asyncio.Queue()
    for box in virtual.devices.boxes.values():

        def write(name, value, box=box, real=box.write):
            if box.values.get(name) != value:
                times.put_nowait(time.perf_counter())
            real(name, value)

        box.write = write
    return times


@contextlib.asynccontextmanager
async def echoing(settings):
    """Gives a function that times a message to a second client and back, at the same QoS."""
    links, arrivals = [Link(settings, name) for name in ("ping", "echo")], asyncio.Queue()
    links[0].subscribe("bench/back", lambda _: arrivals.put_nowait(time.perf_counter()))
    links[1].subscribe("bench/there", lambda message: links[1].publish("bench/back", message.payload))

    async def round_trip_s():
        sent = time.perf_counter()
        links[0].publish("bench/there", "x" * 120)
        return await asyncio.wait_for(arrivals.get(), PATIENCE_S) - sent

    async with links[0].running(), links[1].running():
        await asyncio.wait_for(asyncio.gather(*(link.connected.wait() for link in links)), PATIENCE_S)
        yield round_trip_s


async def measure(folder, calls):
    plant, news = plant_since(0)
    seconds, statuses = {"reply": [], "write": [], "round_trip": []}, Counter()
    async with (
        running_gateway(folder, plant, news, "system") as gateway,
        echoing(gateway.virtual.site.mqtt) as round_trip_s,
    ):
        writes = watch_writes(gateway.virtual)
        await gateway.keep_up()
        await gateway.hear("plan")
        for number in range(calls):
            await asyncio.sleep(PAUSE_S)
            seconds["round_trip"].append(await round_trip_s())
            await gateway.keep_up()
            await asyncio.sleep(PAUSE_S)
            while not writes.empty():
                writes.get_nowait()
            sent = time.perf_counter()
            replied, reply = await gateway.call(str(number), ("reduce", "increase")[number % 2], time.time())
            seconds["reply"].append(replied - sent)
            statuses[reply["status"]] += 1
            if reply["status"] in ("accepted", "partial"):
                with contextlib.suppress(TimeoutError):
                    seconds["write"].append(await asyncio.wait_for(writes.get(), WRITE_PATIENCE_S) - sent)
                await gateway.call(str(number), "cancel")
    if not seconds["write"]:
        raise SystemExit(f"no call led to a write; the replies were {dict(statuses)}")
    return {"statuses": statuses} | {
        name: {"median_ms": 1000 * np.median(each), "slowest_ms": 1000 * max(each), "count": len(each)}
        for name, each in seconds.items()
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--calls", type=int, default=40, choices=range(2, 501), metavar="2..500")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        result = asyncio.run(measure(Path(folder), options.calls))
    if options.json:
        print(json.dumps(result))
        return
    print_rows(
        (f"Call to {title}: {label}", "ms", result[name][key], "bare round trip", result["round_trip"][key])
        for name, title in (("reply", "reply"), ("write", "first Modbus write"))
        for label, key in (("median", "median_ms"), ("slowest", "slowest_ms"))
    )
    print(f"\nReplies: {dict(result['statuses'])}. {result['write']['count']} calls led to a write.")


if __name__ == "__main__":
    main()
