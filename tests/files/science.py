"""What the tests of NIfTI, FITS and MRC share. Each format's files are written and read back by its own library."""

import gpu_bm3d

from ..support import moving, need, noisy

TRUTH = moving(10, 24, 32)
VOLUME = noisy(TRUTH)


def library(name):
    return need(name, "the extra science")


def denoise_fast(image, sigma=25, **options):
    return gpu_bm3d.denoise(image, sigma, profile="fast", **options)
