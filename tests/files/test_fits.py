from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gpu_bm3d.files import storage

from ..support import noisy, rms
from .samples import read_pictures
from .science import TRUTH, VOLUME, denoise_fast, library

LIGHT = VOLUME[0]
CODES = (TRUTH[0] > 99).astype("i4")


@pytest.fixture
def fits(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return library("astropy.io.fits")


def write_extensions(fits, *hdus, **options):
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto("in.fits", **options)


@pytest.mark.parametrize("kind", ["ImageHDU", "CompImageHDU"])
@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_headers_masks_and_tables_are_kept(fits, through, kind, dtype):
    science = getattr(fits, kind)((LIGHT + 1000).astype(dtype), name="SCI")
    science.header["CRVAL1"] = (83.6, "degrees")
    mask = CODES.astype("i2") * 40
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1, 2])])
    write_extensions(fits, science, fits.ImageHDU(mask, name="DQ"), table, checksum=True)
    image = fits.getdata("in.fits", "SCI")
    assert_array_equal(fits.getdata(through("in.fits", "same.fits", sigma=0), "SCI"), image)
    with fits.open(through("in.fits"), checksum=True) as after:
        assert after["SCI"].data.dtype.name == np.dtype(dtype).name
        assert rms(after["SCI"].data, denoise_fast(image.astype("f4"))) < 0.5
        assert rms(after["SCI"].data, TRUTH[0] + 1000) < 12
        assert after["SCI"].header.comments["CRVAL1"] == "degrees"
        assert_array_equal(after["DQ"].data, mask)
        assert after[3].data["flux"].tolist() == [1, 2]


def test_checksums_are_worked_out_again(fits, through):
    fits.writeto("in.fits", LIGHT, checksum=True)
    with fits.open(through("in.fits")) as after:
        assert after[0].verify_datasum() == after[0].verify_checksum() == 1


def test_compressed_floats_are_written_without_loss(fits, notes):
    write_extensions(fits, fits.CompImageHDU(LIGHT, name="SCI"))
    assert notes("in.fits", "out.fits") == ["its compression of SCI changes from RICE_1 to GZIP_2"]
    assert_array_equal(fits.getdata("out.fits"), fits.getdata("in.fits"))


@pytest.mark.parametrize("options", [(), ("--depth", "float")])
def test_a_blank_stays_and_does_not_leak(fits, through, options):
    image = noisy(np.full((32, 32), 500), 10).astype("i2")
    image[5:15, 5:15] = -32768
    fits.PrimaryHDU(image, fits.Header({"BLANK": -32768})).writeto("in.fits")
    result = fits.getdata(through("in.fits", None, *options, sigma=10))
    assert_array_equal(np.isnan(result), image < 0)
    assert rms(result[image > 0], 500) < 2


def test_nan_is_no_data(fits, through):
    image = LIGHT.copy()
    image[3, 4] = np.nan
    fits.writeto("in.fits", image)
    assert_array_equal(np.isnan(fits.getdata(through("in.fits"))), np.isnan(image))


def test_scaled_integers_become_what_they_measure(fits, through):
    hdu = fits.PrimaryHDU(np.array([[-4, 0, 6]], "i2"))
    hdu.header.update(BSCALE=0.5, BZERO=100)
    hdu.writeto("in.fits")
    assert_array_equal(np.load(through("in.fits", "out.npy", sigma=0)), np.array([[98, 100, 103]], "f4"))
    assert_allclose(fits.getdata(through("in.fits", None, "--depth", "float", sigma=0)), [[98, 100, 103]])


def test_unsigned_integers_stay_so_in_another_format(fits, through):
    image = np.array([[0, 40000, 65535]], "u2")
    fits.writeto("in.fits", image)
    assert_array_equal(np.load(through("in.fits", "out.npy", sigma=0)), image, strict=True)


def test_extensions_are_judged_by_whole_words_and_those_left_alone_are_named(fits, command):
    science = dict.fromkeys(("SCI", "SEGMENT10", "TERRA", "CONTINUUM", "BADEN"), LIGHT)
    auxiliary = dict.fromkeys(("WGT", "INVVAR", "VAR_POISSON", "SCI.ERR", "EXPMAP"), LIGHT)
    auxiliary |= dict.fromkeys(("PIXELDQ", "APERTURE", "NCOMBINE"), CODES)
    extensions = science | auxiliary
    write_extensions(fits, *(fits.ImageHDU(data, name=name) for name, data in extensions.items()))
    _, text = command("denoise", "in.fits", "-o", "out.fits", "--sigma", 25, "--profile", "draft")
    with fits.open("out.fits") as after:
        unchanged = [name for name, data in extensions.items() if np.array_equal(after[name].data, data)]
    assert unchanged == list(auxiliary)
    assert ", ".join(auxiliary) in " ".join(text.split())


@pytest.mark.parametrize(
    "first, cards, is_denoised",
    [
        (LIGHT, {"EXTNAME": "CHIP2"}, False),
        (CODES, {"EXTNAME": "CHIP2"}, True),
        (LIGHT, {"EXTNAME": "CHIP2", "BSCALE": 0.5}, True),
        (LIGHT, {"EXTNAME": "RAW2"}, True),
        (LIGHT, {}, True),
        (CODES, {"EXTNAME": "CHIP2", "EXTTYPE": "mask"}, False),
        (CODES, {"EXTNAME": "CHIP2", "HDUCLAS2": "ERROR"}, False),
    ],
)
def test_which_integer_extensions_are_denoised(fits, first, cards, is_denoised):
    second = fits.ImageHDU(CODES)
    second.header.update(cards)
    write_extensions(fits, fits.ImageHDU(first, name="SCI"), second)
    assert len(read_pictures("in.fits")) == 1 + is_denoised


