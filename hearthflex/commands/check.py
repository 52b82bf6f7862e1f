from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from drivers.errors import InputError
from hearthflex.output import JsonFlag, print_json, print_table


def command(
    site_file: Annotated[Path, typer.Argument(metavar="SITE.toml")],
    wait: Annotated[
        float, typer.Option(min=0, max=7200, help="Seconds that MQTT devices get to speak.")
    ] = 10.0,
    as_json: JsonFlag = False,
) -> None:
    """Validate a site file, read each device once, and name what looks wrong. Exits with 1 on a problem."""
    import asyncio

    from controller.commissioning.visit import check
    from controller.site import load_site

    site = load_site(site_file)
    try:
        checked = asyncio.run(check(site, wait))
    except InputError as error:
        raise InputError(f"{site_file}: {error}") from error
    problems = sum(finding.severity == "problem" for finding in checked.findings)
    readings = {name: reading.to_json() for name, reading in checked.readings.items()}
    if as_json:
        print_json(
            {"ok": not problems, "readings": readings, "findings": list(map(asdict, checked.findings))}
        )
    else:
        rows = []
        for name, device in site.devices.items():
            values = ", ".join(f"{key} {value:.4g}" for key, value in readings.get(name, {}).items())
            rows.append([name, device.profile, "from the rig" if device.profile == "rig" else values or "-"])
        print_table(f"{site_file} is valid", ["Device", "Profile", "Readings"], rows)
        for finding in checked.findings:
            print(f"{finding.severity}: {finding.device}: {finding.message}")
        print(f"{problems} problem{'s' * (problems > 1)}." if problems else "Nothing looks wrong.")
    if problems:
        raise typer.Exit(1)
