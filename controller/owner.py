"""Attaches the dashboard and Home Assistant to a daemon. The control of the home depends on neither."""

import contextlib
from collections.abc import AsyncIterator

from controller.daemon import Daemon
from controller.dashboard.console import Console
from controller.home_assistant.bridge import Bridge


@contextlib.asynccontextmanager
async def shown_to_owner(daemon: Daemon, dry_run: bool = False) -> AsyncIterator[str | None]:
    """Run the daemon inside. Gives the page's address, where it is served."""
    site, url = daemon.site, None
    if not (site.dashboard.enabled or site.home_assistant.enabled):
        yield url
        return
    async with contextlib.AsyncExitStack() as stack:
        console = stack.enter_context(contextlib.closing(Console(daemon, dry_run)))
        if site.dashboard.enabled:
            from controller.dashboard.app import dashboard_app  # aiohttp takes 10 MiB
            from controller.dashboard.server import listening

            url = (await stack.enter_async_context(listening(dashboard_app(console), site.dashboard))).url
        if site.home_assistant.enabled:
            await stack.enter_async_context(Bridge(console).running())
        yield url
