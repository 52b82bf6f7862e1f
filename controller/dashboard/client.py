"""Asks a running daemon for its state."""

import aiohttp

from controller.dashboard.access import read_token
from controller.dashboard.overview import Overview
from controller.dashboard.server import url_of
from controller.messages import parse
from controller.site import Site
from drivers.errors import InputError

PATIENCE_S = 40.0


async def fetch_state(site: Site) -> Overview:
    """Raises `ConnectionError` when this site's daemon is not what answers."""
    url, token = url_of(site.dashboard.host, site.dashboard.port), read_token(site.dashboard)
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    try:
        async with (
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(PATIENCE_S)) as session,
            session.get(f"{url}api/state", headers=headers, allow_redirects=False) as answer,
        ):
            if answer.status != 200:
                cause = {401: "the token is not the daemon's", 503: "the controller is stuck or stopping"}
                raise ConnectionError(f"{url}: {cause.get(answer.status, f'HTTP {answer.status}')}")
            view = parse(Overview, await answer.read())
    except (aiohttp.ClientError, TimeoutError):
        raise ConnectionError(f"no daemon answers at {url}; is `hearthflex run` running?") from None
    except InputError:
        raise ConnectionError(f"what answers at {url} is not this version of Hearthflex") from None
    if view.site != site.site.id:
        raise ConnectionError(f"{url} is the dashboard of {view.site!r}; give each site a port of its own")
    return view
