import re
import sys
from dataclasses import asdict
from typing import Annotated

import typer

from drivers.errors import InputError
from hearthflex.output import JsonFlag, print_json, print_table

_ADDRESS = re.compile(
    r"(?:\[(?P<six>[0-9A-Za-z:.%]+)\]|(?P<host>[A-Za-z0-9_.-]{1,253}))(?::(?P<port>[0-9]{1,5}))?"
)
_NAMEPLATES = {"pv": ["peak_kw"], "battery": ["capacity_kwh", "max_power_kw"]}


def command(
    address: Annotated[str, typer.Argument(metavar="HOST:PORT", help="The port is 502 unless given.")],
    unit: Annotated[int | None, typer.Option(min=0, max=255, help="By default 1, then 126 and 0.")] = None,
    timeout: Annotated[float, typer.Option(min=0.05, max=60, help="Seconds to wait for a reply.")] = 2.0,
    as_json: JsonFlag = False,
) -> None:
    """Identify the SunSpec device at one address. It only reads."""
    import asyncio

    from drivers.modbus.bus import Line
    from drivers.sunspec.scan import scan
    from drivers.wire import WireError

    match = _ADDRESS.fullmatch(address.strip())
    if match is None or not 0 < int(match["port"] or 502) < 65536:
        raise InputError(f"{address!r} is not one address as HOST:PORT, such as inverter.local:502")
    line = Line(host=match["six"] or match["host"], port=int(match["port"] or 502))
    try:
        found = asyncio.run(scan(line, unit, timeout))
    except WireError as error:
        raise InputError(f"{line}: no SunSpec device: {error}") from error
    if as_json:
        print_json({"devices": [asdict(device) for device in found]})
        return
    if not found:
        print(f"{line} speaks SunSpec, but has no inverter, storage or meter model.", file=sys.stderr)
        return
    rows = [
        [
            each.kind,
            each.manufacturer,
            each.model,
            str(each.unit),
            ", ".join(f"{k} {v:g}" for k, v in each.readings.items()),
        ]
        for each in found
    ]
    print_table(f"SunSpec at {line}", ["Kind", "Manufacturer", "Model", "Unit", "Readings"], rows)
    print("# For the site file:")
    for device in {each.kind: each for each in reversed(found)}.values():
        print(f'\n[devices.{device.kind}]\nkind = "{device.kind}"\nprofile = "sunspec"')
        print(f'host = "{line.host}"\nport = {line.port}\nunit = {device.unit}')
        if device.reverse_sign:
            print("reverse_sign = true")
        for key in _NAMEPLATES.get(device.kind, ()):
            print(f"# {key} = (from the nameplate)")
