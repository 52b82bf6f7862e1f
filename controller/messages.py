"""The MQTT messages between a home and the outside. `docs/mqtt.md` describes them."""

from datetime import datetime
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from drivers.errors import InputError
from drivers.series import DAY, iso
from drivers.settings import describe

ROOT = "hearthflex/v1"
LARGEST_MESSAGE_BYTES = 2_000_000
MOST_SLOTS = 10_000
LONGEST_CALL_S = DAY
_EARLIEST, _LATEST = 0.0, 7_258_118_400.0  # 1970 to 2200


def topic(site_id: str, name: str) -> str:
    return f"{ROOT}/{site_id}/{name}"


def _seconds(value: Any, info: ValidationInfo) -> Any:
    """On the wire a time is ISO 8601 with an offset; in Python it may also be given as seconds."""
    if isinstance(value, int | float) and info.mode == "python":
        return value
    try:
        moment = value if isinstance(value, datetime) else datetime.fromisoformat(value)
    except (TypeError, ValueError):
        raise ValueError("is not an ISO 8601 time, such as 2026-01-15T17:00:00+01:00") from None
    if moment.tzinfo is None:
        raise ValueError("has no UTC offset")
    if not _EARLIEST <= moment.timestamp() <= _LATEST:
        raise ValueError("is not between the years 1970 and 2200")
    return moment.timestamp()


Time = Annotated[float, BeforeValidator(_seconds), PlainSerializer(iso, when_used="json")]
Id = Annotated[str, Field(min_length=1, max_length=128)]
Power = Annotated[float, Field(ge=-1e5, le=1e5, strict=True)]
Magnitude = Annotated[float, Field(ge=0, le=1e5, strict=True)]
Price = Annotated[float, Field(ge=-1e4, le=1e4, strict=True)]
CallKind = Literal["reduce", "increase", "limit"]
Status = Literal["accepted", "partial", "declined", "invalid", "cancelled"]


class Payload(BaseModel):
    model_config = ConfigDict(frozen=True, extra="ignore", allow_inf_nan=False, defer_build=True)


class Span(Payload):
    start: Time
    end: Time

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.end <= self.start:
            raise ValueError("end is not after start")
        return self


class PricedSpan(Span):
    import_per_kwh: Price
    export_per_kwh: Price = 0.0


class Prices(Payload):
    slots: Annotated[tuple[PricedSpan, ...], Field(max_length=MOST_SLOTS)]


class WeatherValues(Payload):
    time: Time
    temperature_c: Annotated[float, Field(ge=-70, le=65, strict=True)]
    ghi_w_m2: Annotated[float, Field(ge=-50, le=1600, strict=True)] = 0.0


class Weather(Payload):
    points: Annotated[tuple[WeatherValues, ...], Field(max_length=MOST_SLOTS)]


class PowerSlot(Span):
    power_kw: Power


class Call(Span):
    """`peak_kw`, where given, replaces the baseline's peak as the cap before and after the call."""

    id: Id
    kind: CallKind
    power_kw: Magnitude
    penalty_per_kwh: Annotated[float, Field(ge=0, le=1e6, strict=True)] = 0.0
    peak_kw: Magnitude | None = None

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if self.end - self.start > LONGEST_CALL_S:
            raise ValueError("the call is longer than 24 h")
        if self.power_kw == 0 and self.kind != "limit":
            raise ValueError("power_kw must be above 0")
        return self


class Cancel(Payload):
    id: Id
    kind: Literal["cancel"] = "cancel"


class Reply(Payload):
    """For a `limit`, `committed_kw` is the cap that the home can hold: above the one asked when partial."""

    id: Id | None
    status: Status
    committed_kw: Magnitude = 0.0
    baseline: Annotated[tuple[PowerSlot, ...], Field(max_length=MOST_SLOTS)] = ()
    reason: str = ""


class ReportSlot(Span):
    """`power_kw` is the meter's mean, or None where it was silent: nothing then counts as delivered."""

    baseline_kw: Power
    power_kw: Power | None
    committed_kw: Magnitude
    delivered_kw: Power


class Report(Payload):
    """`delivered_kwh` nets surplus against deficit; `shortfall_kwh` sums the slots' deficits alone."""

    id: Id
    committed_kwh: float
    delivered_kwh: float
    shortfall_kwh: float = 0.0
    penalty: float = 0.0
    slots: Annotated[tuple[ReportSlot, ...], Field(max_length=MOST_SLOTS)]


class Range(Payload):
    """Both are magnitudes. Up: the home can draw less. Down: it can draw more."""

    up_kw: Magnitude
    down_kw: Magnitude


class Hold(Range):
    minutes: int


class FlexibilityForecast(Range):
    time: Time
    holds: tuple[Hold, ...] = ()


class Rank(Payload):
    """How far the room is from its comfort bounds; sent only by homes that agree to it."""

    above_low_k: float
    below_high_k: float


class Flexibility(Range):
    time: Time
    forecast: Annotated[tuple[FlexibilityForecast, ...], Field(max_length=MOST_SLOTS)] = ()
    devices: dict[str, Range] = Field(default_factory=dict)
    rank: Rank | None = None


class SteeringSlot(Span):
    price_per_kwh: Price = 0.0
    target_kw: Power = 0.0


class Steering(Payload):
    """On `dr/steer`: asks for the home's grid power if each hour of a slot cost it, on top of its tariff,

        price_per_kwh * grid_kw + weight / 2 * (grid_kw - target_kw)^2.

    With `apply` the home also plans by that cost until the last slot ends, or until the next one applies.
    """

    id: Id
    round: Annotated[int, Field(ge=0)] = 0
    slots: Annotated[tuple[SteeringSlot, ...], Field(max_length=600)]
    weight: Annotated[float, Field(ge=0, le=1e4)] = 0.0
    apply: bool = False


class Profile(Payload):
    """On `dr/profile`: the answer to a `Steering`, on its slots. Empty when the home cannot plan."""

    id: Id
    round: int
    slots: Annotated[tuple[PowerSlot, ...], Field(max_length=600)]


class MeterSlot(PowerSlot):
    """On `meter`: the mean grid power of each 5 minutes, as they end."""


class GridLimit(Payload):
    """On `grid/limit`: the grid operator's cap on the controllable devices. None lifts it."""

    power_kw: Magnitude | None
    end: Time | None = None


Parsed = TypeVar("Parsed", bound=BaseModel)


def parse(model: type[Parsed], payload: bytes) -> Parsed:
    if len(payload) > LARGEST_MESSAGE_BYTES:
        raise InputError(f"the message has {len(payload)} bytes; the limit is {LARGEST_MESSAGE_BYTES}")
    try:
        return model.model_validate_json(payload.removeprefix(b"\xef\xbb\xbf"))
    except ValidationError as error:
        raise InputError(describe(error)) from error
