"""The report's charts, as SVG text."""

import io
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from controller.site import Battery, Pump, WaterHeater
from drivers.localtime import wall_times
from drivers.series import DAY, HOUR, Array
from simulators.backtest.study import Backtest, Run
from simulators.plant.conditions import DAY_SLOTS, SLOT_S
from simulators.scenarios.inputs import price_arrays

NAMES = ("Own controls", "Perfect foresight", "Hearthflex")
COLOURS = ("#8a8f98", "#e69f00", "#0072b2")  # told apart under the common kinds of colour blindness
WIDTH_IN = 9.5
DETAIL_DAYS = 3
_STYLE: dict[Any, object] = {
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "#eceef1",
    "axes.axisbelow": True,
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "hearthflex",
}


def _runs(result: Backtest) -> list[tuple[str, str, Run]]:
    return list(zip(NAMES, COLOURS, (result.baseline, result.perfect, result.controller), strict=True))


def _local(zone: ZoneInfo, times: Array) -> Array:
    """Days since 1970 on the wall clock, which is how matplotlib counts dates."""
    return wall_times(zone, times) / DAY


def _date_axis(axes: Axes) -> None:
    locator = AutoDateLocator(maxticks=13)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))  # type: ignore[no-untyped-call]
    axes.margins(x=0)


def _svg(figure: Figure) -> str:
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return text.getvalue()[text.getvalue().index("<svg") :]


def _saving(result: Backtest) -> str:
    figure = Figure((WIDTH_IN, 2.8), layout="constrained")
    axes, times = figure.subplots(), result.baseline.trace.time
    every = max(len(times) // 700, 1)
    for name, colour, run in _runs(result)[1:]:
        wear = result.baseline.trace.wear - run.trace.wear
        saved = np.append(0.0, np.cumsum(result.baseline.bills - run.bills)) + wear - wear[0]
        axes.plot(_local(result.scenario.site.zone, times[::every]), saved[::every], color=colour, label=name)
    axes.set_ylabel(f"Saved so far {result.inputs.currency}")
    axes.legend(loc="upper left")
    _date_axis(axes)
    return _svg(figure)


def _typical_day(result: Backtest) -> str:
    figure = Figure((WIDTH_IN, 3.8), layout="constrained")
    power, price = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    middles = result.baseline.trace.time[:-1] + SLOT_S / 2
    hours = (wall_times(result.scenario.site.zone, middles) % DAY // HOUR).astype(int)

    def by_hour(values: Array) -> Array:
        return np.bincount(hours, values, 24) / np.maximum(np.bincount(hours, minlength=24), 1)

    for name, colour, run in _runs(result):
        grid_kw = np.diff(run.trace.import_kwh - run.trace.export_kwh) * HOUR / SLOT_S
        power.stairs(by_hour(grid_kw), baseline=None, color=colour, label=name, linewidth=1.6)
    price.stairs(by_hour(price_arrays(result.inputs.prices, middles)[0]), baseline=None, color="#333333")
    power.set_ylabel("From the grid, kW")
    figure.legend(loc="outside upper center", ncols=3)
    price.set(ylabel="Import price", xlabel="Hour of the day", xticks=range(0, 25, 3), xlim=(0, 24))
    return _svg(figure)


def dearest_days(result: Backtest) -> slice:
    """The records of the days that cost most under the own controls."""
    bills = result.baseline.bills
    length = min(DETAIL_DAYS * DAY_SLOTS, len(bills))
    first = max(
        range(0, len(bills) - length + 1, DAY_SLOTS), key=lambda at: float(bills[at : at + length].sum())
    )
    return slice(first, first + length + 1)


def _detail(result: Backtest) -> str:
    site, span = result.scenario.site, dearest_days(result)
    times = result.baseline.trace.time[span]
    days, runs = _local(site.zone, times), _runs(result)
    panels: list[tuple[str, list[Array], tuple[Array | float, Array | float] | None]] = []
    if result.baseline.trace.room_c.any():
        panels.append(
            ("Room, °C", [run.trace.room_c for *_, run in runs], site.comfort.bands(site.zone, times))
        )
    for tank in list(site.devices_of(WaterHeater).values())[:1]:
        panels.append(("Tank, °C", [run.trace.tank_c for *_, run in runs], (tank.low_c, tank.high_c)))
    if site.devices_of(Battery):
        panels.append(("Battery, %", [100 * run.trace.soc for *_, run in runs], None))
    for pump in list(site.devices_of(Pump).values())[:1]:
        panels.append(("Level, m", [run.trace.level_m for *_, run in runs], (pump.low_m, pump.high_m)))

    figure = Figure((WIDTH_IN, 3.0 + 1.7 * len(panels)), layout="constrained")
    price, grid, *rest = figure.subplots(
        2 + len(panels), sharex=True, height_ratios=[0.7, *[1.0] * (1 + len(panels))]
    )
    price.step(days, price_arrays(result.inputs.prices, times + 1)[0], where="post", color="#333333")
    price.set_ylabel("Import price")
    hourly = int(HOUR / SLOT_S)
    for name, colour, run in runs:
        net_kwh = (run.trace.import_kwh - run.trace.export_kwh)[span][::hourly]
        grid.stairs(np.diff(net_kwh), days[::hourly], baseline=None, color=colour, label=name, linewidth=1.3)
    grid.set_ylabel("From the grid, kW")
    for axes, (label, series, band) in zip(rest, panels, strict=True):
        if band:
            axes.fill_between(days, *band, step="post", color="#009e73", alpha=0.09, linewidth=0)
        for colour, values in zip(COLOURS, series, strict=True):
            axes.plot(days, values[span], color=colour)
        axes.set_ylabel(label)
    _date_axis(figure.axes[-1])
    figure.axes[-1].set_xlim(days[0], days[-1])
    figure.legend(loc="outside upper center", ncols=3)
    figure.align_ylabels()
    return _svg(figure)


def draw_charts(result: Backtest) -> list[tuple[str, str, str]]:
    """Each chart's title, caption and SVG."""
    first = result.baseline.trace.time[dearest_days(result)][0] + HOUR  # a clock change shifts the days
    day = datetime.fromtimestamp(first, result.scenario.site.zone)
    with matplotlib.rc_context(_STYLE):
        return [
            (
                "Saving over time",
                "Energy bill and battery wear against the own controls. Filling a store shows as a dip.",
                _saving(result),
            ),
            ("The average day", "Means by hour of the local day.", _typical_day(result)),
            (
                "The dearest days",
                f"From {day:%Y-%m-%d}. Grid power is by the hour; the shaded bands are the site's bounds.",
                _detail(result),
            ),
        ]
