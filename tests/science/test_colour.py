"""A strength for luminance and one for chroma, and a colour camera's mosaic in a FITS file."""

import numpy as np
import pytest

from ..support import clean, denoised, need, noisy, rms

TRUTH = clean(64, 64, "astronaut")
NOISY = noisy(TRUTH, 15)


def chroma(image):
    return image - image.mean(axis=-1, keepdims=True)


def run(strength, **options):
    return denoised(NOISY, 15, channel_axis=-1, strength=strength, **options)


@pytest.mark.parametrize("profile", ["fast", "default", "best"])
def test_luminance_or_chroma_may_be_left_alone(profile):
    both, colour, grain = (run(strength, profile=profile) for strength in (1, (0, 1), (1, 0)))
    assert rms(colour.mean(axis=-1), NOISY.mean(axis=-1)) < 0.05
    assert rms(chroma(grain), chroma(NOISY)) < 0.05
    assert rms(chroma(colour), chroma(TRUTH)) < 1.15 * rms(chroma(both), chroma(TRUTH))
    assert rms(grain.mean(axis=-1), TRUTH.mean(axis=-1)) < 1.05 * rms(both.mean(axis=-1), TRUTH.mean(axis=-1))


def test_an_equal_pair_is_one_strength_and_grey_takes_the_first():
    np.testing.assert_array_equal(run((0.7, 0.7)), run(0.7))
    np.testing.assert_array_equal(
        denoised(NOISY[..., 0], 15, strength=(0.5, 2)), denoised(NOISY[..., 0], 15, strength=0.5)
    )


@pytest.mark.parametrize("strength", [(1, 2, 3), (1, -1), (1,)])
def test_a_bad_pair_is_refused(strength):
    with pytest.raises(ValueError, match="strength"):
        run(strength)


def test_the_command_takes_a_pair_for_a_videos_planes(command):
    av = need("av", "the extra video")
    planes = noisy(np.full((4, 48, 32), 128), 12).astype(np.uint8)  # 32 rows of luminance, then chroma
    with av.open("in.mkv", "w") as file:
        track = file.add_stream("ffv1", rate=25, width=32, height=32, pix_fmt="yuv420p")
        for each in planes:
            file.mux(track.encode(av.VideoFrame.from_ndarray(each, "yuv420p")))
        file.mux(track.encode())
    assert command("denoise", "in.mkv", "-o", "out.mkv", "--sigma", 12, "--strength", "0,1")[0] == 0
    with av.open("out.mkv") as file:
        result = np.array([frame.to_ndarray() for frame in file.decode(video=0)])
    assert np.array_equal(result[:, :32], planes[:, :32])
    assert result[:, 32:].std() < 3
    assert command("denoise", "in.mkv", "-o", "bad.mkv", "--strength", "much")[0] == 2


@pytest.mark.parametrize("size", [(64, 64), (63, 65)])
@pytest.mark.parametrize("options", [(), ("--depth", "float")], ids=["as it is", "in floats"])
def test_a_colour_cameras_fits_is_denoised_as_a_mosaic(command, size, options):
    fits = need("astropy.io.fits", "the extra science")
    truth = 500 + clean(*size, "moon") * np.tile([[2, 4], [4, 1.2]], (33, 33))[: size[0], : size[1]]
    fits.writeto("in.fits", noisy(truth, 15).round().astype(np.uint16), fits.Header({"BAYERPAT": "RGGB"}))
    assert command("denoise", "in.fits", "-o", "out.fits", *options)[0] == 0
    errors = fits.getdata("out.fits") - truth
    assert rms(errors, 0) < 9
    assert max(abs(errors[y::2, x::2].mean()) for y, x in np.ndindex(2, 2)) < 1.5
    assert fits.getheader("out.fits")["BAYERPAT"] == "RGGB"
