"""Serves a page's files and routes. The gateway and the aggregator both use it."""

import asyncio
import contextlib
import importlib.util
import logging
import zlib
from collections.abc import AsyncIterator, Iterable
from dataclasses import dataclass
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from controller.dashboard.access import HEADERS, Access, refusal
from controller.site.web import PageSettings
from drivers.errors import InputError

log = logging.getLogger(__name__)

STATIC = Path(__file__).with_name("static")
LARGEST_BODY_BYTES = 64_000
RETRY_S = 15.0
CHART_PACKAGE = "youplot"
CHART_NOTICE = (
    "uPlot, https://github.com/leeoniya/uPlot\n\nThe MIT License\n\nCopyright (c) 2022 Leon Sorokin\n\n"
)
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


@dataclass(slots=True)
class Listener:
    url: str | None = None
    """None while the port cannot be had."""


def url_of(host: str, port: int) -> str:
    """How the machine itself reaches a page."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


def json_text(text: str) -> web.Response:
    return web.Response(text=text, content_type="application/json")


def metrics_text(text: str) -> web.Response:
    return web.Response(text=text, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"})


def page_app(settings: PageSettings, index: Path, routes: Iterable[web.RouteDef]) -> web.Application:
    """The files beside `index` are served under `static/`, as are the shared ones and the chart library."""
    access = Access(settings, (STATIC / "login.html").read_text(encoding="utf-8"))
    app = web.Application(middlewares=[access.check, _plain_errors], client_max_size=LARGEST_BODY_BYTES)
    app.on_response_prepare.append(_add_headers)
    package = _chart_folder()
    found = (*STATIC.iterdir(), *index.parent.iterdir(), *(package / "vendor").iterdir())
    files = {path.name: path for path in found if path.suffix in _TYPES and path.suffix != ".html"}

    async def static(request: web.Request) -> web.Response:
        path = files.get(request.match_info["name"]) if "name" in request.match_info else index
        if path is None:
            raise web.HTTPNotFound
        body = path.read_bytes()
        headers = {"ETag": f'"{zlib.crc32(body):08x}"', "Cache-Control": "no-cache"}
        if request.headers.get("If-None-Match") == headers["ETag"]:
            return web.Response(status=304, headers=headers)
        return web.Response(body=body, content_type=_TYPES[path.suffix], charset="utf-8", headers=headers)

    async def licence(_: web.Request) -> web.Response:
        path = next(package.parent.glob(f"{CHART_PACKAGE}-*.dist-info/licenses/LICENSE"))
        terms = path.read_text(encoding="utf-8")
        return web.Response(text=CHART_NOTICE + terms[terms.index("Permission") :])

    app.add_routes([web.get("/", static), web.get("/static/{name}", static), web.get("/licence", licence)])
    app.add_routes([web.post("/login", access.login), *routes])
    return app


@contextlib.asynccontextmanager
async def listening(app: web.Application, settings: PageSettings) -> AsyncIterator[Listener]:
    """A port that cannot be had stops nothing: it is logged, and tried again."""
    # aiohttp logs each malformed request with its headers: anybody could fill the log, and a token be in it.
    runner = web.AppRunner(app, access_log=None, logger=_quiet_log(), shutdown_timeout=1.0)
    await runner.setup()
    listener = Listener()

    async def bind() -> OSError | UnicodeError | None:
        site = web.TCPSite(runner, settings.host, settings.port)
        try:
            await site.start()
        except (OSError, UnicodeError) as error:
            await site.stop()
            return error
        listener.url = url_of(settings.host, runner.addresses[0][1])
        log.info("the dashboard is at %s", listener.url)
        return None

    async def keep_trying() -> None:
        while listener.url is None:
            await asyncio.sleep(RETRY_S)
            await bind()

    if fault := await bind():
        log.warning("no dashboard on %s port %d (%s); going on without", settings.host, settings.port, fault)
    trying = asyncio.create_task(keep_trying())
    try:
        yield listener
    finally:
        trying.cancel()
        await asyncio.wait([trying])
        await runner.cleanup()


def _chart_folder() -> Path:
    """Only the package's files are used, so it is not imported."""
    spec = importlib.util.find_spec(CHART_PACKAGE)
    if spec is None or spec.origin is None:
        raise InputError(f"the dashboard needs the package {CHART_PACKAGE}; install hearthflex again")
    return Path(spec.origin).parent


def _quiet_log() -> logging.Logger:
    quiet = logging.getLogger(f"{__name__}.http")
    quiet.disabled = True
    return quiet


@web.middleware
async def _plain_errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except InputError as error:
        return refusal(400, str(error))
    except TimeoutError as error:
        return refusal(503, str(error))
    except web.HTTPException as error:
        return refusal(error.status, error.reason)
    except ConnectionError:
        raise
    except Exception:  # a fault in a view must be seen, and must harm nothing else
        log.exception("the dashboard failed on %r", request.path)
        return refusal(500, "the dashboard failed; see the log")


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)
    response.headers.setdefault("Cache-Control", "no-store")
    response.headers["Server"] = "hearthflex"
