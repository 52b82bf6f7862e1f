from pathlib import Path
from typing import Annotated

import typer

from hearthflex.output import JsonFlag, print_json


def command(
    fleet_file: Annotated[Path, typer.Argument(metavar="FLEET.toml")],
    power_kw: Annotated[float | None, typer.Option(help="What the fleet is to give.")] = None,
    kind: Annotated[str, typer.Option(metavar="reduce|increase")] = "reduce",
    start: Annotated[str | None, typer.Option(metavar="TIME", help="ISO 8601 with an offset.")] = None,
    notice_minutes: Annotated[
        float | None,
        typer.Option(min=0, help="Start at the first 5-minute mark this far ahead; 0 starts at once."),
    ] = None,
    minutes: Annotated[float, typer.Option(help="How long the call lasts.")] = 30,
    strategy: Annotated[str | None, typer.Option(metavar="coordinated|proportional|full|partial")] = None,
    penalty_per_kwh: Annotated[float, typer.Option(help="On what is not delivered.")] = 1.0,
    payment_per_kwh: Annotated[float, typer.Option(help="To each home, on what it is credited.")] = 0.0,
    peak_kw: Annotated[float | None, typer.Option(help="The cap before and after the call.")] = None,
    release_minutes: Annotated[
        float | None, typer.Option(help="Stagger the homes' return over this.")
    ] = None,
    call_id: Annotated[str | None, typer.Option("--id", help="The same call again changes nothing.")] = None,
    cancel: Annotated[str | None, typer.Option(metavar="ID", help="End this call instead.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Call the fleet, and print what it commits to. By default it starts at the next 5-minute mark."""
    import asyncio

    from aggregator.service.client import Operator
    from aggregator.service.requests import draft_order
    from aggregator.service.settings import load_fleet
    from aggregator.service.status import CallStatus
    from drivers.errors import InputError
    from hearthflex.fleet_tables import print_call

    fleet = load_fleet(fleet_file)
    if (power_kw is None) == (cancel is None):
        raise InputError("give either --power-kw or --cancel")
    if start is not None and notice_minutes is not None:
        raise InputError("give either --start or --notice-minutes")
    terms = {
        "id": call_id,
        "kind": kind,
        "power_kw": power_kw,
        "strategy": strategy,
        "penalty_per_kwh": penalty_per_kwh,
        "payment_per_kwh": payment_per_kwh,
        "peak_kw": peak_kw,
        "release_minutes": release_minutes,
    }

    async def ask() -> CallStatus:
        if cancel is None:
            draft_order(terms, 0.0, start, notice_minutes, minutes)  # a slip is named without a service
        async with Operator(fleet).running() as operator:
            if cancel is not None:
                return await operator.cancel(cancel)
            now = (await operator.status()).time or 0.0
            return await operator.call(draft_order(terms, now, start, notice_minutes, minutes))

    status = asyncio.run(ask())
    if as_json:
        print_json(status.model_dump(mode="json"))
    else:
        print_call(status)
