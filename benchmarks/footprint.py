"""The memory of the whole running daemon with its dashboard, and the installed size: beside EMHASS's.

    python benchmarks/footprint.py [--peer VENV] [--days 30] [--json]

The daemon starts on a store that holds `--days` of history, lives through a day on the rig's clock, and
starts again on the system clock. Its page is read and calls are sent throughout. Linux only.
"""

import argparse
import asyncio
import contextlib
import json
import operator
import os
import sys
import tempfile
import time
import tomllib
from importlib.metadata import distributions
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import aiohttp
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from speed import peer
from speed.day import DATE, generate, run_day
from speed.gateway import SCENARIO, plant_since, running_gateway
from speed.table import print_rows
from speed.timing import resident_mib

from controller.gateway.keeper import Keeper
from drivers.series import DAY, HOUR
from simulators.plant.conditions import SLOT_S

ROOT = Path(__file__).resolve().parents[1]
PAGES = ("/", "/api/state", "/api/plan", "/api/timeline", "/metrics", "/export/readings.csv")
VISIT_EVERY_S, VISITS_AFTER_RESTART, PEER_SOLVES = 6 * HOUR, 10, 12


async def visit(gateway, now):
    """What an owner and an aggregator ask of it."""
    async with aiohttp.ClientSession(gateway.url, raise_for_status=True) as browser:
        for page in PAGES:
            async with browser.get(page) as answer:
                await answer.read()
    await gateway.call(f"call-{now}", "reduce", now)
    await gateway.call(f"call-{now}", "cancel")


def children_mib(pid):
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    return sum(resident_mib(child, "VmHWM") for each in lists for child in each.read_text().split())


def fill_store(state_dir, plant, news, until):
    """Without sockets, and with a plan each hour, which takes a tenth of the time."""
    site = SCENARIO.planning_every(60).site
    site = site.model_copy(update={"site": site.site.model_copy(update={"state_dir": state_dir})})
    with contextlib.closing(Keeper(site, operator.call)) as keeper:
        while plant.time < until:
            keeper.set_prices(news.prices(plant.time))
            keeper.set_weather(news.weather(plant.time))
            plant.advance(keeper.cycle(plant.time, plant.readings(), frozenset()), SLOT_S)
            keeper.take_outgoing()


async def daemon_memory(folder, days):
    plant, news = plant_since(days + 1)
    fill_store(folder / "state", plant, news, plant.time + days * DAY)
    async with running_gateway(folder, plant, news, "rig") as gateway:
        while plant.time + SLOT_S < time.time():
            await gateway.step(SLOT_S)
            if plant.time % VISIT_EVERY_S == 0:
                await visit(gateway, plant.time)
        on_rig_mib, refit_mib = resident_mib(gateway.pid, "VmHWM"), children_mib(gateway.pid)
    async with running_gateway(folder, plant, news, "system") as gateway:
        await gateway.hear("plan")
        for _ in range(VISITS_AFTER_RESTART):
            await gateway.keep_up()
            await visit(gateway, time.time())
        restarted_mib = resident_mib(gateway.pid, "VmHWM")
    return {
        "daemon_mib": max(on_rig_mib, restarted_mib),
        "on_rig_mib": on_rig_mib,
        "restarted_mib": restarted_mib,
        "refit_mib": refit_mib,
    }


def files_mib(paths):
    """Bytecode is left out on both sides: whether it exists depends on the installer."""
    return sum(path.stat().st_size for path in paths if path.suffix != ".pyc" and path.is_file()) / 2**20


def installed_mib(requirements, search_path):
    """By distribution: those that are required, and all that they require in turn."""
    found = {canonicalize_name(each.name): each for each in distributions(path=search_path)}
    sizes, seen, waiting = {}, set(), [(text, "") for text in requirements]
    while waiting:
        text, extra = waiting.pop()
        wanted = Requirement(text)
        if wanted.marker and not wanted.marker.evaluate({"extra": extra}):
            continue
        name = canonicalize_name(wanted.name)
        if name not in sizes:
            sizes[name] = files_mib(Path(file.locate()) for file in found[name].files)
        for each in {"", *wanted.extras}:
            if (name, each) not in seen:
                seen.add((name, each))
                waiting += [(further, each) for further in found[name].requires or ()]
    return sizes


def gateway_install():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    own = files_mib(path for package in packages for path in (ROOT / package).rglob("*"))
    return installed_mib(project["project"]["dependencies"], sys.path) | {"hearthflex": own}


def size_figures(sizes):
    largest = sorted(sizes, key=sizes.get, reverse=True)[:5]
    return {"installed_mib": sum(sizes.values()), "largest_mib": {name: sizes[name] for name in largest}}


def peer_figures(python):
    with peer.Peer(python, on_off=False) as emhass:
        run_day(emhass, generate(DATE, 2), steps=PEER_SOLVES)
    folders = [str(folder) for folder in python.parents[1].glob("lib/*/site-packages")]
    return {"optimiser_mib": emhass.memory_mib[-1]} | size_figures(installed_mib(["emhass"], folders))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    peer.add_option(parser)
    parser.add_argument("--days", type=int, default=30, choices=range(61), metavar="0..60")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    python = peer.interpreter(parser, options.peer)
    with tempfile.TemporaryDirectory() as folder:
        ours = asyncio.run(daemon_memory(Path(folder), options.days)) | size_figures(gateway_install())
    theirs = peer_figures(python) if python else {}
    if options.json:
        print(json.dumps(ours | {"days": options.days, "emhass": theirs or None}))
        return
    optimiser = "EMHASS's optimiser", theirs.get("optimiser_mib")
    print_rows(
        [
            ("The daemon with its dashboard: peak", "MiB", ours["daemon_mib"], *optimiser),
            ("The nightly fit's process: peak", "MiB", ours["refit_mib"], "", None),
            ("Installed size", "MiB", ours["installed_mib"], "EMHASS", theirs.get("installed_mib")),
        ]
    )


if __name__ == "__main__":
    main()
