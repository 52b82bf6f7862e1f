"""The owner's way to a running daemon, which the page and Home Assistant share."""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncIterator, Callable, Iterator
from typing import TypeVar

from controller.cycle import Controller
from controller.daemon import Daemon
from controller.dashboard import exports
from controller.dashboard.journal import Journal
from controller.dashboard.overview import Overview, overview, wishes_for
from controller.dashboard.timeline import timeline
from controller.gateway.keeper import Keeper
from controller.gateway.views import call_view, state_view
from controller.response.ledger import MOST_RECORDS
from controller.wishes import WishChange
from drivers.errors import InputError
from drivers.series import DAY

log = logging.getLogger(__name__)

Result = TypeVar("Result")
PATIENCE_S = 30.0
STALLED_S = 90.0
REUSED_S = 1.0


class Console:
    """Make it before the daemon runs. A question that the daemon cannot answer raises `TimeoutError`."""

    def __init__(self, daemon: Daemon, dry_run: bool = False) -> None:
        self.daemon, self.site, self._dry_run = daemon, daemon.site, dry_run
        self._journal = Journal(daemon.keeper.controller, daemon.keeper.store, dry_run)
        daemon.keeper.sample_watchers.append(self._journal.observe)
        self._turn = asyncio.Lock()
        self._started_at = time.monotonic()
        self._shown: tuple[float | None, float, Overview] | None = None
        self.watchers: list[Callable[[], None]] = []
        """They hear of each change that the owner makes."""

    def close(self) -> None:
        """After the daemon has stopped."""
        self._journal.save()

    def stalled(self) -> bool:
        """A rig's cycles come when the rig likes."""
        waited_s = time.monotonic() - (self.daemon.cycled_at or self._started_at)
        return self.site.clock.source != "rig" and waited_s > STALLED_S + self.site.clock.cycle_s

    async def overview(self) -> Overview:
        cycled_at, now, health = self.daemon.cycled_at, self.daemon.now(), self.daemon.devices.health()

        def look(keeper: Keeper) -> Overview:
            shown = self._shown
            if shown is None or shown[0] != cycled_at or time.monotonic() > shown[1] + REUSED_S:
                controller = keeper.controller
                state = state_view(controller, now, health, keeper.store.fault, self._dry_run)
                state = state.model_copy(
                    update={"warnings": (*state.warnings, *self._lacks(controller, now))}
                )
                shown = self._shown = cycled_at, time.monotonic(), overview(controller, state, self._journal)
            return shown[2]

        return await self._ask(look)

    def _lacks(self, controller: Controller, now: float) -> Iterator[str]:
        """The plan goes on without these, so nothing else would show that they are missing."""
        if self.daemon.link.fault and "mqtt" in self.site.model_fields_set:
            yield "the MQTT broker cannot be reached, so no call or message comes"
        if controller.plan and controller.snapshot:
            if not controller.home.prices.slots(now, now + 1):
                yield "no price is known for now, so the plan rests on a guess"
            if controller.home.heating and controller.home.weather.at(now)[0] is None:
                yield "there is no weather forecast for now, so the plan rests on a guess"

    async def timeline(self) -> str:
        now, recent = self.daemon.now(), self._journal.recent
        return await self._ask(lambda keeper: timeline(keeper.controller, recent, now).model_dump_json())

    async def readings_csv(self, since: float) -> str:
        """The day after `since`. The newest samples are not in the store yet."""

        def rows(keeper: Keeper) -> str:
            samples = {each.time: each for each in keeper.store.samples(since, since + DAY)}
            recent = (entry.sample for entry in self._journal.recent)
            samples |= {each.time: each for each in recent if since < each.time <= since + DAY}
            ordered = (samples[end] for end in sorted(samples))
            return exports.csv_text(exports.reading_rows(self.site, keeper.controller.home, ordered))

        return await self._ask(rows)

    async def calls_csv(self) -> str:
        now = self.daemon.now()

        def rows(keeper: Keeper) -> str:
            records = {each.call.id: each for each in keeper.store.calls(0.0, MOST_RECORDS)}
            records |= keeper.controller.ledger.records
            return exports.calls_csv(call_view(record, now) for record in records.values())

        return await self._ask(rows)

    async def wish(self, make: Callable[[Keeper], WishChange]) -> None:
        """`make` runs on the controller's thread, so that it may build on the wishes that stand."""
        now = self.daemon.now()

        def grant(keeper: Keeper) -> None:
            controller, change = keeper.controller, make(keeper)
            home, before = controller.home, controller.memory.wishes
            for name in sorted(change.model_fields_set - set(wishes_for(home))):
                if getattr(change, name):
                    raise InputError(f"{name}: this home steers no device for it")
            wishes = change.applied(before, self.site, now)
            if change.boost:
                if wishes.paused:
                    raise InputError("boost: control is paused; resume it first")
                snapshot = controller.snapshot
                tanks = [tank for tank in home.tanks if snapshot and tank.steerable(snapshot)]
                if snapshot is None or not tanks:
                    raise InputError("boost: the water heater cannot be steered now")
                if not any(tank.wants_boost(snapshot) for tank in tanks):
                    raise InputError("boost: the water is hot already")
            if wishes != before:
                keeper.wish(wishes, now)
                log.info("the owner changed: %s", ", ".join(sorted(change.model_fields_set)))

        await self._change(grant)

    async def opt_out(self, call_id: str) -> None:
        now = self.daemon.now()
        await self._change(lambda keeper: keeper.opt_out(call_id, now))
        log.info("the owner opted out of the call %r", call_id)

    async def _change(self, work: Callable[[Keeper], None]) -> None:
        def change(keeper: Keeper) -> None:
            self._shown = None
            work(keeper)

        async with self._one_at_a_time():
            await self.daemon.change(change)
        for watcher in self.watchers:
            watcher()

    async def _ask(self, work: Callable[[Keeper], Result]) -> Result:
        async with self._one_at_a_time():
            return await self.daemon.ask(work)

    @contextlib.asynccontextmanager
    async def _one_at_a_time(self) -> AsyncIterator[None]:
        """However many browsers ask, a cycle waits for one of them at most."""
        try:
            async with asyncio.timeout(PATIENCE_S), self._turn:
                yield
        except TimeoutError:
            raise TimeoutError("the controller does not answer") from None
        except RuntimeError as error:
            if "after shutdown" not in str(error):
                raise
            raise TimeoutError("the daemon is stopping") from None
