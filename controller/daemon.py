"""The gateway daemon: sockets and clocks around the control cycle.

Messages and cycles pass through one queue, in order of arrival. Their work is done on one worker thread,
so that a solve never holds up the polling of devices. A cycle that has waited too long goes first.
"""

import asyncio
import contextlib
import functools
import logging
import math
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC
from typing import TypeVar

from controller.cycle import RefitJob
from controller.gateway.feeds import feeds_of
from controller.gateway.inbox import PER_MINUTE
from controller.gateway.keeper import Keeper
from controller.gateway.refit import Refitter
from controller.gateway.rig import parse_tick
from controller.gateway.systemd import notify
from controller.learning.model import ZoneModel
from controller.messages import topic
from controller.site import Site
from drivers.connection import RIG_PROFILE
from drivers.devices import Devices, WriteHistory
from drivers.devices.lease import LEASE_S
from drivers.errors import InputError
from drivers.mqtt.link import Link, Message
from drivers.vocabulary import Commands, Readings

log = logging.getLogger(__name__)

Result = TypeVar("Result")
Job = Callable[[], Awaitable[None]]

MOST_WAITING_BYTES = 16_000_000
MESSAGE_OVERHEAD_BYTES = 1000
FIRST_READINGS_S = 3.0
CLOCK_JUMP_S = 30.0
LONGEST_CYCLE_WAIT_S = 1.0


