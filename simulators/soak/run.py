"""The soak: `hearthflex run` on the rig's clock, against virtual devices, through real sockets."""

import asyncio
import contextlib
import random
import statistics
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from controller.site import Battery, Site, Thermostat
from controller.site.web import DashboardSettings
from drivers.mqtt.link import BrokerSettings
from drivers.series import DAY, HOUR
from simulators.broker import LocalBroker
from simulators.plant.conditions import SLOT_S
from simulators.plant.home import Home
from simulators.scenarios import loop
from simulators.scenarios.inputs import Inputs, make_inputs
from simulators.scenarios.news import News
from simulators.scenarios.scenario import Scenario
from simulators.scenarios.score import Ledger, Score
from simulators.soak.ageing import store_mib
from simulators.soak.caller import Caller
from simulators.soak.limits import BudgetAudit, LimitAudit
from simulators.soak.mishaps import draw_mishaps, killing_days
from simulators.virtual.gateway import GatewayProcess
from simulators.virtual.home import VirtualHome
from simulators.virtual.schedule import Mishap, Schedule
from simulators.virtual.sites import site_text, with_virtual_devices

SUDDEN_KILL_SHARE = 0.3  # of the calls, are followed by a kill while they are weighed, stored or answered
SUDDEN_KILL_S = 0.15
TIMEOUT_S, SLOW_S = 0.2, 0.05  # of wall time, which every tick of such a fault waits out


@dataclass(frozen=True, slots=True)
class Terms:
    start: float
    days: float = 30.0
    seed: int = 0
    faults_per_day: float = 4.0
    calls_per_day: float = 2.0


