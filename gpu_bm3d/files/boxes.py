"""The boxes that JPEG 2000 and JPEG XL files are made of."""

import struct
from collections.abc import Iterable


def split(data: bytes) -> list[tuple[bytes, bytes]]:
    """Return each box's type and body."""
    boxes, start = [], 0
    while start + 8 <= len(data):
        (length, kind), head = struct.unpack_from(">I4s", data, start), 8
        if length == 1:
            length, head = int.from_bytes(data[start + 8 : start + 16]), 16
        length = length or len(data) - start
        if length < head or start + length > len(data):
            raise EOFError("it ends inside a box")
        boxes.append((kind, data[start + head : start + length]))
        start += length
    return boxes


def join(boxes: Iterable[tuple[bytes, bytes]]) -> bytes:
    """Undo `split`."""
    return b"".join(
        (
            struct.pack(">I4s", len(body) + 8, kind)
            if len(body) < 2**31
            else struct.pack(">I4sQ", 1, kind, len(body) + 16)
        )
        + body
        for kind, body in boxes
    )
