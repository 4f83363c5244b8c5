"""Directories of TIFF tags, read and written with their types and bytes as they are."""

import io
import struct
from typing import BinaryIO, NamedTuple, TypeAlias

import numpy as np

POINTERS = (34665, 34853, 40965)  # to the camera's settings, to GPS, and to interoperability
ASCII, SHORT, LONG, UNDEFINED = 2, 3, 4, 7
# type -> one number's dtype, and how many make a value
_TYPES = {
    1: ("u1", 1), 2: ("u1", 1), 3: ("u2", 1), 4: ("u4", 1), 5: ("u4", 2), 6: ("i1", 1), 7: ("u1", 1), 8: ("i2", 1),
    9: ("i4", 1), 10: ("i4", 2), 11: ("f4", 1), 12: ("f8", 1), 13: ("u4", 1), 16: ("u8", 1), 17: ("i8", 1),
    18: ("u8", 1), 129: ("u1", 1),
}  # fmt: skip


class Tag(NamedTuple):
    """One tag's type and numbers. Text is its bytes."""

    type: int
    numbers: np.ndarray

    @classmethod
    def of(cls, kind: int, value: bytes | list[int]) -> "Tag":
        """Make one from bytes or numbers."""
        return cls(
            kind, np.frombuffer(value, np.uint8) if isinstance(value, bytes) else np.array(value, _TYPES[kind][0])
        )

    @property
    def length(self) -> int:
        """How many values it has."""
        return len(self.numbers) // _TYPES[self.type][1]


Directory: TypeAlias = dict[int, "Tag | Directory"]


def bytes_of(tags: Directory, code: int) -> bytes | None:
    """Return a tag's value as bytes, if it is there."""
    return tag.numbers.tobytes() if isinstance(tag := tags.get(code), Tag) else None


class Layout(NamedTuple):
    """How a file stores its directories."""

    order: str = "<"
    big: bool = False

    @property
    def offset(self) -> str:
        """The struct format of an offset."""
        return self.order + ("Q" if self.big else "I")

    @property
    def total(self) -> str:
        """The same for the count of entries."""
        return self.order + ("Q" if self.big else "H")

    @property
    def entry(self) -> struct.Struct:
        """Code, type, count, and the value or its offset."""
        return struct.Struct(self.order + ("HHQ8s" if self.big else "HHI4s"))


def read_directory(file: BinaryIO, offset: int, layout: Layout, skipped: frozenset[int] = frozenset()) -> Directory:
    """Return the tags at `offset`, and the directories that they point to. Damaged ones are left out."""
    size = file.seek(0, io.SEEK_END)
    allowance = 2 * size  # tags may all point at the same bytes

    def read(start: int, length: int) -> bytes | None:
        nonlocal allowance
        if start + length > size or length > allowance:
            return None
        allowance -= length
        file.seek(start)
        return file.read(length)

    def directory(start: int, depth: int) -> Directory:
        head, found = read(start, struct.calcsize(layout.total)), {}
        entries = head and read(start + len(head), struct.unpack(layout.total, head)[0] * layout.entry.size)
        for code, kind, count, inline in layout.entry.iter_unpack(entries or b""):
            if kind not in _TYPES or code in skipped or code in found:
                continue
            dtype = np.dtype(layout.order + _TYPES[kind][0])
            length = count * _TYPES[kind][1] * dtype.itemsize
            data = inline[:length] if length <= len(inline) else read(struct.unpack(layout.offset, inline)[0], length)
            if not data:
                continue
            numbers = np.frombuffer(data, dtype)
            if (
                code in POINTERS
                and depth < 2
                and dtype.kind == "u"
                and (inner := directory(int(numbers[0]), depth + 1))
            ):
                found[code] = inner
            elif code not in POINTERS and kind not in (13, 18):  # other offsets would point into the old file
                found[code] = Tag(kind, numbers)  # type: ignore[assignment]
        return found  # type: ignore[return-value]

    return directory(offset, 0)


def write_directory(directory: Directory, offset: int, layout: Layout) -> bytes:
    """Return the bytes of a directory that is to lie at the even `offset`."""
    width, entries, values = struct.calcsize(layout.offset), b"", bytearray()
    first_value = offset + struct.calcsize(layout.total) + len(directory) * layout.entry.size + width
    for code, tag in sorted(directory.items()):
        here = first_value + len(values)
        if isinstance(tag, dict):
            kind, count, data = 16 if layout.big else LONG, 1, write_directory(tag, here, layout)
        else:
            kind, count, data = tag.type, tag.length, tag.numbers.astype(layout.order + _TYPES[tag.type][0]).tobytes()
        inline = len(data) <= width and not isinstance(tag, dict)
        entries += layout.entry.pack(code, kind, count, data if inline else struct.pack(layout.offset, here))
        values += b"" if inline else data + bytes(len(data) % 2)
    return struct.pack(layout.total, len(directory)) + entries + bytes(width) + values
