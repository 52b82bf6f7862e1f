"""The operator's side: requests to a running service, through the broker."""

import asyncio
import contextlib
import secrets
from collections.abc import AsyncIterator

from pydantic import ValidationError

from aggregator.service.requests import Answer, Order, Request, fleet_topic
from aggregator.service.settings import Fleet
from aggregator.service.status import CallStatus, FleetStatus
from drivers.errors import InputError
from drivers.mqtt.link import Link, Message
from drivers.settings import describe

CONNECT_S = 10.0
ANSWER_S = 600.0


class Operator:
    def __init__(self, fleet: Fleet, patience_s: float = CONNECT_S) -> None:
        self._name = fleet.fleet.id
        self._broker = f"{fleet.mqtt.host}:{fleet.mqtt.port}"
        self._patience_s = patience_s
        self._link = Link(fleet.mqtt, f"hearthflex-operator-{secrets.token_hex(6)}")
        self._stack, self._started = contextlib.AsyncExitStack(), False
        self._online = asyncio.Event()
        self._answers: dict[str, asyncio.Future[bytes | None]] = {}
        self._link.subscribe(fleet_topic(self._name, "status"), self._hear_status)
        self._link.subscribe(fleet_topic(self._name, "answer/+"), self._hear_answer)
        self._link.watch(lambda connected: None if connected else self._lose_service())

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator["Operator"]:
        """It connects with its first valid request: a link closed while it connects leaves a traceback."""
        async with self._stack:
            yield self

    async def status(self, *, detail: bool = False) -> FleetStatus:
        answer = await self._ask(self._request(detail=detail))
        assert answer.fleet is not None
        return answer.fleet

    async def call(self, order: Order, *, detail: bool = False) -> CallStatus:
        return await self._ask_of_call(self._request(call=order, detail=detail))

    async def cancel(self, call: str) -> CallStatus:
        return await self._ask_of_call(self._request(cancel=call))

    async def show(self, call: str, *, detail: bool = True) -> CallStatus:
        return await self._ask_of_call(self._request(show=call, detail=detail))

    def _request(self, **fields: object) -> Request:
        try:
            return Request.model_validate({"token": secrets.token_hex(8), **fields})
        except ValidationError as error:
            raise InputError(describe(error)) from error

    async def _ask_of_call(self, request: Request) -> CallStatus:
        answer = await self._ask(request)
        assert answer.call is not None
        return answer.call

    async def _ask(self, request: Request) -> Answer:
        if not self._started:
            self._started = True
            await self._stack.enter_async_context(self._link.running())
        try:
            await asyncio.wait_for(self._online.wait(), self._patience_s)
        except TimeoutError:
            if not self._link.connected.is_set():
                raise InputError(f"mqtt: the broker at {self._broker} cannot be reached") from None
            cause = f"no service of fleet {self._name!r} is at {self._broker}"
            raise InputError(f"{cause}; start `hearthflex aggregator run`") from None
        self._answers[request.token] = future = asyncio.get_running_loop().create_future()
        self._link.publish(fleet_topic(self._name, "request"), request.model_dump_json(exclude_none=True))
        payload = None
        with contextlib.suppress(TimeoutError):
            payload = await asyncio.wait_for(future, ANSWER_S)
        del self._answers[request.token]
        if payload is None:
            raise InputError("the service did not answer; `status` shows whether it took the request")
        answer = Answer.model_validate_json(payload)
        if answer.error is not None:
            raise InputError(answer.error)
        return answer

    def _hear_status(self, message: Message) -> None:
        if message.payload == b"online":
            self._online.set()
        else:
            self._lose_service()

    def _lose_service(self) -> None:
        self._online.clear()
        for future in self._answers.values():
            if not future.done():
                future.set_result(None)

    def _hear_answer(self, message: Message) -> None:
        future = self._answers.get(message.topic.rpartition("/")[2])
        if future and not future.done():
            future.set_result(message.payload)
