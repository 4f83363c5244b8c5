"""AVIF. imagecodecs codes every depth and knows no metadata, so that is put around what it encodes."""

import io
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from . import boxes, exif, heif, pillow
from .errors import ANIMATION, FileError
from .file_format import LOSSY_QUALITY, Format
from .heif import Item, Property
from .picture import Picture, from_pixels

_SRGB = 1, 13  # primaries and transfer
_DEEP, _TWELVE_BITS = 0x40, 0x20  # in the third byte of AV1's configuration
_SPEED = 8  # of 10
# EXIF's orientation -> quarter turns anticlockwise, and then any mirror: 0 swaps top and bottom, 1 left and right.
_TURNS = {1: (0, None), 2: (0, 1), 3: (2, None), 4: (0, 0), 5: (1, 0), 6: (3, None), 7: (3, 0), 8: (1, None)}
# Properties that stay true when the pixels are denoised.
_CARRIED = (b"clap", b"pasp", b"clli", b"mdcv", b"cclv", b"amve", b"reve", b"ndwt", b"udes", b"altt", b"crtt")


def _peak(coded: Item) -> int | None:
    flags = int.from_bytes((coded.find(b"av1C") or b"")[2:3])
    if not flags & _DEEP:
        return None
    return 2**12 - 1 if flags & _TWELVE_BITS else 2**10 - 1


def _read(file: BinaryIO) -> list[Picture]:
    import imagecodecs

    image = pillow.open_as("Avif", file)  # which gives the container's turns as EXIF's orientation
    if image.is_animated:
        raise FileError(ANIMATION)
    items, primary = heif.parse(file)
    main = items[primary]
    lossless = heif.is_lossless(file, items, main)
    file.seek(0)
    picture = from_pixels(
        imagecodecs.avif_decode(file.read(), index=0),
        max_sample=_peak(heif.coded_part(items, main)),
        lossless=lossless,
        crop=heif.crop_of(main),
        **pillow.metadata_of(image),
    )
    picture.own["space"] = heif.colour_codes(main)[:2]
    picture.own["properties"] = [each for each in main.properties if each.kind in _CARRIED]
    return [picture]


def _encode(picture: Picture) -> io.BytesIO:
    import imagecodecs

    pixels = picture.samples[0]
    primaries, transfer = picture.own.get("space", _SRGB)
    options: dict[str, Any] = {"primaries": primaries, "transfer": transfer, "speed": _SPEED}
    if picture.max_sample:
        options["bitspersample"] = picture.max_sample.bit_length()
    if not picture.lossless:
        options["level"] = LOSSY_QUALITY
        options["pixelformat"] = "444" if picture.model == "rgb" else None
    pixels = np.ascontiguousarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)
    return io.BytesIO(imagecodecs.avif_encode(pixels, **options))


def _transforms(picture: Picture) -> list[Property]:
    """Return the crop, the turn and the mirror, in the order in which they must stand."""
    transforms = [each for each in picture.own.get("properties", ()) if each.kind == b"clap"]
    turns, mirror = _TURNS[exif.orientation(picture.exif)]
    if turns:
        transforms.append(Property(b"irot", bytes([turns]), essential=True))
    if mirror is not None:
        transforms.append(Property(b"imir", bytes([mirror]), essential=True))
    return transforms


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    (picture,) = pictures
    encoded = _encode(picture)
    brands = next(boxes.walk(encoded)).read(encoded)
    items, primary = heif.parse(encoded)
    contents = {number: item.read(encoded) for number, item in items.items()}
    items[primary].properties += [each for each in picture.own.get("properties", ()) if each.kind != b"clap"]
    if picture.icc:
        items[primary].properties.append(Property(b"colr", b"prof" + picture.icc))
    for image in items.values():  # the colours, and any alpha
        image.properties += _transforms(picture)
    metadata = [
        (Item(b"Exif"), picture.exif and bytes(4) + picture.exif),
        (Item(b"mime", content_type=heif.XMP_TYPE), picture.xmp),
    ]
    for item, data in metadata:
        if data:
            number = max(items) + 1
            item.references[b"cdsc"] = [primary]
            items[number] = item
            contents[number] = data
    file.write(heif.build(brands, items, primary, contents))


AVIF = Format(
    name="avif",
    suffixes=(".avif",),
    signature=b"....ftyp(?:....){0,12}?avi[fs]",
    measure=partial(pillow.measure_as, "Avif"),
    read=_read,
    write=_write,
    inventory=heif.inventory,
    dtypes=("uint8",),
    keeps=("icc", "exif", "xmp"),
    longest_side=32768,  # past which libavif does not read
)
