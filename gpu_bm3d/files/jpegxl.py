"""JPEG XL. The codec tells nothing of a file before it decodes it, so the header is read here."""

from typing import BinaryIO, NamedTuple

import numpy as np

from . import boxes, exif
from .picture import ANIMATION, FileError, Format, Picture, Size, from_pixels

_START = b"\xff\x0a"
_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_METADATA = (b"Exif", b"xml ", b"brob", b"jumb")


class _Bits:
    def __init__(self, data: bytes) -> None:
        self.value = int.from_bytes(data[2:4096], "little")

    def take(self, count: int = 1) -> int:
        taken, self.value = self.value & (1 << count) - 1, self.value >> count
        return taken

    def one_of(self, *choices: tuple[int, int]) -> int:
        """Read a number whose first two bits choose its offset and its count of bits."""
        offset, count = choices[self.take(2)]
        return offset + self.take(count)

    def enum(self) -> int:
        return self.one_of((0, 0), (1, 0), (2, 4), (18, 6))

    def size(self) -> tuple[int, int]:
        small = self.take()

        def side() -> int:
            return 8 * (self.take(5) + 1) if small else self.one_of((1, 9), (1, 13), (1, 18), (1, 30))

        height, ratio = side(), self.take(3)
        return height, height * _RATIOS[ratio - 1][0] // _RATIOS[ratio - 1][1] if ratio else side()

    def depth(self) -> int:
        if self.take():
            return self.one_of((32, 0), (16, 0), (24, 0), (1, 6)) + 0 * self.take(4)
        return self.one_of((8, 0), (10, 0), (12, 0), (1, 6))


class _Header(NamedTuple):
    height: int
    width: int
    bits: int = 8
    lossy: bool = True
    premultiplied: bool = False
    srgb: bool = True


def _header(stream: bytes) -> _Header:
    bits = _Bits(stream)
    size, premultiplied = bits.size(), False
    if bits.take():  # all is as usual
        return _Header(*size)
    if bits.take():
        bits.take(3)
        if bits.take():
            bits.size()
        if bits.take():  # a preview, which is rare; what follows it is taken for unknown
            return _Header(*size, 0, False, srgb=False)
        if bits.take():
            raise FileError(ANIMATION)
    depth, _ = bits.depth(), bits.take()
    for _ in range(bits.one_of((0, 0), (1, 0), (2, 4), (1, 12))):
        if not bits.take():
            kind, _, _ = bits.enum(), bits.depth(), bits.one_of((0, 0), (3, 0), (4, 0), (1, 3))
            bits.take(8 * bits.one_of((0, 0), (0, 4), (16, 5), (48, 10)))
            premultiplied |= bool(bits.take({0: 1, 2: 64}.get(kind, 0))) and kind == 0
    lossy = bool(bits.take())
    if bits.take():
        return _Header(*size, depth, lossy, premultiplied)
    icc, space = bits.take(), bits.enum()
    usual = (
        not icc and bits.enum() == 1 and (space == 1 or bits.enum() == 1) and not bits.take() and bits.enum() in (8, 13)
    )
    return _Header(*size, depth, lossy, premultiplied, usual)


def _parts(data: bytes) -> tuple[bytes, list[tuple[bytes, bytes]]]:
    found = [(b"jxlc", data)] if data.startswith(_START) else boxes.split(data)
    stream = b"".join(body[4 * (kind == b"jxlp") :] for kind, body in found if kind in (b"jxlc", b"jxlp"))
    return stream, [each for each in found if each[0] in _METADATA]


def _measure(file: BinaryIO) -> Size:
    header = _header(_parts(file.read())[0])
    return Size(header.height * header.width, header.height * header.width * 16)


def _read(file: BinaryIO) -> list[Picture]:
    import imagecodecs

    data = file.read()
    stream, found = _parts(data)
    header, pixels = _header(stream), imagecodecs.jpegxl_decode(data)
    plain = {
        body[:4]: imagecodecs.brotli_decode(body[4:], out=1 << 24) for kind, body in found if kind == b"brob"
    } | dict(found)
    block = bytes(plain.get(b"Exif", b""))
    picture = from_pixels(pixels, lossless=not header.lossy, premultiplied=header.premultiplied, own={"boxes": found})
    picture.exif, picture.xmp = (
        exif.turned_upright(block[4 + int.from_bytes(block[:4]) :]),
        bytes(plain.get(b"xml ", b"")) or None,
    )
    if pixels.dtype.kind == "u" and 0 < header.bits < 8 * pixels.itemsize and pixels.max() < 2**header.bits:
        picture.peak = 2**header.bits - 1
    if not header.srgb:
        picture.notes.append(
            "its colour space may not be sRGB, which the codec cannot carry over; assign it to the output"
        )
    return [picture]


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    import imagecodecs

    (picture,) = pictures
    pixels = np.ascontiguousarray(exif.upright(picture.samples, picture.exif)[0])  # its viewers ignore EXIF's turn
    block = exif.turned_upright(picture.exif)
    found = picture.own.get("boxes") or [
        each for each in ((b"Exif", block and bytes(4) + block), (b"xml ", picture.xmp)) if each[1]
    ]
    quality = {"lossless": True} if picture.lossless else {"distance": 0.5}
    bits = picture.peak and picture.peak.bit_length()
    data = imagecodecs.jpegxl_encode(
        pixels[..., 0] if pixels.shape[2] == 1 else pixels,
        effort=3,
        bitspersample=bits,
        usecontainer=bool(found),
        **quality,
    )
    file.writelines([data, boxes.join(found)])


JPEGXL = Format(
    "jpegxl", (".jxl",), _START + b"|\0\0\0\x0cJXL ", _measure, _read, _write,
    ("uint8", "uint16", "float16", "float32"), keeps=("exif", "xmp"),
)  # fmt: skip
