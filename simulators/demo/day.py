"""The same days twice: under the daemon, with a call on the last evening, and under the own controls."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

from controller.messages import Call, Reply, Report
from drivers.series import DAY, HOUR
from simulators.demo.bench import running_bench
from simulators.scenarios.inputs import Inputs
from simulators.scenarios.loop import own_controls, run
from simulators.scenarios.news import News
from simulators.scenarios.scenario import Scenario
from simulators.scenarios.score import Ledger, Score, Trace

CALL_HOUR, CALL_S, NOTICE_S, CALL_KW = 17, 2 * HOUR, 3 * HOUR, 1.5


@dataclass(frozen=True, slots=True)
class Run:
    score: Score
    trace: Trace


@dataclass(frozen=True, slots=True)
class Outcome:
    steered: Run
    baseline: Run
    plans: int
    failed_plans: int
    modbus_requests: int
    call: Call
    reply: Reply | None
    report: Report | None

    def figures(self) -> dict[str, object]:
        steered, baseline, report = self.steered.score, self.baseline.score, self.report
        pairs = ("cost", "bill", "stored_value", "discomfort_kh", "tank_short_kwh", "import_kwh")
        return {
            **{key: getattr(steered, key) for key in pairs},
            **{f"baseline_{key}": getattr(baseline, key) for key in pairs},
            "plans": self.plans,
            "failed_plans": self.failed_plans,
            "modbus_requests": self.modbus_requests,
            "call_status": self.reply.status if self.reply else None,
            "call_committed_kwh": report.committed_kwh if report else 0.0,
            "call_delivered_kwh": report.delivered_kwh if report else 0.0,
            "call_shortfall_kwh": report.shortfall_kwh if report else 0.0,
        }


def evening_call(scenario: Scenario, inputs: Inputs) -> Call:
    """On the last evening that lies inside the span."""
    latest = datetime.fromtimestamp(inputs.end - CALL_S - HOUR, scenario.site.zone)
    start = latest.replace(hour=CALL_HOUR, minute=0, second=0).timestamp()
    start -= DAY * (start > latest.timestamp())
    return Call(
        id="demo", kind="reduce", start=start, end=start + CALL_S, power_kw=CALL_KW, penalty_per_kwh=1.0
    )


async def run_days(scenario: Scenario, inputs: Inputs, progress: Callable[[float], None]) -> Outcome:
    """`progress` hears the share that is done."""
    site, call = scenario.site, evening_call(scenario, inputs)
    tick_s = 150.0 if inputs.end - inputs.start < 2 * DAY else 300.0
    twin = scenario.build(inputs.conditions, 0)
    twin_ledger = Ledger(twin, site, inputs.prices)
    run(twin, own_controls, inputs.end, twin_ledger, tick_s)

    home = scenario.build(inputs.conditions, 0)
    ledger, called = Ledger(home, site, inputs.prices), False
    async with running_bench(site, home, News(inputs, site.zone)) as bench:
        while inputs.end - home.time > 1e-3:
            if not called and home.time > max(call.start - NOTICE_S, inputs.start):
                bench.virtual.publish("dr/call", call.model_dump_json(exclude_none=True))
                called = True
            await bench.step(min(tick_s, inputs.end - home.time))
            ledger.record()
            progress((home.time - inputs.start) / (inputs.end - inputs.start))
        controller, heard = bench.daemon.keeper.controller, bench.heard
        return Outcome(
            steered=Run(ledger.score(), ledger.trace()),
            baseline=Run(twin_ledger.score(), twin_ledger.trace()),
            plans=controller.plans,
            failed_plans=controller.failed_plans,
            modbus_requests=bench.virtual.devices.requests,
            call=call,
            reply=next(iter(heard.replies), None),
            report=next(iter(heard.reports), None),
        )
