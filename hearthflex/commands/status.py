import sys
from pathlib import Path
from typing import Annotated

import typer

from drivers.errors import InputError
from hearthflex.output import JsonFlag, print_json


def command(
    site_file: Annotated[Path, typer.Argument(metavar="SITE.toml", help="The running daemon's site file.")],
    as_json: JsonFlag = False,
) -> None:
    """Show what the running daemon does and why, as its dashboard does. Exits with 1 if none answers."""
    import asyncio

    from controller.dashboard.client import fetch_state
    from controller.site import load_site
    from hearthflex.home_tables import print_overview

    site = load_site(site_file)
    if not (site.dashboard.enabled and site.dashboard.port):
        raise InputError(f"{site_file}: dashboard: status asks the dashboard, so enable it on a fixed port")
    try:
        view = asyncio.run(fetch_state(site))
    except ConnectionError as error:
        print(f"hearthflex: {error}", file=sys.stderr)
        raise typer.Exit(1) from None
    if as_json:
        print_json(view.model_dump(mode="json", by_alias=True))
    else:
        print_overview(view)
