"""From a file to rows of cells: archives, workbooks and separators."""

import csv
import gzip
import io
import re
import zipfile
import zlib
from pathlib import Path

from drivers.errors import InputError
from drivers.files.dates import looks_dated, parse_clock, parse_stamp, split_range
from drivers.files.numbers import parse_number
from drivers.files.text import LARGEST_BYTES, decode, read_bytes, read_limited
from drivers.files.workbook import sheets

Row = tuple[int, list[str]]
"""The number of a line, and its cells."""

_SPACES = " "
_SAMPLE_LINES = 60


def read_content(path: Path) -> str | list[Row]:
    """The text of a file, packed or not, or the rows of a workbook's largest sheet."""
    data, origin = read_bytes(path), str(path)
    try:
        if data.startswith(b"\x1f\x8b"):
            data = read_limited(gzip.GzipFile(fileobj=io.BytesIO(data)), origin)
        elif data.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            if sum(member.file_size for member in archive.infolist()) > LARGEST_BYTES:
                raise InputError(f"{path}: unpacks to more than {LARGEST_BYTES // 10**6} MB")
            if "xl/workbook.xml" in archive.namelist():
                return max(sheets(archive, origin), key=len, default=[])
            data = archive.read(_only_member(archive, origin))
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError) as error:
        raise InputError(f"{path}: cannot be unpacked: {error}") from error
    text = decode(data, origin)
    if not text.strip():
        raise InputError(f"{path}: is empty")
    return text


def _only_member(archive: zipfile.ZipFile, origin: str) -> str:
    names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
    if "content.xml" in names:
        raise InputError(f"{origin}: is an OpenDocument file; save it as .xlsx or CSV")
    names = [name for name in names if name.lower().endswith(".epw")] or names
    if len(names) != 1:
        raise InputError(f"{origin}: holds {len(names)} files; unpack it and name one of them")
    return names[0]


def split_rows(text: str, origin: str) -> tuple[list[Row], str]:
    """The rows that hold anything, and the separator."""
    lines = text.split("\n")
    if stated := re.fullmatch(r'(?i)"?sep=(.)"?\s*', lines[0]):
        lines[0] = ""
    separator = stated[1] if stated else _find_separator(lines)
    try:
        return _split(lines, separator), separator
    except csv.Error as error:
        raise InputError(f"{origin}: is no table: {error}; is a quote left open?") from error


def _split(lines: list[str], separator: str) -> list[Row]:
    if separator == _SPACES:  # a time of day stays with its date, and a unit with its name
        gap = re.compile(r"\s+(?![\s(\[]|\d\d?:\d\d|[AP]M\b)")
        return [(number, gap.split(line.strip())) for number, line in enumerate(lines, 1) if line.strip()]
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows = ((reader.line_num, [cell.strip() for cell in cells]) for cells in reader)
    return [(number, cells) for number, cells in rows if any(cells)]


def is_value(cell: str) -> bool:
    return parse_number(cell) is not None or looks_dated(cell)


def _is_whole_value(cell: str) -> bool:
    start, end = split_range(cell)
    return bool(
        parse_number(cell) or (parse_stamp(start) and (not end or parse_stamp(end) or parse_clock(end)))
    )


def _find_separator(lines: list[str]) -> str:
    lines = [line for line in lines if line.strip()]
    middle = max(0, (len(lines) - _SAMPLE_LINES) // 2)
    sample = lines[middle : middle + _SAMPLE_LINES]
    if all(re.fullmatch(r"\s*-?\d+(,\d+)?\s*", line) for line in sample[1:]) and "," not in lines[0]:
        return ";"  # one column, with decimal commas
    counts = {}
    for separator in ("\t", ";", "|", ",", _SPACES):
        try:
            rows = _split(sample, separator)
        except csv.Error:
            continue
        counts[separator] = sum(len(cells) > 1 and any(map(_is_whole_value, cells)) for _, cells in rows)
    # Commas and spaces also stand inside cells, so the other separators go first.
    most = max(counts.values(), default=0)
    return next((each for each, count in counts.items() if count > 0.5 * most), ",")
