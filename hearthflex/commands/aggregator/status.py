from pathlib import Path
from typing import Annotated

import typer

from hearthflex.output import JsonFlag, print_json


def command(
    fleet_file: Annotated[Path, typer.Argument(metavar="FLEET.toml")],
    call: Annotated[
        str | None, typer.Option(metavar="ID", help="One call, with each home's account.")
    ] = None,
    homes: Annotated[bool, typer.Option("--homes", help="List every home.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Show the running fleet: its homes, its flexibility and its calls."""
    import asyncio

    from aggregator.service.client import Operator
    from aggregator.service.settings import load_fleet
    from aggregator.service.status import CallStatus, FleetStatus
    from hearthflex.fleet_tables import print_call, print_fleet

    fleet = load_fleet(fleet_file)

    async def ask() -> CallStatus | FleetStatus:
        async with Operator(fleet).running() as operator:
            return await (operator.status(detail=homes) if call is None else operator.show(call))

    status = asyncio.run(ask())
    if as_json:
        print_json(status.model_dump(mode="json"))
    elif isinstance(status, CallStatus):
        print_call(status)
    else:
        print_fleet(status)
