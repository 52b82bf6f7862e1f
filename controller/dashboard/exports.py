"""Readings and calls as CSV, and the state as metrics."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence

from controller.dashboard.overview import Overview
from controller.dashboard.prometheus import Metrics
from controller.gateway.views import CallView
from controller.home import Home
from controller.sample import SAMPLE_S, Sample
from controller.site import Site
from drivers.profiles.generic import NEEDED_READINGS
from drivers.series import iso

Cell = str | float | None
_SHARED = ("room_c", "outdoor_c", "load_kw")


def csv_text(rows: Iterable[Sequence[Cell]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows([_as_text(c) if isinstance(c, str) else c for c in row] for row in rows)
    return text.getvalue()


def _as_text(cell: str) -> str:
    """A spreadsheet runs a cell that begins like a formula, and in some locales splits at semicolons."""
    parts = "".join(letter if letter.isprintable() else " " for letter in cell).split(";")
    return ";".join("'" + part if part.lstrip(' "')[:1] in set("=+-@") else part for part in parts)


def reading_header(site: Site) -> list[Cell]:
    columns = (f"{name}.{field}" for name, field in _columns(site))
    return ["start", "end", "import_per_kwh", "export_per_kwh", *_SHARED, *columns]


def reading_rows(site: Site, home: Home, samples: Iterable[Sample]) -> Iterator[list[Cell]]:
    columns = _columns(site)
    for sample in samples:
        middle = sample.time - SAMPLE_S / 2
        price = next(iter(home.prices.slots(middle, middle + 1)), None)
        values = [
            *((price.import_per_kwh, price.export_per_kwh) if price else (None, None)),
            *(getattr(sample, field) for field in _SHARED),
            *(getattr(sample.readings.get(name), field, None) for name, field in columns),
        ]
        rounded = (None if value is None else round(value, 4) for value in values)
        yield [iso(sample.time - SAMPLE_S), iso(sample.time), *rounded]


def _columns(site: Site) -> list[tuple[str, str]]:
    return [(name, field) for name, device in site.devices.items() for field in NEEDED_READINGS[device.kind]]


def calls_csv(calls: Iterable[CallView]) -> str:
    rows = (list(call.model_dump(mode="json").values()) for call in calls)
    return csv_text([list(CallView.model_fields), *rows])


def prometheus(view: Overview, broker_connected: bool) -> str:
    metrics = Metrics(site=view.site)
    add = metrics.add
    add("steering", "1 while a plan is followed.", view.mode == "planning")
    add("paused", "1 while the owner has paused control.", view.wishes.paused)
    add("broker_connected", "1 while the MQTT broker answers.", broker_connected)
    add("warnings", "How many warnings the page shows.", len(view.warnings))
    add("plans_total", "Plans made since the start.", view.plans)
    add("failed_plans_total", "Plans that no solver gave.", view.failed_plans)
    add("plan_timestamp_seconds", "When the present plan was made.", view.planned_at)
    add("grid_kw", "Grid power; positive is import.", view.grid_kw)
    add("load_kw", "The household's own use.", view.load_kw)
    add("room_c", "Room temperature.", view.room_c)
    add("operator_limit_kw", "The grid operator's limit in force.", view.operator_limit_kw)
    add("price_per_kwh", "The present price.", view.import_per_kwh, direction="import")
    add("price_per_kwh", "The present price.", view.export_per_kwh, direction="export")
    add("bill", "The energy bill since the first start.", view.savings["ever"].bill)
    add("estimated_saving", "Against the own controls, since the first start.", view.savings["ever"].saved)
    add("open_calls", "Calls that were taken and have not ended.", len(view.open_calls()))
    for name, device in view.devices.items():
        add("device_healthy", "1 while the device is ok.", device.health == "ok", device=name)
        add("device_steered", "1 while the device has a command.", device.command is not None, device=name)
        for field, value in device.reading.items():
            add(f"device_{field}", f"The device's reading {field}.", value, device=name, kind=device.kind)
    for name, counter in view.energy.items():
        for sign, energy_kwh in (("positive", counter.positive_kwh), ("negative", counter.negative_kwh)):
            add("device_energy_kwh_total", "By the sign of its power.", energy_kwh, device=name, sign=sign)
    for fact in view.learned.facts:
        add(f"learned_{fact.key}", f"{fact.label}.", fact.value, device=fact.device)
    return metrics.text()
