"""The real service under load: lightweight homes through Mosquitto on loopback.

python benchmarks/fleet.py [--homes 1000 10000] [--json]
"""

import argparse
import asyncio
import contextlib
import json
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from aggregator.service.client import Operator
from aggregator.service.requests import Order
from aggregator.service.settings import load_fleet
from aggregator.service.slots import SLOT_S
from controller.messages import topic
from simulators.broker import LocalBroker, find_mosquitto, free_port
from simulators.fleet.light import LightHome, LightHomes
from simulators.fleet.ticks import FleetTicks

MOST_HOMES = 20_000
LONGEST_RUN_S = 600
START = 1_768_478_400.0
FLOOD_MESSAGES = 20_000
STEPS = {
    "start": "start, until every home is known",
    "slot": "one slot's meters and flexibility",
    "call": "a call, to the last answer",
    "redispatch": "a tenth drop out, to the last answer",
    "coordinated": "a coordinated call, with steering",
    "status": "the fleet's status",
    "flood": f"a home sends {FLOOD_MESSAGES} messages",
}


def cpu_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_mib(pid: int) -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1024


async def load(count: int, broker: LocalBroker, folder: Path) -> dict[str, float]:
    names = [f"home-{number}" for number in range(count)]
    path = folder / "fleet.toml"
    path.write_text(
        f'[fleet]\nid = "load"\nhomes = {json.dumps(names)}\n[clock]\nsource = "rig"\n'
        f"[mqtt]\nport = {broker.port}\n"
        f"[dashboard]\nport = {free_port()}\n[dispatch]\nanswer_s = 30\nnegotiation_s = 300\n"
    )
    light = LightHomes(broker.settings, map(LightHome, names), START)
    ticks = FleetTicks(light.link, "load")
    figures: dict[str, float] = {}
    broker_pid = broker._process.pid

    @contextlib.contextmanager
    def timed(step: str) -> Iterator[None]:
        began_s, used_s, homes_s = time.perf_counter(), cpu_s(service.pid), time.process_time()
        broker_s = cpu_s(broker_pid)
        yield
        figures[f"{step}_broker_cpu_s"] = round(cpu_s(broker_pid) - broker_s, 2)
        figures[f"{step}_s"] = round(time.perf_counter() - began_s, 2)
        figures[f"{step}_cpu_s"] = round(cpu_s(service.pid) - used_s, 2)
        figures[f"{step}_homes_cpu_s"] = round(time.process_time() - homes_s, 2)

    async def end_slot() -> None:
        await light.end_slot(light.time + SLOT_S)
        await ticks.tick(light.time)

    async def call(name: str, **terms: object) -> int:
        span = {"start": light.time + SLOT_S, "end": light.time + 7 * SLOT_S}
        status = await operator.call(
            Order.model_validate({"id": name, "power_kw": count / 2, **span, **terms})
        )
        if status.outcome != "accepted" or status.homes_holding < 0.9 * count:
            raise SystemExit(f"the call was {status.outcome}, on {status.homes_holding} of {count} homes")
        return status.rounds

    async with light.link.running(), Operator(load_fleet(path), LONGEST_RUN_S).running() as operator:
        await light.link.connected.wait()
        await light.announce()
        command = [sys.executable, "-m", "hearthflex", "aggregator", "run", str(path)]
        service = await asyncio.create_subprocess_exec(*command, stderr=asyncio.subprocess.DEVNULL)
        try:
            with timed("start"):
                while (await operator.status()).presence["online"] < count:
                    await asyncio.sleep(0.1)
            await ticks.tick(START)
            figures["idle_mib"] = round(peak_mib(service.pid))
            with timed("slot"):
                await end_slot()
            with timed("call"):
                await call("first", strategy="proportional")
            await end_slot()
            with timed("redispatch"):
                for name in names[::10]:
                    light.set_status(name, online=False)
                await ticks.tick(light.time)
            await end_slot()
            await end_slot()
            status = await operator.show("first", detail=False)
            figures["delivered_share"] = round(status.delivered_share or 0, 4)
            with timed("status"):
                await operator.status()
            figures["call_mib"] = round(peak_mib(service.pid))
            await operator.cancel("first")
            with timed("coordinated"):
                figures["rounds"] = await call("second", strategy="coordinated", peak_kw=4 * count)
            with timed("flood"):
                for _ in range(FLOOD_MESSAGES):
                    light.link.publish(topic(names[1], "meter"), "?")
                await ticks.tick(light.time)
            figures["flood_messages_read"] = (await operator.status()).refused_messages
            figures["broker_mib"] = round(peak_mib(broker_pid))
            figures["peak_mib"] = round(peak_mib(service.pid))
        finally:
            service.terminate()
            await service.wait()
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, nargs="+", default=[1000, 10_000])
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    if not all(10 <= count <= MOST_HOMES for count in options.homes):
        parser.error(f"--homes must be between 10 and {MOST_HOMES}")
    if not find_mosquitto():
        parser.error("this needs mosquitto")
    results = {}
    for count in options.homes:
        with LocalBroker() as broker, tempfile.TemporaryDirectory() as folder:
            results[count] = asyncio.run(asyncio.wait_for(load(count, broker, Path(folder)), LONGEST_RUN_S))
    if options.json:
        print(json.dumps({"homes": results}))
        return
    for count, figures in results.items():
        print(f"{count} homes, which delivered {figures['delivered_share']:.1%} after the drop-out")
        print(f"  {'seconds':38}{'wall':>8}{'service':>8}{'homes':>8}{'broker':>8}")
        for step, label in STEPS.items():
            keys = ("s", "cpu_s", "homes_cpu_s", "broker_cpu_s")
            print(f"  {label:38}" + "".join(f"{figures[f'{step}_{key}']:8.2f}" for key in keys))
        print("  {rounds} rounds; {flood_messages_read} of the flood's messages were read".format(**figures))
        print("  MiB: {idle_mib} idle, {call_mib} after the call, {peak_mib} at most".format(**figures))
        print("  MiB of the broker: {broker_mib}".format(**figures))


if __name__ == "__main__":
    main()
