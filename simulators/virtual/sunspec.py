"""The chain of models that a virtual SunSpec device shows."""

import struct
from collections.abc import Iterable

from drivers.profiles.format import Point
from drivers.sunspec.chain import BASES, END, MARKER, Model
from drivers.sunspec.models import COMMON, MPPT, TYPES, Field, layout, parse_reference

MODULES = ("MPPT 1", "MPPT 2", "StCha 3", "StDisCha 4")
_FLOAT_TWINS = {103: 113, 203: 213}
_FLOAT_NAN = [0x7FC0, 0]


def build_chain(points: Iterable[Point], title: str, *, floats: bool) -> tuple[list[Model], dict[int, int]]:
    """The first model that each point names, and their registers with nothing implemented."""
    numbers = {parse_reference(point.sunspec[0])[0][0] for point in points if point.sunspec}
    words, models = list(MARKER), []
    for number in [COMMON, *sorted(_FLOAT_TWINS.get(n, n) if floats else n for n in numbers - {COMMON})]:
        found = layout(number)
        assert found is not None
        texts = {"Mn": "Hearthflex", "Md": title, "SN": "virtual"}
        body = [word for name, field in found.fixed.items() for word in _blank(field, texts.get(name, ""))]
        modules = MODULES if number == MPPT else ()
        for module in modules:
            body += [word for field in found.module.values() for word in _blank(field, module)]
        if modules:
            body[found.fixed["N"].offset] = len(modules)
        body[:2] = number, len(body) - 2
        start = BASES[0] + len(words)
        models.append(Model(number, start, start + len(body), modules))
        words += body
    return models, dict(enumerate([*words, END, 0], BASES[0]))


def _blank(field: Field, text: str) -> list[int]:
    data = bytes(2 * field.size)
    if field.type == "string":
        data = text.encode()[: len(data)].ljust(len(data), b"\0")
    elif field.type == "float32":
        return _FLOAT_NAN
    elif field.type in TYPES and TYPES[field.type][1]:
        data = TYPES[field.type][1][0].to_bytes(len(data))
    return list(struct.unpack(f">{field.size}H", data))
