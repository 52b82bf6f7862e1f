"""What the service shows of itself. Delivered power is positive in the direction of its call."""

from typing import Literal

from aggregator.service.settings import Strategy
from controller.messages import Payload, Time

Kind = Literal["reduce", "increase"]
Presence = Literal["online", "offline", "silent", "muted", "unseen"]
CallState = Literal["dispatching", "waiting", "running", "ended", "settled"]
Outcome = Literal["accepted", "partial", "declined", "cancelled"]


class HomeStatus(Payload):
    id: str
    presence: Presence
    up_kw: float
    down_kw: float
    power_kw: float | None
    refused_messages: int
    last_fault: str


class SlotStatus(Payload):
    """Means over the slot. `delivered_kw` is None until it ends, and leaves out what is `unmetered_kw`."""

    start: Time
    end: Time
    target_kw: float
    held_kw: float
    delivered_kw: float | None
    unmetered_kw: float


class PowerPoint(Payload):
    """The homes that gave a forecast, together: before, during and after the call."""

    start: Time
    end: Time
    forecast_kw: float
    metered_kw: float | None


class Account(Payload):
    """A home's settlement. It is credited in each slot from nothing up to its commitment."""

    home: str
    committed_kwh: float
    delivered_kwh: float
    credited_kwh: float
    unmetered_kwh: float
    payment: float
    penalty: float
    source: Literal["meter", "report", "none"]


class Metrics(Payload):
    """The ten but for NETR, which needs gas meters; None while the data is lacking."""

    ppr: float | None = None
    coincidence_factor: float | None = None
    cmr: float | None = None
    epr: float | None = None
    tecr: float | None = None
    idp: float | None = None
    add: float | None = None
    apc: float | None = None
    pocv: float | None = None


class CallStatus(Payload):
    id: str
    kind: Kind
    strategy: Strategy
    start: Time
    end: Time
    state: CallState
    outcome: Outcome | None
    requested_kw: float
    committed_kw: float
    committed_kwh: float
    delivered_kwh: float
    delivered_share: float | None
    """Of the slots that have ended, each counted up to its target."""
    homes_asked: int
    homes_holding: int
    redispatches: int
    rounds: int
    peak_cap_kw: float | None
    planned_peak_kw: float | None = None
    """Before and after the call, as the homes last agreed. It passes the cap where that gave way."""
    slots: tuple[SlotStatus, ...]
    power: tuple[PowerPoint, ...]
    metrics: Metrics
    accounts: tuple[Account, ...] = ()


class FleetStatus(Payload):
    """`homes` and each call's `accounts` are filled only on request. The newest call comes first."""

    id: str
    time: Time | None
    connected: bool
    presence: dict[Presence, int]
    up_kw: float
    down_kw: float
    power_kw: float | None
    refused_messages: int
    calls: tuple[CallStatus, ...]
    homes: tuple[HomeStatus, ...] = ()
