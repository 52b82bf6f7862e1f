"""Tables that are not laid out as one row for each time and one column for each quantity."""

import re
from dataclasses import replace

from drivers.files.dates import looks_dated, parse_clock, split_range
from drivers.files.numbers import is_missing
from drivers.files.table import Table
from drivers.files.units import words

_FEWEST_PERIODS = 23


def reshaped(table: Table) -> Table:
    return _by_entity(_by_period(table))


def _by_period(table: Table) -> Table:
    """From a row for each day with a column for each hour, as exchanges and grid operators write it."""
    labels = {column: label for column, name in enumerate(table.names) if (label := _period(name))}
    others = [column for column in range(len(table.names)) if column not in labels]
    dates = [column for column in others if any(map(looks_dated, table.sample(column)))]
    if len(labels) < _FEWEST_PERIODS or not dates:
        return table
    if any(label[-1] in "ab" for label in labels.values()):  # EPEX's doubled hour: 3A and 3B
        labels = {column: f"{int(label.rstrip('ab')) - 1}:00" for column, label in labels.items()}
    elif labels[max(labels)] in ("00:00", "0:00"):
        labels[max(labels)] = "24:00"
    kept = [dates[0], *(column for column in others if column not in dates and not table.is_numeric(column))]
    rows = [
        (line, [*(cells[each] for each in kept), label, cells[column]])
        for line, cells in table.rows
        for column, label in labels.items()
        if not is_missing(cells[column]) or label in ("0", "1", "24")  # these show how the hours are counted
        if not (label == "24" and "25" in labels.values() and is_missing(cells[column]))
    ]
    return replace(table, names=[*(table.names[each] for each in kept), "hour", "value"], rows=rows)


def _period(name: str) -> str | None:
    if ":" in name and parse_clock(split_range(name)[0]):
        return name
    number = re.fullmatch(r"(?:hour|stunde|h|he|hh|period)? ?0?(\d{1,3}) ?([ab]?)", words(name))
    return number[1] + number[2] if number else None


def _by_entity(table: Table) -> Table:
    """From Home Assistant's history, which has a row for each change of each entity."""
    names = [words(name) for name in table.names]
    if sorted(names) != ["entity id", "last changed", "state"]:
        return table
    entity, state, time = (names.index(name) for name in ("entity id", "state", "last changed"))
    entities = sorted(set(table.texts(entity)))
    rows = [
        (line, [cells[time], *(cells[state] if each == cells[entity] else "" for each in entities)])
        for line, cells in table.rows
    ]
    return replace(table, names=[table.names[time], *entities], rows=rows)
