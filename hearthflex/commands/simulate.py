import math
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from drivers.errors import InputError
from hearthflex.options import StartOption, start_time
from hearthflex.output import JsonFlag, print_json

_FAULT_HELP = (
    "silence, slow, exception, frozen, wild, ignored_writes or by_hand: tank=silence@60+30. "
    "Also broker=restart, and for gateway: kill, full_disk, corrupt_database, clock_jump or solver_failure."
)


def command(
    site_file: Annotated[
        Path | None, typer.Argument(metavar="[SITE.toml]", help="Without one, it writes virtual-site.toml.")
    ] = None,
    speed: Annotated[
        float, typer.Option(min=0, max=1e6, help="Times real time; 0 is as fast as the gateway answers.")
    ] = 1.0,
    days: Annotated[float, typer.Option(min=0.0001, max=366, help="Stop after this many days.")] = 30.0,
    start: StartOption = None,
    home: Annotated[str, typer.Option(help="The built-in home to serve without a file.")] = "family-house",
    fault: Annotated[
        list[str] | None, typer.Option(metavar="DEVICE=KIND@MINUTE+MINUTES", help=_FAULT_HELP)
    ] = None,
    write: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where a site file goes, if one is written.")
    ] = None,
    use_broker: Annotated[
        bool,
        typer.Option("--use-broker", help="Publish vendors' topics on a broker that is already running."),
    ] = False,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    as_json: JsonFlag = False,
) -> None:
    """Serve a site's devices on loopback, on top of a simulated home."""
    import asyncio

    from controller.site import load_site
    from drivers.devices.binding import bind_all
    from simulators.scenarios.homes import named_home
    from simulators.scenarios.scenario import Scenario
    from simulators.virtual.schedule import Mishap
    from simulators.virtual.serve import Setup, serve
    from simulators.virtual.sites import with_virtual_devices

    if math.isnan(speed + days):
        raise InputError("--speed and --days must be numbers")
    if site_file is None:
        scenario, copy = named_home(home), Path("virtual-site.toml")
        scenario = replace(scenario, site=with_virtual_devices(scenario.site, scenario.site.mqtt))
    else:
        scenario, copy = Scenario(load_site(site_file)), site_file.with_name(f"{site_file.stem}-virtual.toml")
        try:
            bind_all(scenario.site.devices)
        except InputError as error:
            raise InputError(f"{site_file}: {error}") from error
    first = None if start is None else start_time(start, scenario.site.zone)
    mishaps = [Mishap.parse(text) for text in fault or ()]
    settings = Setup(write or copy, speed, days, first, seed, mishaps, use_broker)

    def say(line: str) -> None:
        print(line, file=sys.stderr if as_json else sys.stdout, flush=True)

    report = asyncio.run(serve(scenario, site_file, settings, say))
    if as_json:
        print_json(report)
    else:
        say(f"Stopped after {report['simulated_h']:.1f} h and {report['modbus_requests']} Modbus requests.")
