"""Where each point lies in a SunSpec model, from the definitions that pysunspec2 ships."""

import functools
import importlib.util
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from drivers.modbus.registers import Register
from drivers.profiles.format import Encoding
from drivers.settings import suggest

FAMILIES = {
    "inverter": (103, 102, 101, 113, 112, 111, 701),
    "meter": (203, 204, 202, 201, 213, 214, 212, 211),
}
COMMON = 1
MPPT = 160

# Each type's encoding, and the bit pattern that means "not implemented". A float's is NaN.
TYPES: dict[str, tuple[Encoding, tuple[int, ...]]] = {
    **dict.fromkeys(("int16", "sunssf", "pad"), ("i16", (0x8000,))),
    **dict.fromkeys(("uint16", "enum16", "bitfield16", "count"), ("u16", (0xFFFF,))),
    **dict.fromkeys(("uint32", "enum32", "bitfield32"), ("u32", (0xFFFF_FFFF,))),
    "int32": ("i32", (0x8000_0000,)),
    "int64": ("i64", (1 << 63,)),
    "uint64": ("u64", ((1 << 64) - 1,)),
    "acc16": ("u16", (0,)),
    "acc32": ("u32", (0,)),
    "acc64": ("u64", (0,)),
    "float32": ("f32", ()),
    "float64": ("f64", ()),
}


@dataclass(frozen=True, slots=True)
class Field:
    offset: int
    size: int
    type: str
    factor: str | None


@dataclass(frozen=True, slots=True)
class Layout:
    """Offsets count from the model's ID register; those of `module` from the start of a repeat."""

    fixed: dict[str, Field]
    module: dict[str, Field]

    @property
    def fixed_size(self) -> int:
        return sum(field.size for field in self.fixed.values())

    @property
    def module_size(self) -> int:
        return sum(field.size for field in self.module.values())

    def register(self, start: int, name: str, module: int | None = None) -> Register:
        field = self.fixed[name] if module is None else self.module[name]
        base = start if module is None else start + self.fixed_size + module * self.module_size
        factor_address = start + self.fixed[field.factor].offset if field.factor else None
        encoding, missing = TYPES[field.type]
        return Register("holding", base + field.offset, encoding, "hi-lo", missing, factor_address)


@functools.cache
def layout(model: int) -> Layout | None:
    # Only the data files are wanted: importing the package would cost memory.
    package = importlib.util.find_spec("sunspec2")
    assert package is not None and package.origin is not None
    path = Path(package.origin).parent / "models" / "json" / f"model_{model}.json"
    if not path.is_file():
        return None
    group = json.loads(path.read_bytes())["group"]
    return Layout(_fields(group), _fields(group["groups"][0]) if model == MPPT else {})


def _fields(group: dict[str, Any]) -> dict[str, Field]:
    fields, offset = {}, 0
    for point in group["points"]:
        factor = point.get("sf")
        fields[point["name"]] = Field(
            offset, point["size"], point["type"], factor if isinstance(factor, str) else None
        )
        offset += point["size"]
    return fields


def parse_reference(reference: str) -> tuple[tuple[int, ...], str]:
    """`"124.ChaState"` or `"inverter.W"` as the models to try and the point's name."""
    models, _, name = reference.partition(".")
    numbered = (int(models),) if re.fullmatch(r"[0-9]{1,5}", models) else ()
    return FAMILIES.get(models, numbered), name


def check_reference(place: str, references: tuple[str, ...], modules: str | None) -> None:
    try:
        re.compile(modules or "")
    except (re.error, OverflowError, RecursionError) as error:
        raise ValueError(f"{place}.modules: is not a regular expression: {error}") from None
    for reference in references:
        models, name = parse_reference(reference)
        found = layout(models[0]) if models else None
        if found is None:
            raise ValueError(
                f'{place}.sunspec: unknown model in {reference!r}; write "124.ChaState" or "meter.W"'
            )
        fields = found.fixed if modules is None else found.module
        known = [each for each, field in fields.items() if field.type in TYPES]
        if name not in known:
            raise ValueError(f"{place}.sunspec: unknown point in {reference!r}; {suggest(name, known)}")
