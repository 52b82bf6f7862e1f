"""JSON as users save it, and the table inside it."""

import json
import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from drivers.errors import InputError
from drivers.files.layout import Layout

_DEEPEST = 12


def is_json(text: str) -> bool:
    return re.match(r'\s*(//.*\s+)*(\{\s*["}]|\[\s*[\[{\]])', text) is not None


def parse_json(text: str, origin: str) -> Any:
    """Values that follow each other, one a line or not, come as a list."""
    text = re.sub(r"(?m)^[ \t]*//.*|,(?=[ \t]*\n\s*[\]}])", "", text)  # comments, and a last comma
    values, position = [], 0
    try:
        while start := re.compile(r"\S").search(text, position):
            value, position = json.JSONDecoder().raw_decode(text, start.start())
            values.append(value)
    except json.JSONDecodeError as error:
        raise InputError(f"{origin}, line {error.lineno}: not valid JSON: {error.msg}") from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{origin}: not valid JSON: nested too deeply, or a number is too long") from error
    return values[0] if len(values) == 1 else values


def objects_in(document: Any, depth: int = 0) -> Iterator[dict[str, Any]]:
    """Every object in the document, outer ones first."""
    if isinstance(document, dict):
        yield document
    if isinstance(document, dict | list) and depth < _DEEPEST:
        for value in document.values() if isinstance(document, dict) else document:
            yield from objects_in(value, depth + 1)


def json_layout(document: Any, origin: str) -> Layout:
    """The largest table in the document: a list of records, or lists side by side."""
    tables = list(_tables({"": document}, [], 0))
    if not tables:
        raise InputError(f"{origin}: holds no list of records")
    largest = max(tables, key=lambda table: len(table.body) * len(table.names))
    # Lists of the same records, such as today's and tomorrow's, are one table.
    parts = [table for table in tables if table.names == largest.names and table.preamble == largest.preamble]
    rows = [cells for table in parts for _, cells in table.body]
    return Layout(largest.preamble, largest.names, list(enumerate(rows, 1)))


def _tables(holder: dict[str, Any], outer: list[list[str]], depth: int) -> Iterator[Layout]:
    if depth > _DEEPEST:
        return
    facts = outer + [[key, _cell(value)] for key, value in holder.items() if _is_scalar(value)]
    columns = {
        key: value for key, value in holder.items() if isinstance(value, list) and all(map(_is_scalar, value))
    }
    longest = max(map(len, columns.values()), default=0)
    columns = {key: value for key, value in columns.items() if len(value) == longest > 0}
    if len(columns) > 1:
        rows = [list(map(_cell, cells)) for cells in zip(*columns.values(), strict=True)]
        yield Layout(facts, list(columns), list(enumerate(rows, 1)))
    for key, value in holder.items():
        if isinstance(value, dict):
            units = holder.get(f"{key}_units")
            if isinstance(units, dict):
                value = {
                    f"{name} [{units[name]}]" if name in units else name: each for name, each in value.items()
                }
            yield from _tables(value, facts, depth + 1)
        elif isinstance(value, list) and value and all(map(_is_pair, value)):
            rows = [list(map(_cell, pair)) for pair in value]
            yield Layout(facts, ["time", key or "value"], list(enumerate(rows, 1)))
        elif isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
            records = [dict(_flatten(item, "", 0)) for item in value]
            names = sorted({name for record in records for name in record})
            if len(names) > 1:
                rows = [[record.get(name, "") for name in names] for record in records]
                yield Layout(facts, names, list(enumerate(rows, 1)))
            for item in value[:10]:
                yield from _tables(item, facts, depth + 1)


def _flatten(record: dict[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, str]]:
    for key, value in record.items():
        if _is_scalar(value):
            yield prefix + key, _cell(value)
        elif isinstance(value, dict) and depth < 3:
            yield from _flatten(value, f"{prefix}{key}.", depth + 1)


def _is_pair(value: Any) -> bool:
    return isinstance(value, list) and len(value) == 2 and all(map(_is_scalar, value))


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return format(Decimal(repr(value)), "f")
    return "" if value is None else str(value).strip()