@pytest.mark.parametrize(
    "pattern, shape, period",
    [
        (" rggb", (8, 8), 2),
        ("RGGB", (4, 8, 8), 2),
        ("GGRGGBGGBGGRBRGRBGGGBGGRGGRGGBRBGBRG", (8, 8), 6),
        ("RGGB", (3, 8, 8), 0),
        ("RGGB", (1, 8), 0),
        ("NONE", (8, 8), 0),
        ("RGGBG", (8, 8), 0),
    ],
)
def test_a_mosaics_pattern_may_be_in_the_primary_header(fits, pattern, shape, period):
    primary = fits.PrimaryHDU(header=fits.Header({"BAYERPAT": pattern}))
    fits.HDUList([primary, fits.ImageHDU(np.zeros(shape, "i2"))]).writeto("in.fits")
    assert read_pictures("in.fits")[0].mosaic_period == period


def test_its_size_counts_the_pixels_of_images_and_the_bytes_of_everything(fits):
    write_extensions(fits, fits.ImageHDU(np.zeros((5, 6), "f8")), fits.ImageHDU(np.zeros(7, "i2")))
    assert storage.inspect(Path("in.fits"))[1] == (30, 30 * 8 + 7 * 2)


def test_a_spectrum_is_no_image(fits, refusal):
    fits.writeto("in.fits", LIGHT[0])
    assert "holds no image" in refusal("in.fits")


def test_the_last_padding_may_be_missing(fits):
    fits.writeto("whole.fits", LIGHT)
    Path("in.fits").write_bytes(Path("whole.fits").read_bytes()[: 2880 + LIGHT.nbytes])
    with pytest.warns(UserWarning, match="truncated"):
        (picture,) = read_pictures("in.fits")
    assert_array_equal(picture.samples[0, ..., 0], LIGHT)


def test_a_file_that_ends_within_an_extensions_header_is_cut_off(fits, refusal):
    fits.HDUList([fits.PrimaryHDU(LIGHT), fits.ImageHDU(LIGHT)]).writeto("whole.fits")
    data = Path("whole.fits").read_bytes()
    Path("in.fits").write_bytes(data[: data.index(b"XTENSION") + 100])
    assert "cut-off" in refusal("in.fits")


def test_every_extension_with_a_known_auxiliary_name_is_left_alone(fits):
    names = """
        OBJMASK MSK BPM FLAGS WEIGHT WHT ERROR STDDEV SIGMA EPSF MASKED BADPIXELS QUALITY LABELS UNCERTAINTY ERRMAP
        WCSDVARR EXPTIME WAVELENGTH IVAR VARIANCE SEG SEGMAP SEGMENTATION BAD CON CONTEXT COVERAGE CTX NOISE RMS STAT
        STD UNC AREA SAMP TIME WAVE
    """.split()
    write_extensions(fits, *(fits.ImageHDU(LIGHT[:2, :2], name=name) for name in ["SCI", *names]))
    assert len(read_pictures("in.fits")) == 1


def test_an_images_own_pattern_comes_before_the_primary_headers(fits):
    primary = fits.PrimaryHDU(header=fits.Header({"BAYERPAT": "RGGB"}))
    fits.HDUList([primary, fits.ImageHDU(LIGHT, fits.Header({"BAYERPAT": "R"}))]).writeto("in.fits")
    assert read_pictures("in.fits")[0].mosaic_period == 0


def test_keywords_are_listed_unless_they_only_say_how_data_are_stored(fits):
    fits.writeto("in.fits", CODES.astype("u2"), fits.Header({"OBJECT": "M31"}), checksum=True)
    entries = read_pictures("in.fits")[0].inventory.entries
    assert list(entries) == [("lossless coding", ""), ("FITS keywords", "OBJECT of PRIMARY")]


def test_scaled_floats_lose_their_scale_once_it_is_applied(fits, through):
    hdu = fits.PrimaryHDU(np.array([[1, 3]], "f4"))
    hdu.header.update(BSCALE=2, BZERO=10)
    hdu.writeto("in.fits")
    assert fits.getdata(through("in.fits", None, "--depth", "float", sigma=0)).tolist() == [[12, 16]]


def test_an_extension_that_becomes_floats_keeps_its_place_and_its_header(fits, through):
    write_extensions(fits, fits.ImageHDU(CODES, fits.Header({"BLANK": -1}), name="SCI"))
    header = fits.getheader(through("in.fits", None, "--depth", "float", sigma=0), 1)
    assert (header["XTENSION"], header["EXTNAME"], header["BITPIX"]) == ("IMAGE", "SCI", -32)
    assert "BLANK" not in header
    assert "CHECKSUM" not in header


def test_compressed_integers_keep_their_compression(fits, notes):
    write_extensions(fits, fits.CompImageHDU(CODES, name="SCI"))
    assert notes("in.fits", "out.fits") == []


def test_an_extension_with_no_name_goes_by_its_number(fits):
    write_extensions(fits, fits.ImageHDU(LIGHT), fits.ImageHDU(LIGHT[0]))
    assert read_pictures("in.fits")[0].inventory.has("extension no. 2")
