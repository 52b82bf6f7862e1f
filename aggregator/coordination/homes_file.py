"""A table of homes, one a row, as first-order models of a day. `docs/coordination.md` lists the columns."""

import difflib
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from aggregator.coordination.model import Homes
from drivers.errors import InputError
from drivers.files.numbers import is_missing
from drivers.files.table import Table
from drivers.files.units import convert, parse_unit, words
from drivers.localtime import parse_clock
from drivers.series import Array

_ROOM_C = (0.0, 45.0)
RANGES = {
    "power_kw": (0.05, 200.0),
    "cop": (0.5, 8.0),
    "heat_loss_w_k": (5.0, 10_000.0),
    "time_constant_h": (0.5, 1000.0),
    "gains_kw": (0.0, 20.0),
    "start_c": (-20.0, 45.0),
    **{f"{period}{bound}_c": _ROOM_C for period in ("", "sleep_", "away_") for bound in ("low", "high")},
}
COLUMNS = ("id", *RANGES, "sleep_from", "sleep_to", "away_from", "away_to")


@dataclass(frozen=True, slots=True)
class Day:
    """For each step: the wall clock at its end, in minutes since midnight, and its outdoor temperature."""

    step_h: float
    end_minutes: Array
    outdoor_c: Array


def read_homes(table: Table, day: Day) -> tuple[list[str], Homes]:
    """The homes' ids and their model. The heat and the weather are constant within a step."""
    columns = _Columns(table)
    ids = columns.ids()
    power_kw, loss_kw_k = columns.numbers("power_kw"), columns.numbers("heat_loss_w_k") / 1000
    retention = np.exp(-day.step_h / columns.numbers("time_constant_h"))
    lift_k = (1 - retention) * power_kw * columns.numbers("cop", 1.0) / loss_kw_k
    unheated_c = day.outdoor_c + (columns.numbers("gains_kw", 0.0) / loss_kw_k)[:, None]

    usual_c = columns.band("", None, None)
    low_c, high_c = (np.repeat(bound_c[:, None], len(day.outdoor_c), axis=1) for bound_c in usual_c)
    away = columns.period("away", day.end_minutes)
    for prefix, within in (("sleep_", columns.period("sleep", day.end_minutes)), ("away_", away)):
        for bound_c, own_c in zip((low_c, high_c), columns.band(prefix, *usual_c), strict=True):
            np.copyto(bound_c, own_c[:, None], where=within)
    start_c = columns.numbers("start_c", (low_c[:, 0] + high_c[:, 0]) / 2)
    drift_k = (1 - retention)[:, None] * unheated_c
    return ids, Homes(power_kw, retention, lift_k, start_c, drift_k, low_c, high_c, ~away)


def _key(name: str) -> str:
    return words(name).replace(" ", "_")


def _key_and_unit(name: str) -> tuple[str, str]:
    """In "Power (kW)" the bracket is part of the column's name; in "power_kw [W]" it is a unit besides."""
    parts = re.fullmatch(r"(.*?)\s*[(\[](.*)[)\]]", name)
    return (_key(parts[1]), parts[2]) if parts and _key(parts[1]) in COLUMNS else (_key(name), "")


class _Columns:
    """Checked columns. Others are passed over, unless they look like a slip for one that is absent."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._count = len(table)
        if not self._count:
            raise InputError(f"{table.origin}: has no homes below its header")
        keys, self._units = zip(*map(_key_and_unit, table.names), strict=True)
        self._index = {key: index for index, key in enumerate(keys) if key in COLUMNS}
        absent = [name for name in COLUMNS if name not in self._index]
        for key, name in zip(keys, table.names, strict=True):
            if key in COLUMNS and keys.count(key) > 1:
                raise InputError(f"{table.origin}: there are two columns {key!r}")
            if key not in COLUMNS and (meant := difflib.get_close_matches(key, absent, 1, 0.8)):
                raise InputError(f"{table.origin}: unknown column {name!r}; did you mean {meant[0]!r}?")

    def ids(self) -> list[str]:
        ids = list(self._table.texts(self._find("id")))
        first_rows: dict[str, int] = {}
        for row, home in enumerate(ids):
            if not home or first_rows.setdefault(home, row) != row:
                cause = f"{home!r} is given twice" if home else "is empty"
                raise InputError(f"{self._table.where(row)}: id {cause}")
        return ids

    def numbers(self, name: str, default: float | Array | None = None) -> Array:
        """Without a `default`, the column and each of its cells are required."""
        if default is not None and name not in self._index:
            return np.full(self._count, default)
        values = self._in_unit(name)
        if default is not None:
            values = np.where(np.isnan(values), default, values)
        self._refuse(np.isnan(values), lambda _: f"{name} is missing")
        least, most = RANGES[name]
        self._refuse(
            (values < least) | (values > most),
            lambda row: f"{name} is {values[row]:g}, and must be from {least:g} to {most:g}",
        )
        return np.array(values)

    def band(self, prefix: str, usual_low_c: Array | None, usual_high_c: Array | None) -> tuple[Array, Array]:
        low_c, high_c = (
            self.numbers(f"{prefix}low_c", usual_low_c),
            self.numbers(f"{prefix}high_c", usual_high_c),
        )
        self._refuse(
            low_c >= high_c,
            lambda row: f"{prefix}low_c ({low_c[row]:g}) is not below {prefix}high_c ({high_c[row]:g})",
        )
        return low_c, high_c

    def period(self, name: str, minutes: Array) -> NDArray[np.bool_]:
        """[home, step]. A period that ends before its start runs past midnight."""
        if not {f"{name}_from", f"{name}_to"} & self._index.keys():
            if bounds := {f"{name}_low_c", f"{name}_high_c"} & self._index.keys():
                raise InputError(f"{self._table.origin}: {min(bounds)} needs {name}_from and {name}_to")
            return np.zeros((self._count, len(minutes)), np.bool_)
        start, end = self._clock(f"{name}_from"), self._clock(f"{name}_to")
        self._refuse(
            np.isnan(start) != np.isnan(end), lambda _: f"give both {name}_from and {name}_to, or neither"
        )
        after, before = minutes >= start[:, None], minutes < end[:, None]
        return np.where((end < start)[:, None], after | before, after & before)

    def _in_unit(self, name: str) -> Array:
        """A unit typed beside the numbers, as in "3000 W", is converted to the one in the column's name."""
        index = self._find(name)
        values, typed = self._table.numbers(index), self._table.unit_text(index) or self._units[index]
        if not _key(typed) or name.endswith("_" + _key(typed)):
            return values
        try:
            return convert(values, parse_unit(typed) or typed, parse_unit(name.rpartition("_")[2]) or name)
        except ValueError:
            raise InputError(f"{self._table.origin}: {name} cannot be given in {typed}") from None

    def _clock(self, name: str) -> Array:
        texts = self._table.texts(self._find(name))
        minutes: dict[str, float] = {}
        for row, text in enumerate(texts):
            try:
                if text not in minutes:
                    minutes[text] = np.nan if is_missing(text) else parse_clock(text)
            except ValueError as error:
                raise InputError(f"{self._table.where(row)}: {name}: {error}") from None
        return np.array([minutes[text] for text in texts])

    def _find(self, name: str) -> int:
        if name not in self._index:
            raise InputError(f"{self._table.origin}: no column {name!r} among {', '.join(self._table.names)}")
        return self._index[name]

    def _refuse(self, bad: NDArray[np.bool_], cause: Callable[[int], str]) -> None:
        if bad.any():
            row = int(bad.argmax())
            raise InputError(f"{self._table.where(row)}: {cause(row)}")
