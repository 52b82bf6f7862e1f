"""The virtual home kept running behind the gateway's page."""

import asyncio
import contextlib
import itertools
from collections.abc import Callable

from controller.dashboard.app import dashboard_app
from controller.dashboard.console import Console
from controller.dashboard.server import listening
from controller.messages import Call
from drivers.errors import InputError
from drivers.series import HOUR, MINUTE
from simulators.demo.bench import running_bench
from simulators.demo.day import CALL_KW
from simulators.scenarios.inputs import Inputs
from simulators.scenarios.news import News
from simulators.scenarios.scenario import Scenario

LEAD_IN_S = 38 * HOUR  # a day to show, a first fit of the house, and tomorrow's prices
LONGEST_TICK_S, SHORTEST_TICK_S = 5 * MINUTE, 5.0
CALL_NOTICE_S = 15 * MINUTE


async def serve_home(
    scenario: Scenario, inputs: Inputs, speed: float, stop: asyncio.Event, say: Callable[[str], None]
) -> None:
    """Runs the first hours at full speed, and the rest `speed` times as fast as the clock."""
    site, home = scenario.site, scenario.build(inputs.conditions, 0)
    numbers, called_until = itertools.count(1), 0.0
    async with running_bench(site, home, News(inputs, site.zone)) as bench:

        def send_call() -> None:
            nonlocal called_until
            start = max((home.time // CALL_NOTICE_S + 2) * CALL_NOTICE_S, called_until)
            called_until = start + HOUR
            call = Call(
                id=f"demo-{next(numbers)}", kind="reduce", start=start, end=called_until, power_kw=CALL_KW
            )
            bench.virtual.publish("dr/call", call.model_dump_json(exclude_none=True))

        app = dashboard_app(Console(bench.daemon), send_call)
        async with listening(app, site.dashboard) as listener:
            if listener.url is None:
                raise InputError(f"port {site.dashboard.port} cannot be had")
            say(f"The dashboard is at {listener.url} (Ctrl-C ends the demo).")
            lead_in_end = inputs.start + min(LEAD_IN_S, (inputs.end - inputs.start) / 2)
            while home.time < lead_in_end and not stop.is_set():
                await bench.step(LONGEST_TICK_S)
            say(f"From here on, the home runs {speed:g} times as fast as the clock.")
            tick_s = min(max(round(speed), SHORTEST_TICK_S), LONGEST_TICK_S)
            while home.time + tick_s <= inputs.end and not stop.is_set():
                due = asyncio.get_running_loop().time() + tick_s / speed
                await bench.step(tick_s)
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout_at(due):
                        await stop.wait()
            if not stop.is_set():
                say("The days have run out; the page shows their end.")
            await stop.wait()
