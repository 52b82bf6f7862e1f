"""The running service: it hears its homes and its operator, and keeps each open call moving."""

import asyncio
import contextlib
import logging
import sqlite3
from collections.abc import AsyncIterator, Coroutine

from aggregator.service.connection import FleetLink
from aggregator.service.contract import Contract, Progress
from aggregator.service.dispatch import SHORTEST_LEG_S, Dispatcher
from aggregator.service.exchange import Exchange
from aggregator.service.homes import BURST_MESSAGES, Home
from aggregator.service.intake import Intake
from aggregator.service.requests import FURTHEST_CALL_S, Addressed, Answer, Order, Request, Tick, fleet_topic
from aggregator.service.settings import Fleet
from aggregator.service.state import State
from aggregator.service.status import CallStatus, FleetStatus
from controller.messages import parse, topic
from drivers.errors import InputError
from drivers.mqtt.link import Message
from drivers.series import MINUTE, iso

log = logging.getLogger(__name__)

SWEEP_S = 0.25
POLL_S = 0.1
MUTE_S = 60.0
WARM_UP_S = 1.0
"""After connecting, the homes' retained status comes first; until then all would seem to have dropped out."""


class Service:
    def __init__(self, fleet: Fleet) -> None:
        name = fleet.fleet.id
        self._fleet = fleet
        self._link = FleetLink(fleet.mqtt, f"hearthflex-fleet-{name}", fleet_topic(name, "status"))
        self._state = State(fleet)
        self._exchange = Exchange(self._state, self._link)
        self._intake = Intake(self._state, self._exchange, self._note_change, self._mute)
        self.ready = asyncio.Event()
        self._tasks: set[asyncio.Task[None]] = set()
        self._work: dict[str, asyncio.Task[None]] = {}
        self._reviewed: dict[str, tuple[int, float, bool]] = {}
        self._changes = 0
        self._connection = 0
        hear = self._intake.hear
        for home in fleet.fleet.homes:
            for kind in self._intake.readers:
                self._link.follow(topic(home, kind), hear)
        self._link.subscribe(fleet_topic(name, "request"), self._hear_request)
        if fleet.clock.source == "rig":
            self._link.subscribe(fleet_topic(name, "rig/tick"), self._hear_tick)
        self._link.watch(self._connection_changed)

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator["Service"]:
        """Stopping leaves the homes' calls standing, and the next start takes them up."""
        try:
            async with self._link.running():
                self._spawn(self._keep_sweeping())
                try:
                    yield self
                finally:
                    for task in self._tasks:
                        task.cancel()
                    await asyncio.gather(*self._tasks, return_exceptions=True)
            self._state.store.commit()
        finally:
            self._state.store.close()

    def snapshot(self, *, detail: bool = False) -> FleetStatus:
        return self._state.snapshot(self._link.connected.is_set(), detail)

    async def call(self, order: Order, *, detail: bool = False) -> CallStatus:
        """Returns once the fleet is committed. The same order again gets that call's present status."""
        await self.ready.wait()
        self._sweep()
        known = self._state.store.order(order.id)
        if known is None:
            contract = self._new_contract(order)
            self._state.contracts[order.id] = contract
            self._state.store.note_call(contract)
            self._sweep()
        elif known != Order.model_validate_json(order.model_dump_json()):
            raise InputError(f"id: the fleet has another call named {order.id!r}")
        if order.id in self._work and self._state.contracts[order.id].progress.committed_kw is None:
            await asyncio.wait([self._work[order.id]])
        return self._state.call_status(order.id, detail)

    async def cancel(self, call: str, *, detail: bool = False) -> CallStatus:
        await self.ready.wait()
        self._check_time()
        while call in self._work:
            self._work[call].cancel()
            await asyncio.wait([self._work[call]])
        contract = self._state.contracts.get(call)
        if contract and contract.progress.cancelled_at is None and self._state.now < contract.end:
            await asyncio.wait(
                [self._start(call, Dispatcher(self._state, self._exchange, contract).cancel())]
            )
        return self._state.call_status(call, detail)

    def _check_time(self) -> None:
        if not self._state.has_time:
            raise InputError("the fleet runs on a rig's time, and has had no tick yet")

    def _new_contract(self, order: Order) -> Contract:
        self._check_time()
        now, settings = self._state.now, self._fleet.dispatch
        if order.end < now + SHORTEST_LEG_S:
            raise InputError(f"end: {iso(order.end)} is past or too near; the fleet's time is {iso(now)}")
        if order.start > now + FURTHEST_CALL_S:
            raise InputError(f"start: {iso(order.start)} is over 48 h ahead; the fleet's time is {iso(now)}")
        strategy = order.strategy or settings.strategy
        if order.peak_kw is not None and strategy != "coordinated":
            raise InputError("peak_kw: only the coordinated strategy can cap the fleet's peak")
        release_minutes = settings.release_minutes if order.release_minutes is None else order.release_minutes
        spans_s = (release_minutes * MINUTE, settings.recovery_minutes * MINUTE)
        contract = Contract(order, strategy, now, *spans_s, Progress(fleet_size=len(self._state.homes)))
        for other in filter(contract.overlaps, self._state.contracts.values()):
            if other.order.kind != order.kind and other.progress.committed_kw != 0:
                raise InputError(f"kind: the call overlaps {other.order.id!r}, which goes the other way")
        return contract

    async def _keep_sweeping(self) -> None:
        while True:
            if self._fleet.clock.source != "rig":
                try:
                    self._sweep()
                except sqlite3.Error as error:
                    log.error("the store cannot be written, so no home is called: %s", error)
                    await asyncio.sleep(10)
            await asyncio.sleep(SWEEP_S)

    def _sweep(self) -> None:
        """Starts what is due. A call is reviewed in each slot, and when a home's part may have changed."""
        state = self._state
        if self._fleet.clock.source == "homes":
            state.follow_homes_time()
        state.store.commit()
        if not (self.ready.is_set() and state.has_time):
            return
        if state.listening_since is None:
            state.listening_since = state.now
        for status in state.settle_due(set(self._work)):
            self._reviewed.pop(status.id, None)
            log.info("%s: settled at %.2f of %.2f kWh", status.id, status.delivered_kwh, status.committed_kwh)
        self._exchange.keep_hearers({contract.steering_id for contract in state.contracts.values()})
        for call, contract in state.contracts.items():
            mark = (self._changes, state.metered_until, state.now >= contract.end - 5 * MINUTE)
            if call not in self._work and self._reviewed.get(call) != mark:
                self._reviewed[call] = mark
                dispatcher = Dispatcher(state, self._exchange, contract)
                fresh = contract.progress.committed_kw is None
                self._start(call, dispatcher.commit() if fresh else dispatcher.review())

    def _start(self, call: str, work: Coroutine[None, None, None]) -> asyncio.Task[None]:
        self._work[call] = task = self._spawn(work)
        task.add_done_callback(lambda _: self._work.pop(call))
        return task

    def _spawn(self, work: Coroutine[None, None, None]) -> asyncio.Task[None]:
        def finished(task: asyncio.Task[None]) -> None:
            self._tasks.discard(task)
            if not task.cancelled() and task.exception():
                log.error("a task failed", exc_info=task.exception())

        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(finished)
        return task

    def _note_change(self) -> None:
        self._changes += 1

    def _connection_changed(self, connected: bool) -> None:
        self._connection += 1
        self.ready.clear()
        self._state.listening_since = None
        if connected:
            self._spawn(self._warm_up(self._connection))

    async def _warm_up(self, connection: int) -> None:
        """Until all the homes are heard of, or no more are."""
        homes, known, quiet_s = self._state.homes.values(), 0, 0.0
        while known < len(homes) and quiet_s < WARM_UP_S:
            await asyncio.sleep(POLL_S)
            before, known = known, sum(home.online is not None for home in homes)
            quiet_s = 0.0 if known > before else quiet_s + POLL_S
        await asyncio.sleep(POLL_S)
        if connection == self._connection:
            self._note_change()
            self.ready.set()
            log.info("following %d of %d homes", len(self._state.present()), len(homes))

    def _mute(self, home: Home) -> None:
        async def keep_muted() -> None:
            topics = [topic(home.id, kind) for kind in self._intake.readers]
            await self._link.listen(topics, False)
            await asyncio.sleep(MUTE_S)
            home.muted, home.allowance = False, BURST_MESSAGES
            await self._link.listen(topics, True)
            self._note_change()

        if not home.muted:
            home.muted, home.last_fault = True, "it flooded its topics"
            log.warning("%s floods its topics, and is not heard for %g s", home.id, MUTE_S)
            self._note_change()
            self._spawn(keep_muted())

    def _hear_request(self, message: Message) -> None:
        if message.retained:  # it would be obeyed again at each start
            return
        try:
            self._spawn(self._answer(parse(Addressed, message.payload).token, message.payload))
        except InputError as error:
            log.warning("a request cannot be answered: %s", error)

    async def _answer(self, token: str, payload: bytes) -> None:
        try:
            request = parse(Request, payload)
            await self.ready.wait()
            if request.call:
                answer = Answer(call=await self.call(request.call, detail=request.detail))
            elif request.cancel:
                answer = Answer(call=await self.cancel(request.cancel, detail=request.detail))
            elif request.show:
                answer = Answer(call=self._state.call_status(request.show, request.detail))
            else:
                answer = Answer(fleet=self.snapshot(detail=request.detail))
        except InputError as error:
            answer = Answer(error=str(error))
        except sqlite3.Error as error:
            answer = Answer(error=f"the fleet's store cannot be written: {error}")
        self._link.publish(fleet_topic(self._fleet.fleet.id, f"answer/{token}"), answer.model_dump_json())

    def _hear_tick(self, message: Message) -> None:
        try:
            self._spawn(self._tick(parse(Tick, message.payload)))
        except InputError as error:
            log.warning("rig/tick: %s", error)

    async def _tick(self, tick: Tick) -> None:
        """Answers when all that is due at this time has been sent and answered."""
        await self.ready.wait()
        self._state.rig_time = tick.time
        self._sweep()
        while self._work:
            await asyncio.wait(self._work.values())
            self._sweep()
        self._link.publish(fleet_topic(self._fleet.fleet.id, "rig/done"), tick.model_dump_json())
