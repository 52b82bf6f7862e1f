"""A table whose rows have times: sorted, in UTC, each time once."""

from dataclasses import dataclass
from datetime import UTC, tzinfo
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.files.hints import NO_HINTS, Hints
from drivers.files.numbers import is_missing
from drivers.files.reshape import reshaped
from drivers.files.stamps import Stamps, is_start, read_stamps
from drivers.files.table import Column, Table, read_table
from drivers.files.units import convert
from drivers.files.zones import place, shown_zone, stated_zone
from drivers.series import DAY, HOUR, MINUTE, Array, iso

Rows = NDArray[np.intp]
_RUN = 4  # this many equal steps in a row are a resolution of their own, and not gaps


@dataclass(frozen=True, slots=True)
class Log:
    table: Table
    times: Array
    """UTC seconds, ascending, each once. Where the log is not `dated`, seconds from its own start."""
    step_s: float
    """The usual time between rows."""
    zone: tzinfo
    dated: bool
    notes: list[str]
    """What was assumed, each with the option that changes it."""
    stamps: Stamps
    rows: Rows
    """The table's rows in the order of time."""
    slots: Rows
    """For each of `rows`, its position in `times`."""

    def value_columns(self) -> list[int]:
        """The columns that hold numbers other than the time."""
        others = (each for each in range(len(self.table.names)) if each not in self.stamps.columns)
        return [column for column in others if self.table.is_numeric(column)]

    def values(self, column: Column, unit: str | None = None) -> Array:
        """One for each time, NaN where missing; in `unit`, if the column states a unit of its own."""
        index = self.table.find(column)
        numbers = self.table.numbers(index)[self.rows]
        known = ~np.isnan(numbers)
        values = np.full(len(self.times), np.nan)
        values[self.slots[known]] = numbers[known]
        if (clashes := known & (values[self.slots] != numbers)).any():
            raise self._clash(int(np.argmax(clashes)), index)
        if unit and (stated := self.table.unit(index)):
            try:
                return convert(values, stated, unit)
            except ValueError as error:
                raise InputError(
                    f"{self.table.origin}, column {self.table.names[index]!r}: {error}"
                ) from None
        return values

    def where(self, position: int) -> str:
        return self.table.where(int(self.rows[np.searchsorted(self.slots, position)]))

    def periods(self) -> tuple[Array, Array]:
        """The start and end of the time that each row is for. A gap stays a gap."""
        at_end = (
            self.stamps.length_s is None
            and (self.table.hints.stamps or ("end" if self.stamps.at_end else "")) == "end"
        )
        if at_end:
            return self.times - _lengths(np.diff(self.times)[::-1], self.step_s)[::-1], self.times
        self._refuse_likely_ends()
        gaps = np.diff(self.times)
        lengths = _lengths(gaps, self.step_s)
        if self.stamps.length_s is not None:
            given = np.zeros(len(self.times))
            given[self.slots] = np.nan_to_num(self.stamps.length_s[self.rows])
            # 00:59 and 00:59:59 end the hour; across a clock change the wall clock overstates the length.
            given = np.where(given % (5 * MINUTE) >= 4 * MINUTE, np.ceil(given / 300) * 300, given)
            usable = (given > 0) & (given <= np.append(gaps, np.inf))
            lengths = np.where(usable, given, lengths)
        return self.times, self.times + lengths

    def _refuse_likely_ends(self) -> None:
        """Rows from 00:15 to 00:00 are more likely whole days by their ends than a span cut so."""
        first, last = self.stamps.wall[self.rows[[0, -1]]] % DAY
        name = self.table.names[self.stamps.columns[0]] if self.stamps.columns else "start"
        is_said = self.table.hints.stamps or self.stamps.length_s is not None or is_start(name)
        if self.dated and not is_said and (first, last) == (self.step_s, 0):
            raise InputError(
                f"{self.where(0)}: the times run from one step after midnight to midnight, as if each ended "
                "its period; give --stamps end or --stamps start"
            )

    def _clash(self, position: int, column: int) -> InputError:
        same = self.rows[self.slots == self.slots[position]]
        when = iso(self.times[self.slots[position]]) if self.dated else "the same time"
        return InputError(
            f"{self.table.quote(int(self.rows[position]), column)} differs from {self.table.row_word} "
            f"{self.table.rows[same[-1]][0]}, which is also for {when}; "
            "if the clocks went back then, give the --timezone that they follow"
        )


def _lengths(gaps: Array, step_s: float) -> Array:
    """For one row more than there are gaps: the resolution in force, which may change along the file."""
    lengths = np.empty(len(gaps) + 1)
    edges = [0, *(np.flatnonzero(np.diff(gaps)) + 1).tolist(), len(gaps)] if len(gaps) else []
    runs = [
        (first, last, last - first >= _RUN and gaps[first] <= max(HOUR, step_s))
        for first, last in pairwise(edges)
    ]
    current = next((gaps[first] for first, _, is_resolution in runs if is_resolution), step_s)
    for first, last, is_resolution in runs:
        is_usual = gaps[first] == step_s and (last - first > 1 or step_s % current)
        if is_resolution or is_usual or gaps[first] < current:
            current = gaps[first]
        lengths[first:last] = current
    lengths[-1] = current
    return lengths


