from pathlib import Path
from typing import Annotated

import typer


def command(
    site_file: Annotated[Path, typer.Argument(metavar="SITE.toml", help="The site file.")],
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Plan, and write nothing to any device.")
    ] = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="Log in detail.")] = False,
) -> None:
    """Run the gateway daemon until it is stopped, then hand every device back."""
    import asyncio

    from controller.daemon import Daemon
    from controller.owner import shown_to_owner
    from controller.site import load_site
    from hearthflex.service import log_to_stderr, stop_on_signals

    log_to_stderr(verbose)
    site = load_site(site_file)

    async def run() -> None:
        stop = stop_on_signals()
        daemon = Daemon(site, dry_run=dry_run)
        async with shown_to_owner(daemon, dry_run):
            await daemon.run(stop)

    asyncio.run(run())
