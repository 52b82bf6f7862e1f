"""Numbers in 16-bit registers, and the fewest requests that read them."""

import math
import struct
from collections.abc import Iterable
from dataclasses import dataclass

from drivers.profiles.format import Encoding, ModbusSettings, Point, Table, WordOrder

_FORMATS = {"u16": "H", "i16": "h", "u32": "I", "i32": "i", "u64": "Q", "i64": "q", "f32": "f", "f64": "d"}
LARGEST_EXPONENT = 10  # SunSpec's range of scale factors; 0x8000, "not implemented", lies outside it


@dataclass(frozen=True, slots=True)
class Register:
    """`factor_address` holds a power of ten by which to multiply. `missing` are raw bit patterns."""

    table: Table
    address: int
    encoding: Encoding = "u16"
    word_order: WordOrder = "hi-lo"
    missing: tuple[int, ...] = ()
    factor_address: int | None = None

    @classmethod
    def of(cls, point: Point, settings: ModbusSettings) -> "Register":
        assert point.address is not None
        encoding = point.type if point.table in ("holding", "input") else "u16"
        return cls(
            point.table, point.address, encoding, point.word_order or settings.word_order, point.missing
        )

    @property
    def size(self) -> int:
        return int(self.encoding[1:]) // 16

    @property
    def whole(self) -> bool:
        return not self.encoding.startswith("f")

    @property
    def span(self) -> tuple[int, int]:
        """The addresses that must come in one reply: a scale factor can change between two."""
        factor = self.address if self.factor_address is None else self.factor_address
        return min(self.address, factor), max(self.address + self.size, factor + 1)

    @property
    def limits(self) -> tuple[float, float]:
        bits = 16 * self.size
        return {"u": (0, 2**bits - 1), "i": (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1), "f": (-3e38, 3e38)}[
            self.encoding[0]
        ]

    def decode(self, words: list[int]) -> float | None:
        data = struct.pack(f">{self.size}H", *(words if self.word_order == "hi-lo" else words[::-1]))
        (number,) = struct.unpack(">" + _FORMATS[self.encoding], data)
        if int.from_bytes(data) in self.missing or number in self.missing or not math.isfinite(number):
            return None
        return float(number)

    def encode(self, number: float, word_order: WordOrder | None = None) -> list[int]:
        """A number beyond the type's range becomes its nearest end; it never wraps around."""
        low, high = self.limits
        number = min(max(round(number) if self.whole else number, low), high)
        words = list(struct.unpack(f">{self.size}H", struct.pack(">" + _FORMATS[self.encoding], number)))
        return words if (word_order or self.word_order) == "hi-lo" else words[::-1]


def factor_of(word: int) -> float | None:
    exponent = word - 0x10000 if word & 0x8000 else word
    return 10.0**exponent if abs(exponent) <= LARGEST_EXPONENT else None


@dataclass(frozen=True, slots=True)
class Block:
    table: Table
    start: int
    end: int
    registers: tuple[Register, ...]


def merge(registers: Iterable[Register], longest: int, largest_gap: int) -> list[Block]:
    """Neighbours share a request. Many devices refuse one that touches an address they lack."""
    blocks: list[Block] = []
    for register in sorted(set(registers), key=lambda each: (each.table, each.span, each.address)):
        start, end = register.span
        last = blocks[-1] if blocks else None
        if (
            last
            and last.table == register.table
            and start - last.end <= largest_gap
            and end - last.start <= longest
        ):
            blocks[-1] = Block(last.table, last.start, max(last.end, end), (*last.registers, register))
        else:
            blocks.append(Block(register.table, start, end, (register,)))
    return blocks
