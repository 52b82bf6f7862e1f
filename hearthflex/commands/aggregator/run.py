from pathlib import Path
from typing import Annotated

import typer


def command(fleet_file: Annotated[Path, typer.Argument(metavar="FLEET.toml")]) -> None:
    """Follow a fleet's homes, and dispatch and settle the calls that its operator makes."""
    import asyncio

    from aggregator.page.app import fleet_page
    from aggregator.service.service import Service
    from aggregator.service.settings import load_fleet
    from hearthflex.service import log_to_stderr, stop_on_signals

    fleet = load_fleet(fleet_file)
    log_to_stderr()

    async def serve() -> None:
        stop = stop_on_signals()
        async with Service(fleet).running() as service, fleet_page(service, fleet.dashboard):
            await stop.wait()

    asyncio.run(serve())
