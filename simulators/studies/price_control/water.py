"""A district's water demand, from a utility's file of flows, volumes or meter readings."""

from pathlib import Path

import numpy as np

from drivers.errors import InputError
from drivers.files.hints import Hints
from drivers.files.load import Load
from drivers.files.log import Log, read_log
from drivers.files.units import mentions, quantity
from drivers.series import HOUR, Array, iso
from simulators.scenarios.inputs import Series

_WATER = r"water|demand|\w*flow|dma\w*|consum\w*|use|usage|\w*verbrauch"
_LEAST_HOURS = 7 * 24
_SPIKE = 5.0  # times the 95th percentile: more than any burst, and so a logger's code for a fault


def read_water_share(
    path: Path, name: str | None, start: float, end: float, hints: Hints, notes: list[str]
) -> Series:
    """The demand over its mean from `start` to `end`, since the pumps are sized for the study's days.

    Another year's demand, and that of a gap, comes from the same weekday in the nearest season.
    """
    log = read_log(path, hints)
    notes += [f"{path}: {note}" for note in log.notes]
    if not log.dated or log.step_s > HOUR:
        raise InputError(f"{path}: needs dated rows, at least one an hour")
    column = log.table.find(name) if name else _largest_district(log, notes)
    title = f"{path}: column {log.table.names[column]!r}"
    times, flows = _flows(log, column, title, notes)
    hours, slots = np.unique(times // HOUR, return_inverse=True)
    if len(hours) < _LEAST_HOURS:
        raise InputError(f"{title} has less than a week of water demand")
    hourly = np.full(round(hours[-1] - hours[0]) + 1, np.nan)
    hourly[(hours - hours[0]).astype(int)] = np.bincount(slots, flows) / np.bincount(slots)
    starts = HOUR * (hours[0] + np.arange(len(hourly)))
    mean = float(Load(starts, HOUR, hourly).over(np.arange(start, end, HOUR)).mean())
    if mean <= 0:
        raise InputError(f"{title} has no demand in the season of {iso(start)}; give another --start")
    return Load(starts, HOUR, hourly / mean).over


def _flows(log: Log, column: int, title: str, notes: list[str]) -> tuple[Array, Array]:
    """The middle of each period that has a usable value, and that value. Its unit does not count."""
    values = log.values(column)
    known = ~np.isnan(values)
    times, values = np.mean(log.periods(), axis=0)[known], values[known]
    rises = np.diff(values)
    if len(rises) and (rises < 0).mean() < 0.005 and (rises > 0).mean() > 0.3:
        notes.append(f"{title} only rises, and is read as a meter's running total")
        gaps_s = np.diff(log.times[known])
        close = gaps_s <= HOUR
        times, values = (log.times[known][1:] - gaps_s / 2)[close], (rises / gaps_s)[close]
    most = _SPIKE * np.quantile(values[values > 0], 0.95) if (values > 0).any() else 0.0
    usable = (values >= 0) & (values <= most)
    if not usable.all():
        notes.append(f"{title} has {(~usable).sum()} negative or wild values, which are taken for gaps")
    return times[usable], values[usable]


def _largest_district(log: Log, notes: list[str]) -> int:
    table, numeric = log.table, log.value_columns()
    columns = (
        [each for each in numeric if quantity(table.unit(each)) == "flow"]
        or [each for each in numeric if mentions(table.names[each], _WATER) and not table.unit(each)]
        or [each for each in numeric if len(numeric) == 1 and not table.unit(each)]
    )
    if not columns:
        raise InputError(
            f"{table.origin}: does not show which column is the water demand; "
            f"choose with --water-column: {table.listing(numeric)}"
        )

    def usual_l_s(column: int) -> float:
        flows = log.values(column, "l/s")
        return float(np.median(flows[flows >= 0])) if (flows >= 0).any() else -1.0

    largest = max(columns, key=usual_l_s)
    if len(columns) > 1:
        notes.append(
            f"{table.origin}: the largest demand, {table.names[largest]!r}, is used (--water-column)"
        )
    return largest
