"""An aggregator that calls at random, and holds the home to every promise."""

import random

from controller.messages import Call, CallKind, Reply, Report, parse, topic
from drivers.mqtt.link import Message
from drivers.series import DAY, MINUTE
from simulators.virtual.home import VirtualHome

KINDS: tuple[CallKind, ...] = ("reduce", "reduce", "increase", "limit")


class Caller:
    """Build it before `virtual` runs."""

    def __init__(self, virtual: VirtualHome, per_day: float, seed: int) -> None:
        self.calls: dict[str, Call] = {}
        self.promises: dict[str, Reply] = {}
        self.reports: dict[str, Report] = {}
        self.repeats = 0
        self._virtual, self._per_day, self._random = virtual, per_day, random.Random(seed)
        self._changed: set[str] = set()
        self._unanswered: set[str] = set()
        virtual.link.subscribe(topic(virtual.site.site.id, "dr/reply"), self._hear_reply)
        virtual.link.subscribe(topic(virtual.site.site.id, "dr/report"), self._hear_report)

    def maybe_call(self, time: float, step_s: float, until: float) -> bool:
        """True when it has sent one. Every call ends before `until`."""
        draw = self._random
        if draw.random() >= self._per_day * step_s / DAY:
            return False
        start = time + draw.choice((5, 15, 60, 120)) * MINUTE
        end = start + draw.choice((30, 60, 120)) * MINUTE
        kind, power_kw = draw.choice(KINDS), draw.choice((0.3, 1.0, 2.0))
        if end > until:
            return False
        call = Call(id=f"call-{len(self.calls)}", kind=kind, start=start, end=end, power_kw=power_kw)
        self.calls[call.id] = call
        self._virtual.publish("dr/call", call.model_dump_json())
        return True

    def ask_again(self) -> None:
        self._unanswered = set(self.promises)
        for id_ in self.promises:
            self._virtual.publish("dr/call", self.calls[id_].model_dump_json())

    def lost(self) -> list[str]:
        """Call `ask_again` first, and let the gateway answer a tick after the last call's end."""
        causes = dict.fromkeys(self._unanswered, "it is no longer answered")
        for id_, reply in self.promises.items():
            if id_ in self._changed:
                causes[id_] = "its reply changed"
            elif id_ not in self.reports:
                causes[id_] = "it was never reported"
            elif any(
                slot.baseline_kw != promised.power_kw
                for slot in self.reports[id_].slots
                for promised in reply.baseline
                if promised.start <= slot.start < promised.end
            ):
                causes[id_] = "it was reported against another baseline"
        return [f"{id_}: {cause}" for id_, cause in causes.items()]

    def _hear_reply(self, message: Message) -> None:
        reply = parse(Reply, message.payload)
        if reply.id in self.promises:
            self.repeats += 1
            self._unanswered.discard(reply.id)
            if reply != self.promises[reply.id]:
                self._changed.add(reply.id)
        elif reply.id and reply.status in ("accepted", "partial"):
            self.promises[reply.id] = reply

    def _hear_report(self, message: Message) -> None:
        report = parse(Report, message.payload)
        self.reports[report.id] = report
