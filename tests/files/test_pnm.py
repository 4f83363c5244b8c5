from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from .samples import denoised, pixels

PLAIN = "P2\n# made by hand\n3 2\n255\n0 10 20\n30 40 255\n"


@pytest.mark.parametrize("peak", [255, 100, 4095, 65535])
@pytest.mark.parametrize("channels", [1, 3])
def test_binary_files_keep_their_maximum(through, channels, peak):
    dtype, sigma = ">u2" if peak > 255 else "u1", peak / 10
    image = (pixels(channels, float)[0] * peak).astype(dtype)
    header = b"P%d\n40 24\n%d\n" % (5 if channels == 1 else 6, peak)
    Path("in.pnm").write_bytes(header + image.tobytes())
    expected = np.minimum(denoised(image, sigma), peak).astype(dtype)
    assert through("in.pnm", sigma=sigma).read_bytes() == header + expected.tobytes()


@pytest.mark.parametrize(
    "text",
    [PLAIN, PLAIN.replace("\n", "\r\n"), PLAIN.replace("\n", "\r"), "\ufeff" + PLAIN, PLAIN.rstrip(),
     PLAIN.replace(" ", "\t"), PLAIN.replace("20\n", "20 # a row\n"), "P2 3 2 255 0 10 20 30 40 255"],
)  # fmt: skip
def test_plain_files_as_editors_save_them(through, text):
    Path("in.pgm").write_bytes(text.encode())
    assert_array_equal(np.load(through("in.pgm", "out.npy", sigma=0)), [[0, 10, 20], [30, 40, 255]])
    assert through("in.pgm", sigma=0).read_text().split() == PLAIN.replace("# made by hand", "").split()


@pytest.mark.parametrize("text", [PLAIN[:-4], PLAIN + "7", PLAIN.replace("40", "400"), PLAIN.replace("40", "4.5")])
def test_wrong_values_are_refused(command, text):
    Path("in.pgm").write_text(text)
    status, said = command("denoise", "in.pgm", "-o", "out.pgm")
    assert status == 1 and "in.pgm" in said and not Path("out.pgm").exists()
