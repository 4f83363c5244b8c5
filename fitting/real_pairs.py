"""Real noisy images with their ground truth, and which of them the fitting never sees."""

from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

from .noises import Pair
from .tools import Random, between, chance, eight_bit, grey

HELD_OUT_SETS = ("videnn",)
# The scenes whose files' names start so.
HELD_OUT_SCENES = (
    "d600_iso3200_3",
    "d800_iso1600_2",
    "d800_iso6400_3",
    "Canon600D",
    "NikonD800_6-3",
    "1_8_",
    "1_9_",
    "renoir3",
    "oct05",
    "w2s043",
    "hagen-mito-60x-noise2",
    "BPAE_G",
    "nuclei16",
    "epi3",
)


def _read(path: Path) -> np.ndarray:
    return tifffile.imread(path) if path.suffix == ".tif" else np.asarray(Image.open(path))


def noisy_files(folder: Path) -> list[Path]:
    """List a set's files named ``*_noisy.*``. Each has its truth beside it, as ``*_clean.*``."""
    return sorted(folder.glob("*_noisy.*"))


def read_pair(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return a noisy image and its truth, as their files hold them."""
    (truth,) = (each for each in path.parent.iterdir() if each.stem == path.stem.removesuffix("noisy") + "clean")
    return _read(path), _read(truth)


def is_held_out(path: Path) -> bool:
    """Whether the fitting leaves this file out."""
    return path.parent.name in HELD_OUT_SETS or path.name.startswith(HELD_OUT_SCENES)


def vary(rng: Random, noisy: np.ndarray, clean: np.ndarray) -> Pair:
    """Make one more pair from a real one: cropped, turned, and with more or less of its noise."""
    is_bytes = noisy.dtype == np.uint8
    peak = np.float32(255 if is_bytes else noisy.max())
    side = int(min(noisy.shape[:2]) * (rng.uniform(0.35, 0.9) if len(noisy) > 128 else rng.uniform(0.8, 1)))
    top, left = (rng.integers(each - side + 1) for each in noisy.shape[:2])
    both = np.stack([np.atleast_3d(each)[top : top + side, left : left + side] / peak for each in (noisy, clean)])
    both = np.rot90(both[:, ::-1] if chance(rng, 0.5) else both, int(rng.integers(4)), axes=(1, 2))
    noisy, clean = both.astype(np.float32)
    if chance(rng, 0.5):
        noisy = clean + (noisy - clean) * between(rng, 0.6, 1.6)
    if noisy.shape[2] == 3 and chance(rng, 0.1):
        noisy = grey(noisy)
        clean = grey(clean)
    return Pair(eight_bit(noisy) if is_bytes else noisy, clean, processed=True)
