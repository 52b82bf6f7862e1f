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

    from controller.commissioning.visit import release
    from controller.site import load_site

    site = load_site(site_file)
    try:
        causes = asyncio.run(release(site))
    except InputError as error:
        raise InputError(f"{site_file}: {error}") from error
    failed = {name: cause for name, cause in causes.items() if cause}
    if as_json:
        print_json({"released": [name for name in causes if name not in failed], "failed": failed})
    else:
        lines = [
            f"{name}: NOT released: {cause}" if cause else f"{name}: released"
            for name, cause in causes.items()
        ]
        print("\n".join(lines) or "No device here takes commands from the gateway itself.")
    if failed:
        raise typer.Exit(1)
