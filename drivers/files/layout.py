"""Where in a file's rows the title, the header, the data and the footer are."""

import re
from collections import Counter
from dataclasses import dataclass

from drivers.errors import InputError
from drivers.files.dates import looks_dated
from drivers.files.numbers import is_missing, parse_number
from drivers.files.rows import Row, is_value
from drivers.files.units import is_unit, mentions, words

_SUMMARY = "totals?|sum|summe|gesamt|totaal|totalt|i alt|average|avg|mean|mittelwert|min|max|minimum|maximum"
_SAMPLE_ROWS = 40


@dataclass(frozen=True, slots=True)
class Layout:
    preamble: list[list[str]]
    names: list[str]
    body: list[Row]


@dataclass(frozen=True, slots=True)
class _Shape:
    """Which columns hold dates and which numbers, in the middle of the file."""

    dated: list[int]
    numeric: list[int]

    def has_date(self, cells: list[str]) -> bool:
        return any(looks_dated(cell) for cell in _at(cells, self.dated))

    def fits(self, cells: list[str]) -> bool:
        if self.dated:
            numbers_fit = any(is_missing(cell) or is_value(cell) for cell in _at(cells, self.numeric))
            return self.has_date(cells) and (numbers_fit or not self.numeric)
        numbers = sum(parse_number(cell) is not None for cell in _at(cells, self.numeric))
        return numbers > self._words(cells)

    def is_header(self, cells: list[str]) -> bool:
        named = self._words(cells)
        if self.dated:
            is_wide = sum(map(bool, cells)) > bool(self.numeric) or not any(_at(cells, self.dated))
            return named > 0 and not self.has_date(cells) and is_wide
        return named > 0 and not self.fits(cells)

    def _words(self, cells: list[str]) -> int:
        typed = _at(cells, self.dated + self.numeric)
        return sum(not is_missing(cell) and not is_value(cell) for cell in typed)


def _at(cells: list[str], columns: list[int]) -> list[str]:
    return [cells[column] for column in columns if column < len(cells)]


def find_layout(rows: list[Row], origin: str) -> Layout:
    comments = [cells for _, cells in rows[:200] if _is_comment(cells)]
    data = [row for row in rows if any(row[1]) and not _is_comment(row[1])]
    shape = _find_shape(data)
    fitting = (
        start for start in range(len(data)) if all(shape.fits(cells) for _, cells in data[start : start + 3])
    )
    first = next(fitting, None)
    if first is None:
        first = next((start for start, (_, cells) in enumerate(data) if shape.fits(cells)), None)
    if first is None:
        raise InputError(f"{origin}: has no rows of data")
    head = _find_header([cells for _, cells in data[:first]], shape)
    width = max(len(cells) for _, cells in data[first : first + _SAMPLE_ROWS])
    if head is not None:
        top, names = _names([cells for _, cells in data[: head + 1]])
        first = head + 1
    elif comments and len(comments[-1]) == width > 1:
        top, names = first, [comments[-1][0].lstrip("# "), *comments[-1][1:]]
    else:
        top, names = first, [""] * width
    body = _without_footer(data[first:], shape, data[head][1] if head is not None else [])
    if not body:
        raise InputError(f"{origin}: has no rows of data")
    if not names[-1] or len(names) < width:
        names = _fit_names(names, body, origin)
    for line, cells in body:
        if any(cells[len(names) :]):
            raise _too_wide(origin, line, cells, names)
        cells += [""] * (len(names) - len(cells))
    names = [" ".join(name.split()) or f"column {position}" for position, name in enumerate(names, 1)]
    return Layout(comments + [cells for _, cells in data[:top]], names, body)


def _find_header(rows: list[list[str]], shape: _Shape) -> int | None:
    """The last row that names columns, unless it is a repeat or a spoilt row of data."""
    heads = [row for row, cells in enumerate(rows) if shape.is_header(cells)]
    if not heads:
        return None
    last = rows[heads[-1]]
    for row in heads[:-1]:
        is_rival = any(map(is_value, last)) and not any(map(is_value, rows[row]))
        if rows[row] == last or (is_rival and len(rows[row]) >= len(last)):
            return row
    return heads[-1]