@dataclass(frozen=True, slots=True)
class Outcome:
    faults: dict[str, int]
    starts: int
    crashes: int
    tracebacks: int
    ticks: int
    unanswered_ticks: int
    commands: int
    runs_and_rests: int
    breaches: list[str]
    calls: int
    promises: int
    repeated_replies: int
    lost_calls: list[str]
    busiest_day: dict[str, tuple[int, int]]
    budgets_passed: list[str]
    controlled: Score
    own_controls: Score
    resident_mib: list[float]
    """Each day's median, in the days that one process lived through."""
    store_mib: list[float]

    @property
    def growth_mib_per_day(self) -> float | None:
        """Over the later half of those days; the median, as a library that is loaded late is no leak."""
        later = self.resident_mib[len(self.resident_mib) // 2 :]
        return statistics.median(b - a for a, b in pairwise(later)) if len(later) > 2 else None


def wired(site: Site, broker: BrokerSettings, state_dir: Path) -> Site:
    """Batteries and tanks with a setpoint get vendors' profiles, whose stored registers have budgets."""
    site = with_virtual_devices(site, broker)
    devices = {
        name: each.model_copy(update={"timeout_s": TIMEOUT_S} if each.host else {})
        for name, each in site.devices.items()
    }
    for name, device in devices.items():
        if isinstance(device, Battery):
            devices[name] = device.model_copy(update={"profile": "sungrow-sh"})
        elif device.kind == "water_heater" and device.control == "setpoint":
            devices[name] = device.model_copy(update={"profile": "stiebel-isg"})
    place = site.site.model_copy(update={"state_dir": state_dir})
    return site.model_copy(update={"devices": devices, "site": place, "dashboard": DashboardSettings(port=0)})


async def soak(
    scenario: Scenario, terms: Terms, folder: Path, echo: Callable[[str], None] = lambda _: None
) -> Outcome:
    """The site file and the store are left in `folder`."""
    inputs = make_inputs(scenario.site, terms.start, terms.days, terms.seed)
    home, twin = (scenario.build(inputs.conditions, terms.seed) for _ in range(2))
    unaided = Ledger(twin, scenario.site, inputs.prices)
    loop.run(twin, loop.own_controls, inputs.end, unaided)
    mishaps = draw_mishaps(scenario.site, terms.days, terms.faults_per_day, terms.seed)
    tracebacks = 0

    def hear(line: str) -> None:
        nonlocal tracebacks
        tracebacks += "Traceback" in line
        echo(line)

    async with contextlib.AsyncExitStack() as stack:
        broker = stack.enter_context(LocalBroker())
        site = wired(scenario.site, broker.settings, folder / "state")
        virtual = VirtualHome(site, home, move_all=True, seed=terms.seed)
        gateway = stack.enter_context(GatewayProcess(folder / "site.toml", site.site.state_dir, echo=hear))
        schedule = Schedule(mishaps, virtual, broker, gateway, terms.seed, SLOW_S)
        run = _Run(virtual, home, inputs, terms, gateway, schedule)
        await stack.enter_async_context(virtual.running())
        stack.push_async_callback(asyncio.to_thread, gateway.stop)
        (folder / "site.toml").write_text(site_text(virtual.site), encoding="utf-8")
        ticks = round((inputs.end - inputs.start) / SLOT_S)
        for _ in range(ticks):
            await run.tick()
        score = run.ledger.score()
        await run.settle()
    unbroken = range(int(max(run.last_start_s // DAY + 1, killing_days(terms.days))), int(terms.days))
    return Outcome(
        faults=dict(Counter(each.kind for each in mishaps)) | {"kill_during_call": run.sudden_kills},
        starts=gateway.starts,
        crashes=run.schedule.crashes,
        tracebacks=tracebacks,
        ticks=ticks,
        unanswered_ticks=virtual.unanswered,
        commands=run.limits.commands,
        runs_and_rests=run.limits.spells,
        breaches=run.limits.breaches,
        calls=len(run.caller.calls),
        promises=len(run.caller.promises),
        repeated_replies=run.caller.repeats,
        lost_calls=run.caller.lost(),
        busiest_day=run.budgets.busiest_day,
        budgets_passed=run.budgets.passed,
        controlled=score,
        own_controls=unaided.score(),
        resident_mib=[
            round(statistics.median(run.resident[day]), 2) for day in unbroken if run.resident[day]
        ],
        store_mib=run.stored,
    )


class _Run:
    def __init__(
        self,
        virtual: VirtualHome,
        home: Home,
        inputs: Inputs,
        terms: Terms,
        gateway: GatewayProcess,
        schedule: Schedule,
    ) -> None:
        site = virtual.site
        self.schedule = schedule
        self.caller = Caller(virtual, terms.calls_per_day, terms.seed)
        self.limits, self.budgets = LimitAudit(site), BudgetAudit(virtual.devices.boxes)
        self.ledger = Ledger(home, site, inputs.prices)
        self.resident: defaultdict[int, list[float]] = defaultdict(list)
        self.stored: list[float] = []
        self.sudden_kills, self.last_start_s = 0, 0.0
        self._virtual, self._home, self._inputs, self._terms = virtual, home, inputs, terms
        self._gateway, self._random = gateway, random.Random(terms.seed)
        self._news, self._arrivals = News(inputs, site.zone, seed=terms.seed), 0
        self._faulty: list[Mishap] = []

    async def tick(self) -> None:
        virtual, time, starts = self._virtual, self._home.time, self._gateway.starts
        elapsed_s = time - self._inputs.start
        await self.schedule.apply(elapsed_s)
        self.last_start_s = elapsed_s if self._gateway.starts > starts else self.last_start_s
        self._tell(time)
        called = self.caller.maybe_call(time, SLOT_S, self._inputs.end - SLOT_S)
        sudden, delay_s = self._random.random() < SUDDEN_KILL_SHARE, self._random.uniform(0, SUDDEN_KILL_S)
        killing = None
        if called and sudden and elapsed_s < killing_days(self._terms.days) * DAY:
            self.sudden_kills += 1
            killing = asyncio.create_task(self._kill_after(delay_s))
        levels, misread = self.limits.before_step(self._home), self._misread()
        self.limits.check(time, await virtual.step(SLOT_S), levels, misread)
        if killing:
            await killing
        self.budgets.check(time)
        self.ledger.record()
        if elapsed_s % HOUR == 0 and (mib := self._gateway.resident_mib()):
            self.resident[int(elapsed_s // DAY)].append(mib)
        if (elapsed_s + SLOT_S) % DAY == 0:
            self.stored.append(round(store_mib(virtual.site.site.state_dir), 2))

    async def settle(self) -> None:
        """Past the end, with every fault over, a last new process must still know every promise."""
        self.schedule.kill()
        await self.schedule.apply(float("inf"))
        self.caller.ask_again()
        await self._virtual.step(SLOT_S)

    async def _kill_after(self, delay_s: float) -> None:
        await asyncio.sleep(delay_s)
        self.schedule.kill()

    def _tell(self, time: float) -> None:
        """A gateway that has just come gets what retained messages would give it, and is asked again."""
        virtual = self._virtual
        if self._arrivals != virtual.arrivals:
            self._arrivals = virtual.arrivals
            self._news = News(self._inputs, virtual.site.zone, seed=self._terms.seed)
            self.caller.ask_again()
        if prices := [slot for slot in self._news.prices(time) if slot.end > time - DAY]:
            virtual.send_prices(prices)
        if weather := self._news.weather(time):
            virtual.send_weather(weather)

    def _misread(self) -> set[str]:
        """The devices whose level is hidden. The registers were filled one step ago."""
        faulty, self._faulty = [*self._faulty, *self.schedule.active], self.schedule.active
        names = {each.device for each in faulty if each.kind in ("frozen", "slow")}
        if names & self._virtual.site.devices_of(Thermostat).keys() and self._home.heat_pump:
            names.add(self._home.heat_pump)
        return names
