from pathlib import Path
from typing import Annotated

import typer


def command(fleet_file: Annotated[Path, typer.Argument(metavar="FLEET.toml")]) -> None:
    """Follow a fleet's homes, and dispatch and settle the calls that its operator makes."""
    import asyncio
    import logging
    import signal

    from aggregator.service.service import Service
    from aggregator.service.settings import load_fleet

    fleet = load_fleet(fleet_file)
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")

    async def serve() -> None:
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        async with Service(fleet).running():
            await stop.wait()

    asyncio.run(serve())