def _is_comment(cells: list[str]) -> bool:
    """Not so a first column that is named "#", or that holds a spreadsheet's #N/A."""
    return (
        bool(cells) and cells[0].startswith(("#", "//")) and (len(cells) == 1 or not _is_hash_cell(cells[0]))
    )


def _is_hash_cell(cell: str) -> bool:
    return cell == "#" or (is_missing(cell) and cell.isupper())


def _find_shape(rows: list[Row]) -> _Shape:
    valued = [cells for _, cells in rows[:: max(1, len(rows) // _SAMPLE_ROWS)] if any(map(is_value, cells))]
    dates: Counter[int] = Counter()
    numbers: Counter[int] = Counter()
    filled: Counter[int] = Counter()
    for cells in valued:
        for column, cell in enumerate(cells):
            filled[column] += not is_missing(cell)
            if looks_dated(cell):
                dates[column] += 1
            elif parse_number(cell) is not None:
                numbers[column] += 1
    return _Shape(
        [column for column, count in dates.items() if count * 3 > len(valued) and count > numbers[column]],
        [column for column, count in numbers.items() if count * 2 > filled[column]],
    )


def _is_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    units = [cell for cell in filled if is_unit(cell) or cell[0] in "([" or cell == "-"]
    # Energy-Charts writes "Price (EUR/MWh)" below the name, and nothing below the time's.
    return len(units) * 2 >= len(filled) or (not cells[0] and all("(" in cell for cell in filled))


def _names(rows: list[list[str]]) -> tuple[int, list[str]]:
    """Where the header starts, and its names. A last row of units joins the names above it."""
    last = rows[-1]
    if len(rows) == 1:
        return 0, last
    above = rows[-2] + [""] * (len(last) - len(rows[-2]))
    if _is_units(last) and sum(map(bool, above)) >= max(2, sum(map(bool, last))):
        last = last + [""] * (len(above) - len(last))
        pairs = zip(above, (unit.strip("[]-") for unit in last), strict=True)
        return len(rows) - 2, [f"{name} [{unit}]" if unit else name for name, unit in pairs]
    return len(rows) - 1, last


def _without_footer(rows: list[Row], shape: _Shape, header: list[str]) -> list[Row]:
    """Drops totals and notes below the data, a second table, and headers repeated by joining files."""
    body = []
    for row in rows:
        cells = row[1]
        if header and cells[0] == header[0] and cells[0] and not any(map(is_value, cells)):
            if [words(cell) for cell in cells if cell] != [words(cell) for cell in header if cell]:
                break
        elif cells != header:
            body.append(row)
    while body:
        cells = body[-1][1]
        label = next(cell for cell in cells if cell)
        if shape.dated:
            is_data = shape.has_date(cells) or any(
                re.match(r"\d+([-/.]|$)", cell) for cell in _at(cells, shape.dated[:1])
            )
            is_data = is_data and (shape.has_date(cells) or not mentions(label, _SUMMARY))
        else:
            is_data = any(map(is_value, cells)) and not mentions(label, _SUMMARY)
        if is_data:
            break
        body.pop()
    return body


def _fit_names(names: list[str], body: list[Row], origin: str) -> list[str]:
    """Drops the nameless, empty columns that a separator at each line's end leaves."""
    while names and not names[-1] and not any(any(cells[len(names) - 1 :]) for _, cells in body):
        names = names[:-1]
    if not names:
        raise InputError(f"{origin}: has no rows of data")
    return names


def _too_wide(origin: str, line: int, cells: list[str], names: list[str]) -> InputError:
    return InputError(
        f"{origin}, line {line}: has {len(cells)} cells where the table has {len(names)} columns; "
        "if a comma is both the separator and the decimal mark, save the file with semicolons"
    )