def read_log(path: Path, hints: Hints = NO_HINTS) -> Log:
    """Times in no stated, shown or hinted zone are taken as UTC, which suits whatever needs no calendar."""
    return as_log(read_table(path, hints), otherwise=UTC)


def as_log(table: Table, *, customary: tzinfo | None = None, otherwise: tzinfo | None = None) -> Log:
    """The zone is the first of: the file's own word, the publisher's `customary` one, the hint, the one whose
    clock changes the times show, and `otherwise`."""
    table = reshaped(table)
    stamps = read_stamps(table)
    rows = np.flatnonzero(~np.isnan(stamps.wall))
    steps = np.diff(stamps.wall[rows])
    if (steps < 0).sum() > (steps > 0).sum():
        rows = rows[::-1]
    times = stamps.wall[rows] - np.nan_to_num(stamps.offset_s[rows])
    naive = np.isnan(stamps.offset_s[rows])
    notes = list(stamps.notes)
    zone = stated_zone(table, stamps.columns) or customary
    if stamps.dated and naive.any():
        hint = table.hints.zone
        # "CET" may mean +01:00 all year, and "GMT" British time: the hint holds where it fits better.
        if hint and (zone is None or _misfits(stamps.wall[rows], hint) < _misfits(stamps.wall[rows], zone)):
            zone = hint
            notes.append(f"the times are read as {zone} (--timezone)")
        zone = zone or _unstated_zone(table, stamps, rows, otherwise, notes)
        times[naive] = _in_utc(table, stamps, rows, zone)[naive]
    if stamps.elapsed_s is not None:
        times += stamps.elapsed_s[rows]
    rows, times = rows[~np.isnan(times)], np.round(times[~np.isnan(times)], 3)
    if not len(rows):
        raise InputError(f"{table.origin}: has no rows of data")
    order = np.argsort(times, kind="stable")
    unique, slots = np.unique(times[order], return_inverse=True)
    return Log(
        table,
        unique,
        _usual_step(unique),
        zone or table.hints.zone or UTC,
        stamps.dated,
        notes,
        stamps,
        rows[order],
        slots,
    )


def _usual_step(times: Array) -> float:
    steps, counts = np.unique(np.diff(times), return_counts=True)
    if not len(steps) or (counts.max() == 1 and HOUR < steps[0] < DAY):  # gaps, for all that is known
        return HOUR
    return float(steps[np.argmax(counts)] if counts.max() * 4 > len(times) else np.median(np.diff(times)))


def _misfits(wall: Array, zone: tzinfo) -> bool:
    """Whether the times go through an hour that the zone skips, or repeat one that it does not."""
    placed = place(wall, zone)
    return bool(placed.skipped.any()) or len(np.unique(placed.times)) < len(wall)


def _unstated_zone(
    table: Table, stamps: Stamps, rows: Rows, otherwise: tzinfo | None, notes: list[str]
) -> tzinfo:
    # An export may hold an empty row for the hour that never was.
    filled = np.array([row for row in rows.tolist() if any(_contents(table, stamps, row))], np.intp)
    if zone := shown_zone(stamps.wall[filled]):
        notes.append(f"the times follow the clock changes of {zone}, and are read so (--timezone)")
        return zone
    if otherwise is None:
        row = int(rows[0])
        start = table.quote(row, stamps.columns[0]) if stamps.columns else f"{table.where(row)}: the time"
        raise InputError(f"{start} is in no stated time zone; give --timezone, such as Europe/Berlin or UTC")
    notes.append(f"the times are in no stated zone, and are read as {otherwise} (--timezone)")
    return otherwise


def _contents(table: Table, stamps: Stamps, row: int) -> list[str]:
    cells = enumerate(table.rows[row][1])
    return [
        cell
        for column, cell in cells
        if column not in stamps.columns and not is_missing(cell) and any(map(str.isdigit, cell[:3]))
    ]


def _in_utc(table: Table, stamps: Stamps, rows: Rows, zone: tzinfo) -> Array:
    """NaN for the rows that only pad the hour that the clocks skip."""
    wall = stamps.wall[rows]
    placed = place(wall, zone)
    if stamps.at_end or table.hints.stamps == "end":
        # Some meters end the last period before a clock change by the old clock.
        just_before = place(wall - 1, zone)
        if (
            len(np.unique(just_before.times)) >= len(np.unique(placed.times))
            and not just_before.skipped.any()
        ):
            return just_before.times + 1
    if placed.repeated.any() and (np.diff(wall) < 0).mean() > 0.2 and len(wall) > 20:
        row = int(rows[np.argmax(placed.repeated)])
        raise InputError(
            f"{table.where(row)}: the clocks show this time twice, and the rows are in no order that tells "
            "which is which; export the file sorted by time, or in UTC"
        )
    real = np.flatnonzero(~placed.skipped)
    for position in np.flatnonzero(placed.skipped).tolist():
        row, after = int(rows[position]), int(np.searchsorted(real, position))
        contents = _contents(table, stamps, row)
        beside = [_contents(table, stamps, int(rows[each])) for each in real[max(after - 1, 0) : after + 1]]
        if contents and contents not in beside and not stamps.even_days:
            raise InputError(
                f"{table.quote(row, stamps.columns[0])} is a time that the clocks of {zone} skip; "
                "if the file keeps one offset all year, give it, such as --timezone UTC or --timezone UTC+1"
            )
    return np.where(placed.skipped, np.nan, placed.times)
