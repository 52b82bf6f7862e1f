"""The demo's days as a picture."""

from datetime import datetime
from pathlib import Path

import numpy as np

from controller.site import Site
from drivers.errors import InputError
from drivers.series import HOUR, Array
from simulators.demo.day import Outcome
from simulators.scenarios.inputs import Inputs, price_arrays

STEERED, OWN, CALL = "#d9480f", "#7c8794", "#7048e8"


def draw(site: Site, inputs: Inputs, outcome: Outcome, path: Path) -> None:
    from matplotlib import dates
    from matplotlib.figure import Figure

    def at(times: Array) -> Array:
        return times / (24 * HOUR)  # matplotlib counts days from 1970

    figure = Figure(figsize=(11, 9), layout="constrained")
    price, grid, room, tank, battery = figure.subplots(5, sharex=True, height_ratios=[2, 3, 3, 2, 2])
    times = outcome.steered.trace.time
    middles = (times[1:] + times[:-1]) / 2
    price.stairs(
        price_arrays(inputs.prices, middles)[0], at(times), baseline=None, color="#1c7ed6", linewidth=1.5
    )
    low_c, high_c = site.comfort.bands(site.zone, times)
    room.fill_between(at(times), low_c, high_c, step="post", color="#2f9e44", alpha=0.12, linewidth=0)
    for run, colour, label in (
        (outcome.baseline, OWN, "Own controls"),
        (outcome.steered, STEERED, "Hearthflex"),
    ):
        trace = run.trace
        quarters = np.append(np.arange(times[0], times[-1], HOUR / 4), times[-1])
        net_kwh = np.interp(quarters, trace.time, trace.import_kwh - trace.export_kwh)
        grid_kw = np.diff(net_kwh) / np.diff(quarters) * HOUR
        grid.stairs(grid_kw, at(quarters), baseline=None, color=colour, label=label, linewidth=1.3)
        for axes, values in ((room, trace.room_c), (tank, trace.tank_c), (battery, 100 * trace.soc)):
            axes.plot(at(trace.time), values, color=colour, linewidth=1.3)
    if outcome.report:
        slots = outcome.report.slots
        edges = at(np.array([*(slot.start for slot in slots), slots[-1].end]))
        promised_kw = [slot.baseline_kw - slot.committed_kw for slot in slots]
        grid.stairs(
            promised_kw, edges, baseline=None, color=CALL, linestyle="--", label="Promised in the call"
        )
    labels = (
        f"Price, {inputs.currency}/kWh" if inputs.currency else "Price per kWh",
        "Grid, kW",
        "Room, °C",
        "Tank, °C",
        "Battery, %",
    )
    for axes, label in zip(figure.axes, labels, strict=True):
        axes.axvspan(
            *at(np.array([outcome.call.start, outcome.call.end])), color=CALL, alpha=0.08, linewidth=0
        )
        axes.set_ylabel(label)
        axes.grid(alpha=0.25)
        axes.margins(x=0)
        axes.spines[["top", "right"]].set_visible(False)
    grid.margins(y=0.15)
    grid.legend(loc="upper right", ncols=3, frameon=False)
    locator = dates.AutoDateLocator(tz=site.zone)  # type: ignore[no-untyped-call]
    battery.xaxis.set_major_locator(locator)
    battery.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, site.zone, show_offset=False))  # type: ignore[no-untyped-call]
    generated = f" (generated: {', '.join(inputs.generated)})" if inputs.generated else ""
    figure.suptitle(
        f"A virtual home from {datetime.fromtimestamp(inputs.start, site.zone):%d %B %Y}{generated}"
    )
    try:
        figure.savefig(path, dpi=110)
    except (OSError, ValueError) as error:
        raise InputError(f"--picture: {path} cannot be written: {error}") from error
