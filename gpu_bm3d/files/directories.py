"""Directories of TIFF tags (IFDs), read and written with their types and bytes as they are."""

import io
import struct
from typing import BinaryIO, NamedTuple, TypeAlias

import numpy as np
from PIL import ExifTags

# The tags whose value is the offset of a further directory.
POINTERS = (ExifTags.IFD.Exif.value, ExifTags.IFD.GPSInfo.value, ExifTags.IFD.Interop.value)
_MAX_NESTING = 2  # the main directory points to Exif's, and that to Interop's. A loop of pointers ends here

# Field types, as TIFF 6.0 and BigTIFF name them.
BYTE = 1
ASCII = 2
SHORT = 3
LONG = 4
UNDEFINED = 7
IFD = 13
LONG8 = 16
IFD8 = 18


class _FieldType(NamedTuple):
    dtype: str  # of one number, without its byte order
    numbers_per_value: int = 1


_FIELD_TYPES = {
    BYTE: _FieldType("u1"),
    ASCII: _FieldType("u1"),
    SHORT: _FieldType("u2"),
    LONG: _FieldType("u4"),
    5: _FieldType("u4", numbers_per_value=2),  # RATIONAL
    6: _FieldType("i1"),  # SBYTE
    UNDEFINED: _FieldType("u1"),
    8: _FieldType("i2"),  # SSHORT
    9: _FieldType("i4"),  # SLONG
    10: _FieldType("i4", numbers_per_value=2),  # SRATIONAL
    11: _FieldType("f4"),  # FLOAT
    12: _FieldType("f8"),  # DOUBLE
    IFD: _FieldType("u4"),
    LONG8: _FieldType("u8"),
    17: _FieldType("i8"),  # SLONG8
    IFD8: _FieldType("u8"),
    129: _FieldType("u1"),  # UTF-8, of Exif 3.0
}


class Tag(NamedTuple):
    """One tag's field type and numbers. Text is held as its bytes, and a rational as two numbers."""

    type: int
    numbers: np.ndarray

    @classmethod
    def of(cls, kind: int, value: bytes | list[int]) -> "Tag":
        """Make a tag of the field type `kind` from bytes or numbers."""
        if isinstance(value, bytes):
            return cls(type=kind, numbers=np.frombuffer(value, np.uint8))
        return cls(type=kind, numbers=np.array(value, _FIELD_TYPES[kind].dtype))

    @property
    def length(self) -> int:
        """The count of values, as a directory's entry states it."""
        return len(self.numbers) // _FIELD_TYPES[self.type].numbers_per_value


# By their codes: tags, and for each of `POINTERS` the directory that it points to.
Directory: TypeAlias = dict[int, "Tag | Directory"]


def bytes_of(tags: Directory, code: int) -> bytes | None:
    """Return the value of the tag `code` as bytes, or None if there is no such tag."""
    tag = tags.get(code)
    return tag.numbers.tobytes() if isinstance(tag, Tag) else None


class TiffVariant(NamedTuple):
    """A TIFF's byte order, and whether its offsets have 64 bits. These decide how directories are stored."""

    byte_order: str = "<"
    is_bigtiff: bool = False

    @property
    def offset_format(self) -> str:
        """The struct format of an offset in the file."""
        return self.byte_order + ("Q" if self.is_bigtiff else "I")

    @property
    def count_format(self) -> str:
        """The struct format of the count of entries, with which a directory starts."""
        return self.byte_order + ("Q" if self.is_bigtiff else "H")

    @property
    def entry(self) -> struct.Struct:
        """The struct of one entry: the tag's code, its field type, its count, and its value or the offset of that."""
        return struct.Struct(self.byte_order + ("HHQ8s" if self.is_bigtiff else "HHI4s"))


class _DirectoryReader:
    """Reads directories from a file that may be damaged, in bounded time and memory."""

    def __init__(self, file: BinaryIO, variant: TiffVariant, skipped: frozenset[int]) -> None:
        self._file = file
        self._variant = variant
        self._skipped = skipped
        self._file_size = file.seek(0, io.SEEK_END)
        self._bytes_allowed = 2 * self._file_size  # without a limit, many tags could each point at the whole file

    def _read(self, start: int, length: int) -> bytes:
        """Return `length` bytes, or none if they lie outside the file or too many have been read."""
        if start + length > self._file_size or length > self._bytes_allowed:
            return b""
        self._bytes_allowed -= length
        self._file.seek(start)
        return self._file.read(length)

    def _entries(self, offset: int) -> bytes:
        head = self._read(offset, struct.calcsize(self._variant.count_format))
        if not head:
            return b""
        (count,) = struct.unpack(self._variant.count_format, head)
        return self._read(offset + len(head), count * self._variant.entry.size)

    def _numbers(self, field_type: _FieldType, count: int, value_or_offset: bytes) -> np.ndarray:
        dtype = np.dtype(self._variant.byte_order + field_type.dtype)
        length = count * field_type.numbers_per_value * dtype.itemsize
        if length <= len(value_or_offset):
            return np.frombuffer(value_or_offset[:length], dtype)
        (offset,) = struct.unpack(self._variant.offset_format, value_or_offset)
        return np.frombuffer(self._read(offset, length), dtype)

    def directory(self, offset: int, nesting: int = 0) -> Directory:
        tags: Directory = {}
        for code, kind, count, value_or_offset in self._variant.entry.iter_unpack(self._entries(offset)):
            if kind not in _FIELD_TYPES or code in self._skipped or code in tags:
                continue
            numbers = self._numbers(_FIELD_TYPES[kind], count, value_or_offset)
            if not numbers.size:
                continue
            if code in POINTERS:
                may_follow = nesting < _MAX_NESTING and numbers.dtype.kind == "u"
                inner = self.directory(int(numbers[0]), nesting + 1) if may_follow else {}
                if inner:
                    tags[code] = inner
            elif kind not in (IFD, IFD8):  # in a new file, such an offset would point at nothing
                tags[code] = Tag(type=kind, numbers=numbers)
        return tags


def read_directory(
    file: BinaryIO, offset: int, variant: TiffVariant, skipped: frozenset[int] = frozenset()
) -> Directory:
    """Return the tags at `offset` and the directories that they point to, less damaged tags and `skipped` codes."""
    return _DirectoryReader(file, variant, skipped).directory(offset)


def write_directory(directory: Directory, offset: int, variant: TiffVariant) -> bytes:
    """Return the bytes of a directory and then of its long values, for the even `offset` in a file."""
    offset_size = struct.calcsize(variant.offset_format)
    count_field = struct.pack(variant.count_format, len(directory))
    no_next_directory = bytes(offset_size)
    values_offset = offset + len(count_field) + len(directory) * variant.entry.size + len(no_next_directory)

    entries = bytearray()
    values = bytearray()
    for code, tag in sorted(directory.items()):
        value_offset = values_offset + len(values)
        if isinstance(tag, dict):
            kind = LONG8 if variant.is_bigtiff else LONG
            count = 1
            data = write_directory(tag, value_offset, variant)
        else:
            kind = tag.type
            count = tag.length
            data = tag.numbers.astype(variant.byte_order + _FIELD_TYPES[kind].dtype).tobytes()
        if isinstance(tag, Tag) and len(data) <= offset_size:
            entries += variant.entry.pack(code, kind, count, data)
        else:
            entries += variant.entry.pack(code, kind, count, struct.pack(variant.offset_format, value_offset))
            values += data + bytes(len(data) % 2)  # every value starts at an even offset
    return count_field + entries + no_next_directory + values
