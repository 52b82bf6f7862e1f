import gzip
import math
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import InputError
from drivers.files.hints import Hints
from drivers.files.log import as_log, read_log
from drivers.files.prices import parse_prices
from drivers.files.table import parse_table, read_table
from drivers.files.weather import parse_weather

CLEAN = "time,Küche [°C],power_kw\n2024-01-01,20.5,1200.25\n2024-01-02,-3.5,0.5\n2024-01-03,7,2\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
HEADER, *LINES = CLEAN.splitlines(keepends=True)
SAVED = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without mark": CLEAN.encode("utf-16-le"),
    "code page": GERMAN.encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r").encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "thousands": GERMAN.replace("1200", "1.200").encode(),
    "thousands space": GERMAN.replace("1200", "1\u202f200").encode(),
    "quoted commas": "".join('"' + line.replace(";", '","') + '"\n' for line in GERMAN.splitlines()).encode(),
    "bars": CLEAN.replace(",", " | ").encode(),
    "spaces": CLEAN.replace(",", "   ").encode(),
    "sep line": f"sep=;\n{GERMAN}".encode(),
    "title": f"Export of 2024\nCreated;2024-02-01\nMeter;12345\n\n{GERMAN}".encode(),
    "comments": f"# logger 3, hall\n{CLEAN}# end\n".encode(),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n").encode(),
    "total": f"{CLEAN}Total,24,1202.75\nSource: the logger\n3 rows\n".encode(),
    "joined": "".join([HEADER, LINES[0], "\ufeff", HEADER, *LINES[1:]]).encode(),
    "second table": f"{CLEAN}\ntime,sunshine\n2024-01-01,3\n".encode(),
    "units row": "".join(["time,Küche,power_kw\n,°C,\n", *LINES]).encode(),
    "trailing separator": CLEAN.replace("\n", ",\n").encode(),
    "minus sign": CLEAN.replace("-3.5", "−3.5").encode(),
    "accountant": CLEAN.replace("-3.5", "(3.5)").encode(),
    "unit in cell": CLEAN.replace("20.5", "20.5 °C").encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_same_numbers(tmp_path, form):
    (path := tmp_path / "log.csv").write_bytes(SAVED[form])
    table = read_table(path)
    assert table.numbers("Küche").tolist() == [20.5, -3.5, 7]
    assert table.numbers("power_kw").tolist() == [1200.25, 0.5, 2]
    assert (table.unit("Küche"), table.unit("power_kw")) == ("°C", "kW")


def test_a_workbook_gives_its_largest_sheet_with_dates(tmp_path):
    def sheet(*rows):
        return f"<worksheet><sheetData>{''.join(f'<row>{row}</row>' for row in rows)}</sheetData></worksheet>"

    header = '<c r="B1" t="s"><v>0</v></c><c r="C1" t="inlineStr"><is><t>kW</t></is></c>'
    rows = [f'<c r="B2" s="1"><v>{45292 + hour / 24}</v></c><c><v>1.23{hour + 1}</v></c>' for hour in (0, 1)]
    with zipfile.ZipFile(path := tmp_path / "log.xlsx", "w") as book:
        book.writestr("xl/workbook.xml", "<workbook/>")
        book.writestr("xl/sharedStrings.xml", "<sst><si><t>Zeit</t></si></sst>")
        book.writestr("xl/styles.xml", '<s><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs></s>')
        book.writestr("xl/worksheets/sheet1.xml", sheet('<c t="s"><v>0</v></c>'))
        book.writestr("xl/worksheets/sheet2.xml", sheet(header, *rows))
    log = read_log(path)
    assert log.times.tolist() == [1704067200, 1704070800]
    assert log.values("kW").tolist() == [1.231, 1.232]


def test_a_name_in_another_script_is_found_in_its_code_page(tmp_path):
    (path := tmp_path / "log.csv").write_bytes("номер;Температура воздуха\n1;2\n3;4\n".encode("cp1251"))
    assert read_table(path).numbers("Температура воздуха").tolist() == [2, 4]


@pytest.mark.parametrize("cell", ["", "-", "NaN", "n/e", "N/A", "#DIV/0!", "unavailable"])
def test_a_missing_value_is_never_zero(cell):
    assert math.isnan(parse_table(f"a,b\n1,2\n3,{cell}\n5,6\n", "f").numbers("b")[1])


def test_a_mark_that_may_be_either_needs_the_option_or_another_number():
    text = "a;b\n1;1.234\n2;987\n"
    with pytest.raises(InputError, match=r"f, line 2, column 'b': '1.234'.*--decimal"):
        parse_table(text, "f").numbers("b")
    assert parse_table(text, "f", Hints(decimal="comma")).numbers("b")[0] == 1234
    assert parse_table(text, "f", Hints(decimal="point")).numbers("b")[0] == 1.234
    assert parse_table(text + "3,5;1\n", "f").numbers("b")[0] == 1234


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"a,b\n", "no rows of data"),
        (b"a,b\n1,2\n3,about 4\n5,6\n", "line 3, column 'b': 'about 4' is not a number"),
        (b"a,b\n1,2\n3,1e999\n5,6\n", "line 3.*not a number"),
        (b"a,b\n1,2\n3,4,5\n5,6\n", "line 3: has 3 cells"),
        (b"a,b\n1,2 kW\n3,4 W\n", "line 3.*another unit"),
        (b"a,bb\n1,2\n", "did you mean 'bb'"),
        (b"a,b,b\n1,2,3\n", "several columns.*2 or 3"),
        (b"<html>Please sign in</html>", "web page"),
        (b"\xd0\xcf\x11\xe0 ...", "old Excel"),
        (b"PK\x03\x04 cut short", "cannot be unpacked"),
        (bytes(range(256)) * 4, "not a text file"),
        (b'{"a": [1, 2], "b": [3', "line 1: not valid JSON"),
    ],
)
def test_a_bad_file_is_refused_with_place_and_cause(tmp_path, content, message):
    (path := tmp_path / "bad.csv").write_bytes(content)
    with pytest.raises(InputError, match=f"bad.csv.*{message}"):
        read_table(path).numbers("b")


@given(
    st.lists(st.integers(-(10**8), 10**8), min_size=1, max_size=8),
    st.sampled_from([".,", ",.", ", ", ".'"]),
    st.sampled_from(";\t|"),
)
def test_numbers_come_back_in_any_locale(cents, marks, separator):
    cells = [f"{each / 100:,.2f}".translate(str.maketrans(".,", marks)) for each in cents]
    text = f"id{separator}x\n" + "".join(f"{row}{separator}{cell}\n" for row, cell in enumerate(cells))
    assert parse_table(text, "f").numbers("x") == pytest.approx(np.array(cents) / 100)


PIECES = [*',;\t\n\n\n" -:.#[]{}', "2024-03-31", "02:00", "01/02/24", "1", "25", "1e308", "time", "hour", "Z"]


@given(st.lists(st.tuples(st.integers(0, 150), st.integers(0, 30), st.sampled_from(PIECES)), max_size=6))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(edits):
    text = "time_utc,price_eur_mwh,temp_c,ghi\n" + "".join(f"2024-03-31 0{h}:00,5.5,3,0\n" for h in range(4))
    for at, length, piece in edits:
        text = text[:at] + piece + text[at + length :]
    for read in (parse_prices, parse_weather, lambda text, origin: as_log(parse_table(text, origin))):
        try:
            assert read(text, "damaged.csv")
        except InputError as error:
            assert str(error).startswith("damaged.csv")
