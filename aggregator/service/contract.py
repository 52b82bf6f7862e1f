"""One call on the fleet as the service keeps it: the order, each home's part, and what was metered."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from aggregator.service.offers import Offer
from aggregator.service.requests import Order
from aggregator.service.settings import Strategy
from aggregator.service.slots import SLOT_S, slot_end, slot_start
from controller.messages import CallKind, Status
from drivers.series import HOUR, Array

LONGEST_LEAD_S = 3 * HOUR
"""How long before a call the homes' power is followed and steered."""
BLOCK_S = 900.0


@dataclass(slots=True)
class Leg:
    """One call to one home. Its arrays lie on the contract's `call_edges`."""

    id: str
    number: int
    """Counts up over all contracts: a leg's baseline includes the home's legs of a lower number."""
    home: str
    purpose: Literal["share", "release"]
    kind: CallKind
    start: float
    end: float
    asked_kw: float
    sent: float
    status: Status | None = None
    committed_kw: float = 0.0
    baseline_kw: Array | None = None
    cancelled_at: float | None = None
    cancel_heard: bool = False
    reported_kw: Array | None = None
    reported_kwh: float | None = None
    reminded: float | None = None

    @property
    def unanswered(self) -> bool:
        return self.status is None if self.cancelled_at is None else not self.cancel_heard

    @property
    def refused(self) -> bool:
        """In whole or in part, or by silence."""
        return self.committed_kw < self.asked_kw - 1e-3 or self.status == "cancelled"

    @property
    def held_until(self) -> float:
        return self.end if self.cancelled_at is None else max(self.start, min(self.end, self.cancelled_at))

    @property
    def holds(self) -> bool:
        return self.purpose == "share" and self.committed_kw > 0 and self.cancelled_at is None


@dataclass(slots=True)
class Progress:
    """The figures of a contract that change as it runs."""

    committed_kw: float | None = None
    cancelled_at: float | None = None
    fleet_size: int = 0
    steered: bool = False
    released: bool = False
    redispatches: int = 0
    rounds: int = 0
    peak_cap_kw: float | None = None
    planned_peak_kw: float | None = None
    offered_kw: float = 0.0
    """What the homes offered for the call's span as it arrived."""
    discomfort_k: dict[str, list[float]] = field(default_factory=dict)
    """For each home that shares its rank: before the call, and the worst since it began."""


@dataclass(eq=False)
class Contract:
    """A home's forecast and meter lie on `edges`, which reach from before the call to after it."""

    order: Order
    strategy: Strategy
    received: float
    release_s: float
    recovery_s: float
    progress: Progress = field(default_factory=Progress)
    legs: dict[str, list[Leg]] = field(default_factory=dict)
    forecasts_kw: dict[str, Array] = field(default_factory=dict)
    peaks_kw: dict[str, float] = field(default_factory=dict)
    meters_kw: dict[str, Array] = field(default_factory=dict)

    @property
    def start(self) -> float:
        return max(self.order.start, self.received)

    @property
    def end(self) -> float:
        cancelled_at = self.progress.cancelled_at
        return self.order.end if cancelled_at is None else max(self.start, min(self.order.end, cancelled_at))

    @property
    def steering_id(self) -> str:
        """A home remembers ids, so they hold the time of arrival: an id may recur once its call is pruned."""
        return f"{self.order.id}.{int(self.received):x}"

    @cached_property
    def edges(self) -> Array:
        first = slot_start(max(self.received, self.start - LONGEST_LEAD_S))
        return np.arange(first, slot_end(self.order.end + self.recovery_s) + 1, SLOT_S)

    @cached_property
    def during(self) -> slice:
        bounds = self.edges.searchsorted([slot_start(self.start), slot_end(self.order.end)])
        return slice(int(bounds[0]), int(bounds[1]))

    @cached_property
    def call_edges(self) -> Array:
        return self.edges[self.during.start : self.during.stop + 1]

    @cached_property
    def block_edges(self) -> Array:
        """The slots of steering: quarter hours, cut where the call starts and ends."""
        quarters = self.edges[self.edges % BLOCK_S == 0]
        return np.union1d(quarters, np.append(self.edges[[0, -1]], self.call_edges[[0, -1]]))

    @cached_property
    def slots_per_block(self) -> list[int]:
        return [round(seconds / SLOT_S) for seconds in np.diff(self.block_edges)]

    def all_legs(self) -> Iterator[Leg]:
        return (leg for legs in self.legs.values() for leg in legs)

    def held_kw(self, home: str) -> float:
        return sum(leg.committed_kw for leg in self.legs.get(home, ()) if leg.holds)

    def overlaps(self, other: "Contract") -> bool:
        return other is not self and max(self.start, other.start) < min(self.end, other.end)

    def note_comfort(self, home: str, before: Offer, offer: Offer) -> bool:
        """True when `offer` is news of the home's comfort in the call or the recovery."""
        now_k, known = offer.discomfort_k, self.progress.discomfort_k.get(home)
        if now_k is None or not self.start < offer.time <= self.edges[-1] or (known and now_k <= known[1]):
            return False
        self.progress.discomfort_k[home] = [known[0] if known else before.discomfort_k or 0.0, now_k]
        return True

    def meter(self, home: str, start: float, power_kw: float) -> bool:
        """False when the slot lies outside the contract or is known: a reading is never rewritten."""
        slot = round((start - self.edges[0]) / SLOT_S)
        if not 0 <= slot < len(self.edges) - 1:
            return False
        if home not in self.meters_kw:
            self.meters_kw[home] = np.full(len(self.edges) - 1, np.nan)
        known = not np.isnan(self.meters_kw[home][slot])
        if not known:
            self.meters_kw[home][slot] = power_kw
        return not known
