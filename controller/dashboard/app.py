"""The routes of the gateway's page. `docs/dashboard.md` describes them."""

import math
from collections.abc import Callable

from aiohttp import web

from controller.dashboard import exports
from controller.dashboard.access import refusal
from controller.dashboard.console import Console
from controller.dashboard.server import STATIC, json_text, metrics_text, page_app
from controller.messages import Id, Payload, parse
from controller.wishes import WishChange
from drivers.errors import InputError
from drivers.series import DAY

USUAL_EXPORT_DAYS, MOST_EXPORT_DAYS = 7, 400


class OptOut(Payload):
    id: Id


def dashboard_app(console: Console, send_call: Callable[[], None] | None = None) -> web.Application:
    """With `send_call`, the page has the demo's button."""
    daemon = console.daemon

    async def state(_: web.Request) -> web.Response:
        return json_text((await console.overview()).model_dump_json(by_alias=True))

    async def plan(_: web.Request) -> web.Response:
        view = daemon.keeper.plan
        return json_text(view.model_dump_json()) if view else refusal(503, "there is no plan yet")

    async def timeline(_: web.Request) -> web.Response:
        return json_text(await console.timeline())

    async def wish(request: web.Request) -> web.Response:
        change = parse(WishChange, await request.read())
        await console.wish(lambda _: change)
        return await state(request)

    async def opt_out(request: web.Request) -> web.Response:
        await console.opt_out(parse(OptOut, await request.read()).id)
        return await state(request)

    async def health(_: web.Request) -> web.Response:
        stalled = console.stalled()
        return web.json_response({"status": "stalled" if stalled else "ok"}, status=503 if stalled else 200)

    async def metrics(_: web.Request) -> web.Response:
        return metrics_text(exports.prometheus(await console.overview(), daemon.link.connected.is_set()))

    async def readings(request: web.Request) -> web.StreamResponse:
        days = request.query.get("days", str(USUAL_EXPORT_DAYS))
        if not (days.isascii() and days.isdigit() and len(days) < 5 and 1 <= int(days) <= MOST_EXPORT_DAYS):
            raise InputError(f"days: give a whole number from 1 to {MOST_EXPORT_DAYS}")
        answer, now = web.StreamResponse(headers=_download("readings")), math.floor(daemon.now())
        await answer.prepare(request)
        await answer.write(exports.csv_text([exports.reading_header(console.site)]).encode())
        for back in range(int(days), 0, -1):
            await answer.write((await console.readings_csv(now - back * DAY)).encode())
        return answer

    async def calls(_: web.Request) -> web.Response:
        return web.Response(body=(await console.calls_csv()).encode(), headers=_download("calls"))

    async def demo(request: web.Request) -> web.Response:
        if request.method == "POST":
            if send_call is None:
                return refusal(404, "only the demo sends calls")
            send_call()
        return web.json_response({"demo": send_call is not None})

    routes = [
        web.get("/api/demo", demo),
        web.post("/api/demo", demo),
        web.get("/api/state", state),
        web.get("/api/plan", plan),
        web.get("/api/timeline", timeline),
        web.post("/api/wishes", wish),
        web.post("/api/opt-out", opt_out),
        web.get("/healthz", health),
        web.get("/metrics", metrics),
        web.get("/export/readings.csv", readings, allow_head=False),
        web.get("/export/calls.csv", calls),
    ]
    return page_app(console.site.dashboard, STATIC / "index.html", routes)


def _download(name: str) -> dict[str, str]:
    return {
        "Content-Type": "text/csv; charset=utf-8",
        "Content-Disposition": f"attachment; filename={name}.csv",
    }
