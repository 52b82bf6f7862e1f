"""The cells of an Excel workbook (.xlsx), as text."""

import re
import zipfile
from datetime import UTC, datetime
from xml.etree.ElementTree import Element, ParseError, fromstring

from drivers.errors import InputError

EXCEL_1970 = 25569
"""1 January 1970 as a spreadsheet counts days."""
_FROM_1904 = 1462
_BUILT_IN_TIME_FORMATS = {*range(14, 23), *range(45, 48)}
_WIDEST = 1000


def sheets(archive: zipfile.ZipFile, origin: str) -> list[list[tuple[int, list[str]]]]:
    """Each sheet's rows, with their numbers. Cells formatted as dates become ISO 8601."""
    try:
        return _sheets(archive)
    except (ParseError, LookupError, ValueError, OverflowError) as error:
        raise InputError(f"{origin}: is a damaged workbook ({error}); save it again, or as CSV") from error


def _sheets(archive: zipfile.ZipFile) -> list[list[tuple[int, list[str]]]]:
    def part(name: str) -> Element:
        return fromstring(archive.read(name)) if name in archive.namelist() else Element("absent")

    strings = [_text(item) for item in part("xl/sharedStrings.xml").iterfind("{*}si")]
    dated = _dated_styles(part("xl/styles.xml"))
    book = part("xl/workbook.xml").find("{*}workbookPr")
    zero = EXCEL_1970 - (_FROM_1904 if book is not None and book.get("date1904") in ("1", "true") else 0)

    def content(cell: Element) -> str:
        kind, value = cell.get("t", "n"), cell.findtext("{*}v") or ""
        if kind == "inlineStr":
            return "".join(map(_text, cell.iterfind("{*}is")))
        if not value or kind not in ("n", "s"):
            return value
        if kind == "s":
            return strings[int(value)]
        if int(cell.get("s", 0)) not in dated:
            return value + "0" if re.fullmatch(r"-?\d+\.\d{3}", value) else value  # never thousands
        moment = datetime.fromtimestamp(round((float(value) - zero) * 86400), UTC)
        return moment.strftime("%H:%M:%S" if float(value) <= 1 else "%Y-%m-%d %H:%M:%S")

    found = []
    for name in sorted(archive.namelist()):
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
            rows = []
            for position, row in enumerate(part(name).iterfind("{*}sheetData/{*}row"), 1):
                cells: list[str] = []
                for cell in row.iterfind("{*}c"):
                    cells += [""] * (min(_column(cell.get("r", "")), _WIDEST) - len(cells))
                    cells.append(content(cell).strip())
                rows.append((int(row.get("r", position)), cells))
            found.append(rows)
    return found


def _text(item: Element) -> str:
    return "".join(run.text or "" for run in item.findall("{*}t") + item.findall("{*}r/{*}t"))


def _dated_styles(styles: Element) -> set[int]:
    formats = set(_BUILT_IN_TIME_FORMATS)
    for entry in styles.iterfind("{*}numFmts/{*}numFmt"):
        if re.search("[dhy]", re.sub(r'"[^"]*"|\[[^]]*\]|\\.', "", entry.get("formatCode", "").lower())):
            formats.add(int(entry.attrib["numFmtId"]))
    used = styles.iterfind("{*}cellXfs/{*}xf")
    return {index for index, style in enumerate(used) if int(style.get("numFmtId", 0)) in formats}


def _column(reference: str) -> int:
    number = 0
    for letter in reference.rstrip("0123456789"):
        number = number * 26 + ord(letter) - ord("A") + 1
    return number - 1
