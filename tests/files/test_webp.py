"""WebP."""

import io

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from gpu_bm3d.files.errors import DamageError
from gpu_bm3d.files.picture import from_pixels
from gpu_bm3d.files.webp import WEBP

from ..support import rms
from .in_memory import by_pillow, listed, written
from .samples import ICC, denoised, pixels


@pytest.mark.parametrize("channels", [3, 4])
@pytest.mark.parametrize("lossless", [False, True])
def test_webp_stays_lossless_if_it_was(through, channels, lossless):
    Image.fromarray(pixels(channels)[0]).save("in.webp", lossless=lossless, exact=True)
    expected = denoised(np.array(Image.open("in.webp")), alpha=channels == 4)
    result = np.array(Image.open(through("in.webp")))
    assert rms(result, expected) <= (0 if lossless else 3)
    assert_array_equal(result[..., 3:], expected[..., 3:])


def test_grey_in_a_webp_is_told_and_has_no_grey_profile(notes):
    profile = ICC[:16] + b"GRAY" + ICC[20:]
    Image.new("L", (16, 16), 90).save("in.png", icc_profile=profile)
    assert notes("in.png", "out.webp") == [
        "its grey is stored as RGB, since WebP has no grey",
        "the output cannot keep its colour profile",
    ]
    assert "icc_profile" not in Image.open("out.webp").info


def test_the_colours_of_transparent_pixels_are_kept():
    image = pixels(4)[0]
    image[:, :20, 3] = 0
    assert_array_equal(Image.open(io.BytesIO(written(WEBP, from_pixels(image)))), image)


def test_a_chunk_after_one_of_odd_length_is_found():
    data = by_pillow(pixels(3)[0], "WEBP", lossless=True, icc_profile=b"odd", xmp=b"<x/>")
    assert listed(WEBP, data) == {"lossless coding", "colour profile", "XMP"}


@pytest.mark.parametrize("trailer, expected", [(b"", set()), (b"\0", set()), (b"ab", {"data after the image"})])
def test_data_after_the_last_chunk_is_listed_unless_it_is_padding(trailer, expected):
    assert listed(WEBP, by_pillow(pixels(4)[0], "WEBP") + trailer) == expected


def test_a_file_that_lacks_one_byte_is_damaged():
    with pytest.raises(DamageError):
        listed(WEBP, by_pillow(pixels(3)[0], "WEBP")[:-1])
