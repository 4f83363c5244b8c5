"""BMP, through Pillow."""

from functools import partial
from typing import BinaryIO

import numpy as np

from . import pillow
from .picture import Format, Picture


def _read(file: BinaryIO) -> list[Picture]:
    return [pillow.to_picture(pillow.open_as("Bmp", file), True)]


def _write(file: BinaryIO, pictures: list[Picture]) -> None:
    if not pictures[0].kept:
        pillow.save("BMP", file, pictures[0])
        return
    import imagecodecs  # Pillow writes alpha with a header that says there is none

    pixels = pictures[0].samples[0]
    file.write(
        imagecodecs.bmp_encode(np.ascontiguousarray(pixels if pixels.shape[2] == 4 else pixels[..., [0, 0, 0, 1]]))
    )


BMP = Format(
    "bmp", (".bmp",), rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\x00\x00\x00", partial(pillow.measure_as, "Bmp"),
    _read, _write, ("uint8",), keeps=("dpi",),
)  # fmt: skip
