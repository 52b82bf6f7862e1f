"""The one place where a user's file becomes text."""

import codecs
import io
import re
from pathlib import Path

from drivers.errors import InputError

LARGEST_BYTES = 200_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp932", "gbk", "cp949", "cp950"]
_WESTERN = "cp1252"
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls); save it as .xlsx or CSV",
    b"%PDF": "a PDF document; download the data as CSV",
}


def read_text(path: Path) -> str:
    return decode(read_bytes(path), str(path))


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return read_limited(file, str(path))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error


def read_limited(file: io.BufferedIOBase, origin: str) -> bytes:
    data = bytearray()
    while chunk := file.read(1 << 20):
        data += chunk
        if len(data) > LARGEST_BYTES:
            raise InputError(
                f"{origin}: holds more than {LARGEST_BYTES // 10**6} MB; cut it to the period needed"
            )
    return bytes(data)


def decode(data: bytes, origin: str) -> str:
    """By the byte-order mark, else as UTF-8, else by a Windows code page. Lines end in a bare line feed."""
    for signature, kind in _NOT_TEXT.items():
        if data.startswith(signature):
            raise InputError(f"{origin}: is {kind}")
    try:
        text = _decode(data)
    except UnicodeError:
        raise InputError(f"{origin}: is not text in a known encoding; save it as UTF-8") from None
    if len(re.findall("[\x01-\x08\x0e-\x19]", text[:2000])) > 10:
        raise InputError(f"{origin}: is not a text file")
    # Joined files carry a mark at each seam; NUL and Ctrl-Z are padding from loggers and DOS.
    text = re.sub("[\ufeff\x00\x1a]", "", text).replace("\r\n", "\n").replace("\r", "\n")
    if fence := re.match(r"\s*```\w*(?=\n)", text):  # copied from a page of Markdown
        return text[fence.end() :].rstrip().removesuffix("```")
    return text


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark) and encoding != "utf-8-sig":
            return data.decode(encoding)
    head = data[:400]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[0::2])):
        if high_bytes.count(0) > 0.6 * len(high_bytes) > 0:
            return data.decode(encoding)
    text = data.decode("utf-8", "surrogateescape")
    strays = _STRAY_BYTES.findall(text)
    if any(len(run) >= 4 for run in strays):  # whole words outside ASCII: not a Latin script
        from charset_normalizer import from_bytes

        if match := from_bytes(data, cp_isolation=_OTHER_SCRIPTS).best():
            return str(match)
    return _STRAY_BYTES.sub(
        lambda run: run[0].encode("utf-8", "surrogateescape").decode(_WESTERN, "replace"), text
    )
