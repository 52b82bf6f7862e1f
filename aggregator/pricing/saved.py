"""Models, bids and sent prices as JSON files that name their format and its version."""

import json
import math
import os
from collections.abc import Iterable
from dataclasses import asdict
from datetime import date
from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self, TypeVar
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import AfterValidator, Field, ValidationError, model_validator

from aggregator.pricing.baseline import Baseline
from aggregator.pricing.dynamics import MOST_LEAK, MOST_LOSS, WAVES, Response
from aggregator.pricing.lookahead import LookAhead
from aggregator.pricing.market import Day
from aggregator.pricing.model import FlexibilityModel, Scale
from aggregator.pricing.orders import Bid, FlexiOrder, LimitOrder
from aggregator.pricing.splines import ORDER
from aggregator.pricing.store import MOST_DRAIN, RELUCTANCES, Store
from controller.messages import Time
from drivers.errors import InputError
from drivers.files.text import read_text
from drivers.series import HOUR, Array
from drivers.settings import Settings, describe

VERSION = 1


def _require_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"unknown time zone {name!r}") from None
    return name


Timezone = Annotated[str, AfterValidator(_require_zone)]
StepMinutes = Literal[15, 30, 60]
Share = Annotated[float, Field(ge=0, le=1)]
Number = Annotated[float, Field(ge=-1e12, le=1e12)]
Weight = Annotated[float, Field(ge=-1, le=1)]
Waves = Annotated[tuple[Weight, ...], Field(min_length=WAVES, max_length=WAVES)]
Hourly = Annotated[tuple[Number, ...], Field(min_length=24, max_length=24)]


class Document(Settings):
    FORMAT: ClassVar[str]


class SavedStore(Settings):
    capacity_h: Annotated[float, Field(ge=0.01, le=1e4)]
    loss: Annotated[float, Field(ge=0, le=MOST_LOSS)]
    leak: Annotated[float, Field(ge=0, le=MOST_LEAK)]
    drain: Annotated[float, Field(ge=-MOST_DRAIN, le=MOST_DRAIN)]
    reluctance: Annotated[float, Field(ge=RELUCTANCES[0], le=RELUCTANCES[1])]
    down: Share
    up: Share


class SavedModel(Document):
    FORMAT = "hearthflex flexibility model"

    step_minutes: StepMinutes
    timezone: Timezone
    price_per_kwh: tuple[Number, Number]
    demand_kw: tuple[Number, Number]
    workday_kw: Hourly
    weekend_kw: Hourly
    share_per_k: Annotated[float, Field(ge=-1, le=1)]
    reference_c: Annotated[float, Field(ge=-70, le=65)]
    gamma: Annotated[float, Field(gt=0, le=1)]
    least_spread: Annotated[float, Field(ge=0, le=10)]
    capacity_h: Annotated[float, Field(ge=0.01, le=1e4)]
    flexible_share: Share
    eagerness: Annotated[float, Field(gt=0, le=100)]
    alpha: tuple[Number, Number, Number, Number]
    beta: tuple[Share, ...]
    knots: tuple[Share, ...]
    sigma_x: Annotated[float, Field(ge=0, le=100)]
    sigma_y: Annotated[float, Field(ge=0, le=100)]
    loss: Annotated[float, Field(ge=0, le=MOST_LOSS)]
    leak: Annotated[float, Field(ge=0, le=MOST_LEAK)]
    swing: Waves
    habit: Waves
    store: SavedStore
    store_share: Share

    @model_validator(mode="after")
    def _check_curves(self) -> Self:
        for name, (low, high) in {"price_per_kwh": self.price_per_kwh, "demand_kw": self.demand_kw}.items():
            if low >= high:
                raise ValueError(f"{name}: must be the lowest value and then a higher one")
        if (np.diff([0.0, *self.knots, 1.0]) <= 0).any():
            raise ValueError("knots: must rise, from above 0 to below 1")
        if len(self.beta) != len(self.knots) + ORDER or not math.isclose(sum(self.beta), 1, abs_tol=1e-3):
            raise ValueError(f"beta: must be {len(self.knots) + ORDER} values that sum to 1")
        if abs(self.alpha[0]) > 0.5 + 1e-6 or max(map(abs, self.alpha)) > 1 + 1e-3:
            raise ValueError("alpha: the first must be within -0.5 and 0.5, and the others within -1 and 1")
        if not math.isclose(sum(self.alpha[1:]), 1, abs_tol=1e-3):
            raise ValueError("alpha: the last three must sum to 1")
        return self


class SavedOrder(Settings):
    start: Time
    end: Time
    hours: Annotated[float, Field(gt=0, le=25)]
    power_kw: Annotated[Number, Field(ge=0)]


class SavedLimitOrder(Settings):
    start: Time
    limit_per_kwh: Number
    power_kw: Annotated[Number, Field(ge=0)]


