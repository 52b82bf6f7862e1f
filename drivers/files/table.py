"""A table from any file that holds one: CSV in its many dialects, a workbook or JSON."""

import difflib
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from drivers.errors import InputError
from drivers.files.hints import NO_HINTS, Hints
from drivers.files.layout import find_layout
from drivers.files.numbers import is_missing, parse_number
from drivers.files.records import is_json, json_layout, parse_json
from drivers.files.rows import Row, read_content, split_rows
from drivers.files.units import parse_unit, unit_in, words
from drivers.series import Array

Column = str | int
"""A column's name, or its position from 0."""


@dataclass(frozen=True, slots=True)
class Table:
    origin: str
    names: list[str]
    rows: list[Row]
    preamble: list[list[str]]
    """The title and other rows above the header."""
    hints: Hints
    usual_decimal: str = ""
    """The decimal mark that the format implies, if any."""
    row_word: str = "line"

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, row: int) -> str:
        return f"{self.origin}, {self.row_word} {self.rows[row][0]}"

    def quote(self, row: int, column: int) -> str:
        """The start of a message about one cell."""
        return f"{self.where(row)}, column {self.names[column]!r}: {self.rows[row][1][column][:60]!r}"

    def find(self, column: Column) -> int:
        """By exact name, else whatever the case, punctuation and unit, else by a number from 1."""
        if isinstance(column, int):
            return column
        wanted = words(column)
        for matches in (
            lambda name: name == column,
            lambda name: words(name) == wanted,
            lambda name: words(name).replace(" ", "") == wanted.replace(" ", ""),
            lambda name: words(name.replace("[", "(").partition("(")[0]) == wanted,
        ):
            found = [index for index, name in enumerate(self.names) if matches(name)]
            if len(found) == 1:
                return found[0]
            if found:
                numbers = " or ".join(str(index + 1) for index in found)
                raise InputError(
                    f"{self.origin}: several columns are named {column!r}; give its number: {numbers}"
                )
        if column.isdecimal() and 1 <= int(column) <= len(self.names):
            return int(column) - 1
        nearest = difflib.get_close_matches(column, self.names, n=1)
        advice = f"did you mean {nearest[0]!r}?" if nearest else f"it has {self.listing()}"
        raise InputError(f"{self.origin}: has no column {column!r}; {advice}")

    def listing(self, columns: Iterable[int] = ()) -> str:
        """The names of these columns, or of all."""
        names = [self.names[column] for column in columns] or self.names
        return ", ".join(repr(name[:80]) for name in names[:30])

    def texts(self, column: Column) -> list[str]:
        index = self.find(column)
        return [cells[index] for _, cells in self.rows]

    def sample(self, column: int, count: int = 20) -> list[str]:
        """Some cells that are not empty, from all over the column."""
        for stride in (max(1, len(self.rows) // count), 1):
            cells = (cells[column] for _, cells in self.rows[::stride])
            if found := [cell for cell in cells if not is_missing(cell)]:
                return found[:: max(1, len(found) // count)]
        return []

    def is_numeric(self, column: int) -> bool:
        sample = self.sample(column)
        return 2 * sum(parse_number(cell) is not None for cell in sample) > len(sample)

    def numbers(self, column: Column) -> Array:
        """In the file's order; NaN where a value is missing."""
        index = self.find(column)
        values = np.full(len(self.rows), np.nan)
        doubts, proven, units = [], set(), set()
        for row, (_, cells) in enumerate(self.rows):
            if (number := parse_number(cells[index])) is None:
                if not is_missing(cells[index]):
                    raise InputError(f"{self.quote(row, index)} is not a number")
                continue
            values[row] = number.value
            proven.add(number.decimal)
            if number.doubtful:
                doubts.append((row, number.doubtful))
            if number.unit:
                units.add(words(number.unit))
                if len(units) > 1:
                    raise InputError(f"{self.quote(row, index)} has another unit than the cells above it")
        if doubts:
            decimal = self._decimal(proven - {""}, {mark for _, mark in doubts})
            if not decimal:
                raise InputError(
                    f"{self.quote(doubts[0][0], index)} may have a decimal mark or a mark between thousands; "
                    "give --decimal point or --decimal comma"
                )
            thousands = [row for row, mark in doubts if mark != decimal]
            values[thousands] = np.round(values[thousands] * 1000)
        return values

    def _decimal(self, proven: set[str], doubtful: set[str]) -> str:
        if self.hints.decimal and len(proven) != 1:
            return "." if self.hints.decimal == "point" else ","
        if not proven and self.usual_decimal in doubtful:
            return self.usual_decimal
        if not proven:
            cells = (cell for column in range(len(self.names)) for cell in self.sample(column, 200))
            proven = {number.decimal for cell in cells if (number := parse_number(cell))} - {""}
        return proven.pop() if len(proven) == 1 else ""

    def unit_text(self, column: Column) -> str:
        """The unit typed beside the column's numbers, if any."""
        numbers = map(parse_number, self.sample(self.find(column)))
        return next((number.unit for number in numbers if number and number.unit), "")

    def unit(self, column: Column) -> str | None:
        """Such as "kW", "°C" or "l/s", from the cells or the column's name. `units.convert` converts it."""
        return parse_unit(self.unit_text(column)) or unit_in(self.names[self.find(column)])

    def fact(self, pattern: str) -> str | None:
        """A value from above the header: beside, below, or after a colon behind, a label that matches."""
        return _fact(self.preamble, pattern)

    def keep(self, rows: Iterable[int]) -> "Table":
        return replace(self, rows=[self.rows[row] for row in rows])


def _fact(preamble: list[list[str]], pattern: str) -> str | None:
    for row, cells in enumerate(preamble):
        for position, cell in enumerate(cells):
            label, _, value = cell.partition(":")
            if not re.fullmatch(pattern, words(label)):
                continue
            if value.strip():
                return value.strip()
            if sum(map(bool, cells)) > 2 and row + 1 < len(preamble):
                return "".join(preamble[row + 1][position : position + 1]) or None
            return "".join(cells[position + 1 : position + 2]) or None
    return None


def read_table(path: Path, hints: Hints = NO_HINTS) -> Table:
    return parse_table(read_content(path), str(path), hints)


def parse_table(content: str | list[Row], origin: str, hints: Hints = NO_HINTS) -> Table:
    if isinstance(content, str) and is_json(content):
        return json_table(parse_json(content, origin), origin, hints)
    if isinstance(content, str) and content.lstrip().startswith("<"):
        raise InputError(f"{origin}: is a web page or XML, not a table; download the data itself")
    rows, separator = split_rows(content, origin) if isinstance(content, str) else (content, "")
    layout = find_layout(rows, origin)
    return Table(origin, layout.names, layout.body, layout.preamble, hints, "." if separator == "," else "")


def json_table(document: object, origin: str, hints: Hints = NO_HINTS) -> Table:
    layout = json_layout(document, origin)
    return Table(origin, layout.names, layout.body, layout.preamble, hints, ".", "record")