class Daemon:
    def __init__(
        self,
        site: Site,
        *,
        dry_run: bool = False,
        refit: Callable[[RefitJob], ZoneModel | None] | None = None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        """`refit` replaces the separate process that learning runs in."""
        self.site, self._clock = site, clock
        self._on_rig = site.clock.source == "rig"
        self.link = Link(site.mqtt, f"hearthflex-{site.site.id}", topic(site.site.id, "status"))
        writes = WriteHistory.in_folder(site.site.state_dir)
        self.devices = Devices(site.devices, self.link, clock=self.now, dry_run=dry_run, writes=writes)
        self._refitter = Refitter(keep=self._on_rig)
        self.keeper = Keeper(
            site, refit or (self._refitter.run if self._on_rig else self._refit_aside), dry_run
        )
        self.cycled_at: float | None = None
        """The monotonic time of the last cycle."""
        self._dry_run = dry_run
        self._rig_time = self.keeper.controller.memory.time
        self._clock_offset_s = clock() - time.monotonic()
        self._worker = ThreadPoolExecutor(1, "controller")
        self._jobs: asyncio.Queue[Job] = asyncio.Queue()
        self._waiting_bytes = 0
        self._cycle_wanted_at: float | None = None
        self._reconnected = self._flooded = False
        self._early_calls: list[Job] = []
        for name in (*PER_MINUTE, *["rig/tick"] * self._on_rig):
            self.link.subscribe(topic(site.site.id, name), functools.partial(self._on_message, name))
        self.link.watch(self._on_link)

    def now(self) -> float:
        return self._rig_time if self._on_rig else self._clock()

    async def run(self, stop: asyncio.Event) -> None:
        """Returns once `stop` is set and the devices have been handed back."""
        self._loop = asyncio.get_running_loop()
        async with contextlib.AsyncExitStack() as stack:
            stack.callback(self._close)
            await stack.enter_async_context(self.link.running())
            await stack.enter_async_context(self.devices.running(background=not self._on_rig))
            stack.push_async_callback(self._release)
            async with asyncio.TaskGroup() as group:
                tasks = [
                    group.create_task(work)
                    for work in (self._do_jobs(), self._keep_pace(), self._follow_feeds())
                ]
                notify("READY=1")
                await stop.wait()
                notify("STOPPING=1")
                for task in tasks:
                    task.cancel()

    async def ask(self, work: Callable[[Keeper], Result]) -> Result:
        """Runs `work` on the worker thread, and publishes what it has to say."""
        keeper = self.keeper
        result, outgoing = await self._loop.run_in_executor(
            self._worker, lambda: (work(keeper), keeper.take_outgoing())
        )
        for message in outgoing:
            self.link.publish(topic(self.site.site.id, message.name), message.payload, retain=message.retain)
        return result

    async def change(self, work: Callable[[Keeper], None]) -> None:
        """Like `ask`. What outdates the plan takes effect at once; on a rig, at the next tick."""
        await self.ask(work)
        if self.cycled_at is not None and self.keeper.controller.planning.stale:
            self._cycle_now()

    def _cycle_now(self) -> None:
        if not self._on_rig and self._cycle_wanted_at is None:
            self._cycle_wanted_at = time.monotonic()
            self._jobs.put_nowait(self._cycle_on_clock)

    async def _do_jobs(self) -> None:
        while True:
            job = await self._jobs.get()
            waited_s = time.monotonic() - (self._cycle_wanted_at or math.inf)
            if waited_s > LONGEST_CYCLE_WAIT_S or (self.cycled_at and abs(self._jump_s()) > CLOCK_JUMP_S):
                self._cycle_now()
                await _survive(self._cycle_on_clock)
            await _survive(job)

    def _jump_s(self) -> float:
        """How far the clock has been set since the last cycle."""
        return 0.0 if self._on_rig else self._clock() - time.monotonic() - self._clock_offset_s

    async def _keep_pace(self) -> None:
        """Cycles follow the monotonic clock; the scheduler adds one on the dot, when a plan is due."""
        if self._on_rig:
            while True:
                await self.ask(lambda _: notify("WATCHDOG=1"))
                await asyncio.sleep(self.site.clock.cycle_s)
        from apscheduler.schedulers.asyncio import AsyncIOScheduler
        from apscheduler.triggers.cron import CronTrigger

        async def plan_is_due() -> None:
            self._cycle_now()

        scheduler = AsyncIOScheduler(timezone=UTC)
        trigger = CronTrigger(minute=f"*/{self.site.planner.every_minutes}", timezone=UTC)
        scheduler.add_job(plan_is_due, trigger, coalesce=True, misfire_grace_time=None)
        scheduler.start()
        try:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(FIRST_READINGS_S / 2):
                    while not all(health.state == "ok" for health in self.devices.health().values()):
                        await asyncio.sleep(0.05)
            while True:
                self._cycle_now()
                await asyncio.sleep(min(self.site.clock.cycle_s, LEASE_S / 2))
        finally:
            scheduler.shutdown(wait=False)

    async def _follow_feeds(self) -> None:
        def later(work: Callable[[Keeper], None]) -> None:
            self._jobs.put_nowait(functools.partial(self.change, work))

        while self.keeper.controller.snapshot is None:  # what to fetch depends on a time that can be believed
            await asyncio.sleep(0.1)
        feeds = feeds_of(
            self.site,
            self.now,
            lambda slots: later(lambda keeper: keeper.set_prices(slots)),
            lambda points: later(lambda keeper: keeper.set_weather(points)),
        )
        await asyncio.gather(*feeds)

    async def _cycle_on_clock(self) -> None:
        if self._cycle_wanted_at is None:  # it has gone first
            return
        self._cycle_wanted_at, jump_s = None, self._jump_s()
        self._clock_offset_s += jump_s
        now = self._clock()
        if abs(jump_s) > CLOCK_JUMP_S:
            log.warning("the clock jumped by %.0f s", jump_s)
            await self.ask(lambda keeper: keeper.controller.clock_jumped(jump_s))
        self.devices.command(await self._decide(now, self.devices.readings()))
        notify("WATCHDOG=1")
        await self._show(now)

    async def _cycle_on_tick(self, payload: bytes) -> None:
        try:
            tick = parse_tick(payload)
        except InputError as error:
            log.warning("refused a message on rig/tick: %r", str(error))
            return
        self._rig_time = tick.time
        await self.devices.poll()
        rigged = {name for name, device in self.site.devices.items() if device.profile == RIG_PROFILE}
        readings = {name: each for name, each in tick.readings.items() if name in rigged}
        commands = await self._decide(tick.time, {**readings, **self.devices.readings()})
        await self.devices.write(commands)
        await self._show(tick.time)
        answer = tick.answer(dict.fromkeys(commands) if self._dry_run else commands)
        self.link.publish(topic(self.site.site.id, "rig/commands"), answer)

    async def _decide(self, now: float, readings: Readings) -> Commands:
        unavailable = self.devices.unavailable()
        commands = await self.ask(lambda keeper: keeper.cycle(now, readings, unavailable))
        self.cycled_at = time.monotonic()
        if self._early_calls:
            await self._answer_early_calls()
            commands = await self.ask(lambda keeper: keeper.cycle(now, readings, unavailable))
        return commands

    async def _show(self, now: float) -> None:
        health, again, self._reconnected = self.devices.health(), self._reconnected, False
        await self.ask(lambda keeper: keeper.show(now, health, force=again))
        if self.link.connected.is_set() and (reports := self.keeper.unsent_reports()):
            for record in reports:
                assert record.report
                self.link.publish(topic(self.site.site.id, "dr/report"), record.report.model_dump_json())
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self.link.flush(), 2)
                if self.link.connected.is_set():
                    await self.ask(lambda keeper: keeper.mark_sent(reports))

    def _on_link(self, connected: bool) -> None:
        self._reconnected |= connected

    def _on_message(self, name: str, message: Message) -> None:
        size = len(message.payload) + MESSAGE_OVERHEAD_BYTES
        if not message.payload:  # a retained message being cleared
            return
        self._flooded &= self._waiting_bytes > 0
        if self._waiting_bytes > MOST_WAITING_BYTES and name != "rig/tick":
            if not self._flooded:
                log.warning("messages come faster than they can be read; some are dropped")
            self._flooded = True
            return

        async def receive() -> None:
            now = self.now()
            await self.change(lambda keeper: keeper.receive(name, message.payload, message.retained, now))

        async def handle() -> None:
            self._waiting_bytes -= size
            if name == "rig/tick":
                await self._cycle_on_tick(message.payload)
            elif name == "dr/call" and self.cycled_at is None and self.keeper.needs_readings(message.payload):
                self._early_calls.append(receive)
                self._loop.call_later(FIRST_READINGS_S, self._jobs.put_nowait, self._answer_early_calls)
            else:
                await receive()

        self._waiting_bytes += size
        self._jobs.put_nowait(handle)

    async def _answer_early_calls(self) -> None:
        """A call that comes before the first readings waits a moment for them."""
        while self._early_calls:
            await self._early_calls.pop(0)()

    def _refit_aside(self, job: RefitJob) -> None:
        async def refit() -> None:
            model = await asyncio.to_thread(self._refitter.run, job)
            self._jobs.put_nowait(functools.partial(self.ask, lambda keeper: keeper.controller.adopt(model)))

        asyncio.run_coroutine_threadsafe(_survive(refit), self._loop)

    async def _release(self) -> None:
        for name, cause in (await self.devices.release_all()).items():
            log.warning("%s may not have been handed back: %s", name, cause)
        now = self.now()
        await self.ask(lambda keeper: keeper.stand_down(now))

    def _close(self) -> None:
        self._refitter.close()
        self._worker.shutdown(cancel_futures=True)
        self.keeper.close()


async def _survive(job: Job) -> None:
    try:
        await job()
    except Exception:  # one message's fault must not stop the control of the home
        log.exception("a message or a cycle failed")
