import contextlib
import sys
from pathlib import Path
from typing import Annotated

import typer

from drivers.errors import InputError
from hearthflex.output import JsonFlag, print_json


def command(
    site_file: Annotated[Path, typer.Argument(metavar="SITE.toml")], as_json: JsonFlag = False
) -> None:
    """Hand every device back to its own control; stop the daemon first. Exits with 1 if one fails."""
    import asyncio

    from controller.commissioning.salvage import salvage
    from controller.commissioning.visit import daemon_runs, release
    from controller.site import load_site

    try:
        site = load_site(site_file)
        try:
            causes = asyncio.run(release(site))
        except InputError as error:
            raise InputError(f"{site_file}: {error}") from error
    except InputError:
        with contextlib.suppress(InputError):
            if sound := salvage(site_file):
                sys.stderr.writelines(f"{line}\n" for line in _lines(asyncio.run(release(sound))))
        raise
    if daemon_runs(site):
        print("hearthflex: the daemon is running and will take the devices again; stop it", file=sys.stderr)
    failed = {name: cause for name, cause in causes.items() if cause}
    if as_json:
        print_json({"released": [name for name in causes if name not in failed], "failed": failed})
    else:
        print("\n".join(_lines(causes)) or "No device here takes commands from the gateway itself.")
    if failed:
        raise typer.Exit(1)


def _lines(causes: dict[str, str]) -> list[str]:
    return [
        f"{name}: NOT released: {cause}" if cause else f"{name}: released" for name, cause in causes.items()
    ]
