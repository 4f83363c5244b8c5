"""Pixels and metadata to put in files, and what should come out."""

from pathlib import Path

import numpy as np
import tifffile
from PIL import Image, ImageCms

import gpu_bm3d
from gpu_bm3d.files import storage

from ..support import clean, need, noisy

ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
BLACK = 256  # the black level of a raw file
WHITE = 4095  # and its white level
_XYZ_TO_SRGB = (32406, -15372, -4986, -9689, 18758, 415, 557, -2040, 10570)  # in ten thousandths


def pixels(channels=1, dtype=np.uint8, seed=0):
    """Return a noisy picture that fills the dtype's range, with its sigma. A second or fourth channel is alpha."""
    image = np.clip(noisy(clean(24, 40, "astronaut" if channels > 2 else "camera"), seed=seed), 0, 255)
    if channels in (2, 4):
        image = np.dstack([image, np.random.default_rng(9).uniform(0, 255, image.shape[:2])])
    unit = 1 / 255 if np.dtype(dtype).kind == "f" else (np.iinfo(dtype).max + 1) / 256
    return (image.astype(float) * unit).astype(dtype), 25 * unit


def denoised(image, sigma=25, alpha=False, **options):
    """Return what the array interface makes of an image, which is what its file should come to hold."""
    result = np.atleast_3d(image).copy()
    colours = result[..., :-1] if alpha else result
    colours[...] = gpu_bm3d.denoise(colours, sigma, channel_axis=-1, profile="fast", **options)
    assert not sigma or not np.array_equal(result, np.atleast_3d(image)), "nothing was denoised"
    return result.reshape(image.shape)


def read_pictures(path):
    form, _size = storage.inspect(Path(path))
    return storage.read(Path(path), form)


def camera_exif(orientation=6):
    exif = Image.Exif()
    exif.update({274: orientation, 271: "Maker", 34665: {34855: 3200}, 34853: {1: "N"}})
    return exif


def assert_camera_exif(path, orientation=6):
    with Image.open(path) as image:
        exif = image.getexif()
        assert (exif.get(274, 1), exif[271]) == (orientation, "Maker")
        assert (exif.get_ifd(34665)[34855], exif.get_ifd(34853)[1]) == (3200, "N")


def write_dng(path, values, more_tags=(), monochrome=False, balanced=True, black=(BLACK,)):
    """Write a Bayer mosaic whose colours are sRGB's, or a monochrome sensor's values.

    `black` is one black level, or one for each place in the pattern.
    """
    need("rawpy", "the extra raw")
    tags = [
        (271, "s", 0, "Maker"),  # Make
        (50706, "B", 4, (1, 4, 0, 0)),  # DNGVersion
        (50708, "s", 0, "Maker Camera"),  # UniqueCameraModel
        (50714, "H", len(black), black),  # BlackLevel
        (50717, "H", 1, WHITE),  # WhiteLevel
        *more_tags,
    ]
    if len(black) > 1:
        tags.append((50713, "H", 2, (2, 2)))  # BlackLevelRepeatDim
    if not monochrome:
        matrix = [each for value in _XYZ_TO_SRGB for each in (value, 10000)]
        tags += [
            (33421, "H", 2, (2, 2)),  # CFARepeatPatternDim
            (33422, "B", 4, (0, 1, 1, 2)),  # CFAPattern: RGGB
            (50721, 10, 9, matrix),  # ColorMatrix1
            (50778, "H", 1, 21),  # CalibrationIlluminant1: D65
        ]
    if balanced and not monochrome:
        tags.append((50728, 5, 3, (1, 1, 1, 1, 1, 1)))  # AsShotNeutral
    tifffile.imwrite(path, values.clip(0, WHITE).astype("u2"), photometric="cfa", extratags=tags, metadata=None)
    if monochrome:
        with tifffile.TiffFile(path, mode="r+b") as tiff:
            tiff.pages[0].tags[262].overwrite(34892)  # linear raw


def write_dicom(path, image, syntax=None, **attributes):
    pydicom = need("pydicom", "the extra science")
    dataset = pydicom.Dataset()
    dataset.SOPClassUID = pydicom.uid.CTImageStorage
    dataset.SeriesInstanceUID = "1.2.3"
    dataset.SpecificCharacterSet = "ISO_IR 100"
    dataset.PatientName = "Test^Zoë"
    dataset.ImageType = ["ORIGINAL", "PRIMARY", "AXIAL"]
    dataset.set_pixel_data(image, "MONOCHROME2", 16)
    dataset.update(attributes)
    if syntax:
        dataset.compress(getattr(pydicom.uid, syntax))
    Path(path).parent.mkdir(exist_ok=True)
    dataset.save_as(path, enforce_file_format=True)
