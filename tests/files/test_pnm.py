"""PGM and PPM."""

import io
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gpu_bm3d.files.errors import DamageError
from gpu_bm3d.files.pnm import PNM

from .in_memory import listed, measured, read, written
from .samples import denoised, pixels

PLAIN = "P2\n# made by hand\n3 2\n255\n0 10 20\n30 40 255\n"


@pytest.mark.parametrize("peak", [255, 100, 256, 4095, 65535])
@pytest.mark.parametrize("channels", [1, 3])
def test_binary_files_keep_their_maximum(through, channels, peak):
    dtype = ">u2" if peak > 255 else "u1"
    sigma = peak / 10
    image = (pixels(channels, float)[0] * peak).astype(dtype)
    header = b"P%d\n40 24\n%d\n" % (5 if channels == 1 else 6, peak)
    Path("in.pnm").write_bytes(header + image.tobytes())
    expected = np.minimum(denoised(image, sigma), peak).astype(dtype)
    assert through("in.pnm", sigma=sigma).read_bytes() == header + expected.tobytes()


AS_EDITORS_SAVE_IT = {
    "LF": PLAIN,
    "CR LF": PLAIN.replace("\n", "\r\n"),
    "CR": PLAIN.replace("\n", "\r"),
    "byte-order mark": "\ufeff" + PLAIN,
    "no last newline": PLAIN.rstrip(),
    "DOS end of file": PLAIN + "\x1a",
    "tabs": PLAIN.replace(" ", "\t"),
    "comment among the values": PLAIN.replace("20\n", "20 # a row\n"),
    "one line": "P2 3 2 255 0 10 20 30 40 255",
}


@pytest.mark.parametrize("text", AS_EDITORS_SAVE_IT.values(), ids=AS_EDITORS_SAVE_IT)
def test_plain_files_as_editors_save_them(through, text):
    Path("in.pgm").write_bytes(text.encode())
    assert_array_equal(np.load(through("in.pgm", "out.npy", sigma=0)), [[0, 10, 20], [30, 40, 255]])
    assert through("in.pgm", sigma=0).read_text().split() == PLAIN.replace("# made by hand", "").split()


@pytest.mark.parametrize("text", [PLAIN[:-4], PLAIN + "7", PLAIN.replace("40", "400"), PLAIN.replace("40", "4.5")])
def test_wrong_values_are_refused(command, text):
    Path("in.pgm").write_text(text)
    status, said = command("denoise", "in.pgm", "-o", "out.pgm")
    assert status == 1 and "in.pgm" in said and not Path("out.pgm").exists()


@pytest.mark.parametrize("data", [b"P5 0 1 255 ", b"P5 1 0 255 ", b"P5 1 1 0 \0", b"P5 1 1 65536 ab", b"P2 1 1 9 -1"])
def test_numbers_out_of_range_are_damage(data):
    with pytest.raises(DamageError):
        read(PNM, data)


def test_plain_colour_stays_plain_colour():
    data = b"P3\n2 1\n999\n1 2 3\n4 5 999\n"
    assert written(PNM, read(PNM, data)) == data


@pytest.mark.parametrize("samples, expected", [(b"\nab", b"ab"), (b"\na", b"\na")], ids=["CR LF", "a sample of 10"])
def test_a_line_feed_after_the_header_is_a_sample_unless_it_is_one_too_many(samples, expected):
    data = b"P5 2 1 255\r" + samples
    assert read(PNM, data).samples.tobytes() == expected
    assert listed(PNM, data) == {"lossless coding"}


def test_a_file_may_hold_several_images():
    data = b"P5\n2 1\n255\n#bP6\n1 1\n999\n\0\1\0\2\0\3"
    first, second = PNM.read(io.BytesIO(data))
    assert second.samples.ravel().tolist() == [1, 2, 3]
    assert written(PNM, first, second) == data
    assert listed(PNM, data) == {"lossless coding"}
    assert listed(PNM, data + b"more") == {"lossless coding", "data after the image"}


@pytest.mark.parametrize("header, memory", [(b"P5 4 2 255 ", 8), (b"P6 4 2 256 ", 48), (b"P2 4 2 255 ", 8 * 24)])
def test_the_size_is_known_from_the_header(header, memory):
    assert measured(PNM, header) == (8, memory)
