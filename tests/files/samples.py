"""Pixels and metadata to put in files, and what should come out."""

import numpy as np
from PIL import Image, ImageCms

import gpu_bm3d

from ..support import clean, noisy

ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def pixels(channels=1, dtype=np.uint8, seed=0):
    """Return a noisy picture that fills the dtype's range, with its sigma. A second or fourth channel is alpha."""
    image = np.clip(noisy(clean(24, 40, "astronaut" if channels > 2 else "camera"), seed=seed), 0, 255)
    if channels in (2, 4):
        image = np.dstack([image, np.random.default_rng(9).uniform(0, 255, image.shape[:2])])
    unit = 1 / 255 if np.dtype(dtype).kind == "f" else (np.iinfo(dtype).max + 1) / 256
    return (image.astype(float) * unit).astype(dtype), 25 * unit


def denoised(image, sigma=25, alpha=False, **options):
    result = np.atleast_3d(image).copy()
    colours = result[..., :-1] if alpha else result
    colours[...] = gpu_bm3d.denoise(colours, sigma, channel_axis=-1, profile="fast", **options)
    return result.reshape(image.shape)


def camera_exif(orientation=6):
    exif = Image.Exif()
    exif.update({274: orientation, 271: "Maker", 34665: {34855: 3200}, 34853: {1: "N"}})
    return exif


def assert_camera_exif(path, orientation=6):
    with Image.open(path) as image:
        exif = image.getexif()
        assert (exif.get(274, 1), exif[271]) == (orientation, "Maker")
        assert (exif.get_ifd(34665)[34855], exif.get_ifd(34853)[1]) == (3200, "N")
