"""A home's state, for people."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

from rich.console import Console
from rich.table import Table
from rich.text import Text

from controller.dashboard.overview import Overview
from controller.gateway.views import CallView, DeviceView
from hearthflex.service import printable

_READINGS = {"temperature_c": "{:.1f} °C", "soc": "{:.0%}", "level_m": "{:.2f} m", "power_kw": "{:.2f} kW"}
_SPANS = {"today": "Today", "week": "Last 7 days", "month": "Last 30 days", "ever": "Since the start"}


def print_overview(view: Overview) -> None:
    mode = {"planning": "steering", "dry_run": "a dry run", "released": f"not steering: {view.reason}"}
    print(printable(f"{view.site}{f', {_clock(view, view.time)}' if view.time else ''}: {mode[view.mode]}."))
    if view.import_per_kwh is not None:
        price = f"{view.import_per_kwh:.2f} {view.currency}".strip()
        print(printable(f"A kWh costs {price}, and earns {view.export_per_kwh:.2f} when sold."))
    if view.operator_limit_kw is not None:
        print(f"The grid operator limits the devices to {view.operator_limit_kw:g} kW.")
    for warning in view.warnings:
        print(printable(f"Warning: {warning}."))
    devices = [
        (name, _reading(device), device.health.replace("_", " "), _why(view.why[name], device.cause))
        for name, device in view.devices.items()
    ]
    _section("Devices", devices)
    _section("Wishes", _wishes(view))
    _section("Calls", (_call(view, call) for call in reversed(view.calls)))
    money = [(_SPANS[span], each) for span, each in view.savings.items() if each.hours]
    _section(
        "Money (saved against the own controls: an estimate)",
        ((span, f"bill {each.bill:.2f}", f"saved {each.saved:.2f} {view.currency}") for span, each in money),
    )
    title = "Learned" if view.learned.fitted_at else "Learned so far"
    _section(title, ((fact.device, fact.label, f"{fact.value:g} {fact.unit}") for fact in view.learned.facts))


def _section(title: str, rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=None, show_header=False)
    for row in rows:
        table.add_row(*(Text(printable(cell), overflow="fold") for cell in row))
    if table.row_count:
        Console().print(Text(f"\n{title}", style="bold"), table)


def _reading(device: DeviceView) -> str:
    return ", ".join(
        style.format(device.reading[key]) for key, style in _READINGS.items() if key in device.reading
    )


def _why(why: str, cause: str) -> str:
    return why if cause in why else f"{why} ({cause})"


def _wishes(view: Overview) -> Iterator[tuple[str, str]]:
    wishes = view.wishes
    if wishes.paused:
        yield "Control", "paused"
    if wishes.boost_until:
        yield "Hot water", "boosting"
    if wishes.away and wishes.away.end > view.time:
        yield "Away", f"{_clock(view, wishes.away.start)} to {_clock(view, wishes.away.end)}"
    if comfort := wishes.comfort:
        for each in comfort.periods:
            yield "Comfort", f"{each.low_c:g} to {each.high_c:g} °C, {each.days} {each.start}-{each.end}"
        yield "Comfort", f"{comfort.low_c:g} to {comfort.high_c:g} °C{' otherwise' * bool(comfort.periods)}"


def _call(view: Overview, call: CallView) -> tuple[str, ...]:
    delivery = f"{call.delivered_kwh:.2f} of {call.committed_kwh:.2f} kWh delivered"
    when = f"{_clock(view, call.start)}-{_clock(view, call.end)[-5:]}"
    outcome = delivery if call.committed_kwh else call.reason
    return call.id, f"{call.kind} {call.committed_kw:g} kW", when, call.status, outcome


def _clock(view: Overview, time: float) -> str:
    return f"{datetime.fromtimestamp(time, ZoneInfo(view.timezone)):%a %d %b %H:%M}"
