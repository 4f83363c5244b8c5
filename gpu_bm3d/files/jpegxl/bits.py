"""The bits of a JPEG XL header, which fill each byte from its lowest bit up, and the ways in which it codes numbers."""

import math
from typing import NamedTuple


class Bits(NamedTuple):
    """A run of `length` bits. The first of them is the lowest of `value`."""

    value: int = 0
    length: int = 0

    @classmethod
    def from_bytes(cls, data: bytes) -> "Bits":
        """Return all the bits of some bytes."""
        return cls(value=int.from_bytes(data, "little"), length=8 * len(data))

    def to_bytes(self) -> bytes:
        """Return the bits, padded with zeros to fill their last byte."""
        return self.value.to_bytes(math.ceil(self.length / 8), "little")

    def between(self, start: int, end: int) -> "Bits":
        """Return the bits from `start` up to `end`. Any past the last are zeros."""
        length = end - start
        mask = (1 << length) - 1
        return Bits(value=(self.value >> start) & mask, length=length)


FALSE = Bits(value=0, length=1)
TRUE = Bits(value=1, length=1)


def zeros(length: int) -> Bits:
    """Return a run of zeros."""
    return Bits(value=0, length=length)


def join(*runs: Bits) -> Bits:
    """Return several runs as one."""
    value = 0
    length = 0
    for run in runs:
        value |= run.value << length
        length += run.length
    return Bits(value=value, length=length)


# The specification's U32 codes a number in one of four ways, which two bits select. Each way is an offset, and a count
# of further bits whose value is added to it.
U32Code = tuple[tuple[int, int], tuple[int, int], tuple[int, int], tuple[int, int]]
_SELECTOR_BITS = 2
_ENUM_CODE: U32Code = ((0, 0), (1, 0), (2, 4), (18, 6))


def pack_u32(code: U32Code, value: int) -> Bits:
    """Return the bits for a number, in the first of a code's ways that can hold it."""
    for selector, (offset, count) in enumerate(code):
        if 0 <= value - offset < 2**count:
            return join(Bits(value=selector, length=_SELECTOR_BITS), Bits(value=value - offset, length=count))
    raise ValueError(f"{value} is outside the code {code}")


def pack_enum(value: int) -> Bits:
    """Return the bits for a member of an enumeration."""
    return pack_u32(_ENUM_CODE, value)


class BitReader:
    """Reads fields in turn from some bytes. `position` counts the bits that have been read."""

    def __init__(self, data: bytes) -> None:
        self._bits = Bits.from_bytes(data)
        self.position = 0

    def since(self, start: int) -> Bits:
        """Return the bits that have been read since the position was `start`."""
        return self._bits.between(start, self.position)

    def skip(self, count: int) -> None:
        """Pass over `count` bits."""
        self.position += count

    def take(self, count: int) -> int:
        """Read an unsigned integer of `count` bits."""
        start = self.position
        self.skip(count)
        return self.since(start).value

    def flag(self) -> bool:
        """Read one bit."""
        return bool(self.take(1))

    def u32(self, code: U32Code) -> int:
        """Read a number in one of the four ways of a code."""
        offset, count = code[self.take(_SELECTOR_BITS)]
        return offset + self.take(count)

    def enum(self) -> int:
        """Read a member of an enumeration."""
        return self.u32(_ENUM_CODE)
