"""Questions to homes, and the wait for their answers."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterable, Mapping

from aggregator.service.contract import Contract, Leg
from aggregator.service.slots import SLOT_S
from aggregator.service.state import State
from controller.messages import Call, Cancel, Payload, Profile, Steering, topic
from drivers.mqtt.link import Link

LONGEST_WAIT = 12
"""In units of `answer_s`: however the answers trickle in, a wait ends."""
SEND_BATCH = 10_000

Question = tuple[str, str, int]
"""The home, the message's id and its round."""


class _Wait:
    def __init__(self, questions: Iterable[Question]) -> None:
        self.open = set(questions)
        self.done = asyncio.Event()
        self.heard_s = time.monotonic()


class Exchange:
    """A leg is stored before it is sent, and its id gets the same reply again, so any leg may be resent."""

    def __init__(self, state: State, link: Link) -> None:
        self.profile_hearers: dict[str, Callable[[str, Profile], None]] = {}
        self._state = state
        self._link = link
        self._waits: list[_Wait] = []

    def keep_hearers(self, steering_ids: set[str]) -> None:
        for closed in self.profile_hearers.keys() - steering_ids:
            del self.profile_hearers[closed]

    def heard(self, question: Question) -> None:
        for wait in self._waits:
            if question in wait.open:
                wait.open.remove(question)
                wait.heard_s = time.monotonic()
                if not wait.open:
                    wait.done.set()

    async def call(self, contract: Contract, legs: list[Leg]) -> None:
        self._state.store.commit()
        messages = {(leg.home, leg.id, 0): _message(contract, leg) for leg in legs}
        present = {home.id for home in self._state.present()}  # the others hear it when they return
        await self._ask("dr/call", messages, [question for question in messages if question[0] in present])
        self._state.store.commit()

    async def cancel(self, contract: Contract, legs: list[Leg]) -> None:
        for leg in legs:
            leg.cancelled_at = self._state.now
            self._state.store.note_leg(contract, leg)
        await self.call(contract, legs)

    async def steer(self, steerings: Mapping[str, Steering], awaited: Iterable[str] = ()) -> None:
        messages = {(home, each.id, each.round): each for home, each in steerings.items()}
        await self._ask("dr/steer", messages, [(h, steerings[h].id, steerings[h].round) for h in awaited])

    def resend(self, home: str) -> None:
        """What a home that was away, or a service that was, may have missed.

        A home brings this about by saying `online`, so it earns the home no allowance.
        """
        for contract in self._state.contracts.values():
            for leg in contract.legs.get(home, ()):
                if leg.unanswered and self._state.now < leg.end:
                    self._send(home, "dr/call", _message(contract, leg), asked=False)

    def remind(self, contract: Contract) -> None:
        """A broker whose queue is full drops messages, so what has no answer goes again once a slot."""
        now = self._state.now
        for leg in contract.all_legs():
            if leg.unanswered and (leg.reminded or leg.sent) + SLOT_S <= now < leg.end:
                leg.reminded = now
                self._send(leg.home, "dr/call", _message(contract, leg))

    async def _ask(
        self, name: str, messages: Mapping[Question, Payload], awaited: Iterable[Question]
    ) -> None:
        """Waits until all have answered or none has for `answer_s`, which suits a fleet of any size."""
        wait, patience_s = _Wait(awaited), self._state.fleet.dispatch.answer_s
        self._waits.append(wait)
        try:
            for count, ((home, _, _), message) in enumerate(messages.items(), 1):
                self._send(home, name, message)
                if count % SEND_BATCH == 0:  # the link's outbox is finite
                    await self._link.flush()
            wait.heard_s = time.monotonic()
            last_s = wait.heard_s + LONGEST_WAIT * patience_s
            while wait.open and (left_s := min(wait.heard_s + patience_s, last_s) - time.monotonic()) > 0:
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(wait.done.wait(), left_s)
        finally:
            self._waits.remove(wait)

    def _send(self, home: str, name: str, message: Payload, *, asked: bool = True) -> None:
        if home in self._state.homes:
            text = message.model_dump_json(exclude_none=True)
            if asked:
                self._state.homes[home].expect_answer(len(text))
            self._link.publish(topic(home, name), text)


def _message(contract: Contract, leg: Leg) -> Call | Cancel:
    if leg.cancelled_at is not None:
        return Cancel(id=leg.id)
    return Call(
        id=leg.id,
        kind=leg.kind,
        start=leg.start,
        end=leg.end,
        power_kw=leg.asked_kw,
        penalty_per_kwh=contract.order.penalty_per_kwh,
        peak_kw=contract.peaks_kw.get(leg.home) if leg is contract.legs[leg.home][0] else None,
    )
