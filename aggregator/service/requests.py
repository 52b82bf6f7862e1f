"""The messages between the service and its operator, or the rig that gives it the time."""

import math
import secrets
from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import ConfigDict, Field, ValidationError, model_validator

from aggregator.service.settings import ReleaseMinutes, Strategy
from aggregator.service.slots import slot_end
from aggregator.service.status import CallStatus, FleetStatus, Kind
from controller.messages import LONGEST_CALL_S, Payload, Span, Time
from controller.site.file import Name
from drivers.errors import InputError
from drivers.series import DAY, MINUTE
from drivers.settings import describe

FURTHEST_CALL_S = 2 * DAY


def fleet_topic(fleet_id: str, name: str) -> str:
    return f"hearthflex/fleet/v1/{fleet_id}/{name}"


class Order(Span):
    """A call on the whole fleet. What is left out comes from the fleet file."""

    model_config = ConfigDict(extra="forbid")

    id: Name
    kind: Kind = "reduce"
    power_kw: Annotated[float, Field(ge=0.001, le=1e7)]
    penalty_per_kwh: Annotated[float, Field(gt=0, le=1e6)] = 1.0
    payment_per_kwh: Annotated[float, Field(ge=0, le=1e6)] = 0.0
    strategy: Strategy | None = None
    peak_kw: Annotated[float, Field(ge=0, le=1e8)] | None = None
    release_minutes: ReleaseMinutes | None = None

    @model_validator(mode="after")
    def _check_length(self) -> Self:
        if self.end - self.start > LONGEST_CALL_S:
            raise ValueError("the call is longer than 24 h")
        return self

    @property
    def sign(self) -> float:
        """Times baseline less meter, it gives what was delivered."""
        return 1.0 if self.kind == "reduce" else -1.0


def draft_order(
    terms: Mapping[str, object], now: float, start: str | None, notice_minutes: float | None, minutes: float
) -> Order:
    """An order from the operator's options. Terms that are None take their defaults."""
    if not 1 <= minutes <= LONGEST_CALL_S / MINUTE:
        raise InputError(f"minutes: {minutes:g} is not between 1 and 1440")
    if notice_minutes is not None and not notice_minutes * MINUTE <= FURTHEST_CALL_S:
        raise InputError("notice: it is not within 48 h")
    try:
        if start is not None:
            begins = _Start.model_validate({"start": start}).start
        else:
            begins = (
                math.floor(now) if notice_minutes == 0 else slot_end(now + (notice_minutes or 0.1) * MINUTE)
            )
        given = {key: value for key, value in terms.items() if value is not None}
        span = {"start": begins, "end": begins + minutes * MINUTE}
        return Order.model_validate({"id": f"call-{secrets.token_hex(4)}", **given, **span})
    except ValidationError as error:
        raise InputError(describe(error)) from error


class _Start(Payload):
    start: Time


class Addressed(Payload):
    token: Name


class Request(Addressed):
    """On `request`. With none of `call`, `cancel` and `show`, it asks for the fleet's status."""

    model_config = ConfigDict(extra="forbid")

    call: Order | None = None
    cancel: Name | None = None
    show: Name | None = None
    detail: bool = False


class Answer(Payload):
    """On `answer/<token>`: one of the three."""

    call: CallStatus | None = None
    fleet: FleetStatus | None = None
    error: str | None = None


class Tick(Payload):
    time: Time