class SavedBid(Document):
    FORMAT = "hearthflex bid"

    day: Annotated[date, Field(ge=date(1971, 1, 1), le=date(2100, 12, 31))]
    timezone: Timezone
    step_minutes: StepMinutes
    premium: Share
    fee_per_kwh: Annotated[float, Field(ge=0, le=100)]
    fixed_kw: tuple[Number, ...]
    orders: tuple[SavedOrder, ...]
    limit_orders: tuple[SavedLimitOrder, ...] = ()

    @classmethod
    def of(cls, day: Day, bid: Bid, premium: float, fee_per_kwh: float) -> "SavedBid":
        orders = [
            SavedOrder(
                start=day.start + order.first * day.step_s,
                end=day.start + order.end * day.step_s,
                hours=order.count * day.step_s / HOUR,
                power_kw=order.power_kw,
            )
            for order in bid.orders
        ]
        limit_orders = [
            SavedLimitOrder(
                start=day.start + order.slot * day.step_s,
                limit_per_kwh=order.limit_per_kwh,
                power_kw=order.power_kw,
            )
            for order in bid.limit_orders
        ]
        fields = {"day": day.date, "timezone": day.zone.key, "step_minutes": round(day.step_s / 60)}
        terms = {"premium": premium, "fee_per_kwh": fee_per_kwh}
        parts = {"fixed_kw": bid.fixed_kw.tolist(), "orders": orders, "limit_orders": limit_orders}
        return cls.model_validate(fields | terms | parts)


class SentPrices(Document):
    FORMAT = "hearthflex sent prices"

    start: Time
    step_minutes: StepMinutes
    prices_per_kwh: Annotated[tuple[Number, ...], Field(min_length=1)]


Saved = TypeVar("Saved", bound=Document)


def save_model(path: Path, model: FlexibilityModel) -> None:
    fields = asdict(model.response) | asdict(model.baseline) | asdict(model.look_ahead)
    del fields["outdoor"]
    fields["store"], fields["store_share"] = asdict(model.store), model.store_share
    fields["step_minutes"] = round(60 * fields.pop("step_h"))
    fields["price_per_kwh"] = model.price.low, model.price.high
    fields["demand_kw"] = model.demand_kw.low, model.demand_kw.high
    save(path, SavedModel.model_validate(fields))


def load_model(path: Path) -> FlexibilityModel:
    saved = load(path, SavedModel)
    return FlexibilityModel(
        Response(**{name: getattr(saved, name) for name in Response.__dataclass_fields__}),
        LookAhead(saved.gamma, saved.step_minutes / 60, saved.least_spread),
        Baseline(saved.timezone, saved.workday_kw, saved.weekend_kw, saved.share_per_k, saved.reference_c),
        Scale(*saved.price_per_kwh),
        Scale(*saved.demand_kw),
        Store(**saved.store.model_dump()),
        saved.store_share,
    )


def load_bid(path: Path) -> tuple[Day, Bid, SavedBid]:
    saved = load(path, SavedBid)
    day = Day(saved.day, ZoneInfo(saved.timezone), saved.step_minutes * 60.0)
    if len(saved.fixed_kw) != day.count:
        raise InputError(
            f"{path}: fixed_kw: has {len(saved.fixed_kw)} values, and {day.date} has {day.count}"
        )
    orders = []
    for number, order in enumerate(saved.orders):
        slots: Array = (
            np.array([order.start - day.start, order.end - day.start, order.hours * HOUR]) / day.step_s
        )
        first, end, count = (round(value) for value in slots.tolist())
        if np.abs(slots - slots.round()).max() > 1e-6 or not 0 <= first < first + count <= end <= day.count:
            raise InputError(
                f"{path}: orders.{number}: start, end and hours must be whole steps of {saved.step_minutes} "
                f"minutes, with the hours inside the interval and the interval inside {day.date}"
            )
        orders.append(FlexiOrder(first, end, count, order.power_kw))
    limit_orders = []
    for number, each in enumerate(saved.limit_orders):
        slot = (each.start - day.start) / day.step_s
        if abs(slot - round(slot)) > 1e-6 or not 0 <= round(slot) < day.count:
            raise InputError(
                f"{path}: limit_orders.{number}: start must be that of a step of {saved.step_minutes} "
                f"minutes on {day.date}"
            )
        limit_orders.append(LimitOrder(round(slot), each.limit_per_kwh, each.power_kw))
    return day, Bid(np.array(saved.fixed_kw), tuple(orders), tuple(limit_orders)), saved


def save(path: Path, document: Document) -> None:
    head = {"format": document.FORMAT, "version": VERSION}
    write_whole(path, json.dumps(head | document.model_dump(mode="json"), indent=1) + "\n")


def load(path: Path, kind: type[Saved]) -> Saved:
    try:
        fields = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from error
    if not isinstance(fields, dict) or fields.pop("format", None) != kind.FORMAT:
        raise InputError(f'{path}: format: is not "{kind.FORMAT}"')
    if (version := fields.pop("version", None)) != VERSION:
        raise InputError(f"{path}: version: is {version}, and this release reads version {VERSION}")
    try:
        return kind.model_validate_json(json.dumps(fields))
    except ValidationError as error:
        raise InputError(f"{path}: {describe(error)}") from error


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Before the work, which may take long or change what a fleet does."""
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"{path}: must name a file in a folder that exists")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise InputError(f"{path}: cannot be written; name another place")
        if path.resolve() in taken:
            raise InputError(f"{path}: is also an input or another output; name another file")
        taken.add(path.resolve())


def write_whole(path: Path, content: str | bytes) -> None:
    """The file holds either what it held before or all of `content`."""
    data = content.encode() if isinstance(content, str) else content
    partial = path.parent / f"{path.name}.partial"
    try:
        if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
            path.write_bytes(data)
            return
        partial.write_bytes(data)
        os.replace(partial, path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error
