from pathlib import Path
from typing import Annotated

import typer

from drivers.errors import InputError
from hearthflex.lean_numpy import defer_unused_parts


def command(
    site_file: Annotated[Path, typer.Argument(metavar="SITE.toml", help="The site file.")],
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Plan, and write nothing to any device.")
    ] = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="Log in detail.")] = False,
) -> None:
    """Run the gateway daemon until it is stopped, then hand every device back."""
    defer_unused_parts()
    import asyncio
    import contextlib

    from controller.daemon import Daemon
    from controller.owner import shown_to_owner
    from controller.site import load_site
    from hearthflex.service import log_to_stderr, stop_on_signals

    log_to_stderr(verbose)
    site = load_site(site_file)

    async def run() -> None:
        stop = stop_on_signals()
        async with contextlib.AsyncExitStack() as stack:
            try:
                daemon = Daemon(site, dry_run=dry_run)
                await stack.enter_async_context(shown_to_owner(daemon, dry_run))
            except InputError as error:
                raise InputError(f"{site_file}: {error}") from error
            await daemon.run(stop)

    asyncio.run(run())
