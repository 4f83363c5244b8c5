"""Turn pairs into examples: what the estimator would see, and what it should find."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache, partial
from multiprocessing import get_context
from multiprocessing.pool import Pool
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image
from threadpoolctl import threadpool_limits

from gpu_bm3d.backends.cells import CELL_SIDE, cell_features
from gpu_bm3d.backends.cpu.backend import CpuBackend
from gpu_bm3d.backends.cpu.pool import default_threads
from gpu_bm3d.common.arrays import Array
from gpu_bm3d.common.colour import COLOUR_SPACES
from gpu_bm3d.methods.transforms import coefficient_variance
from gpu_bm3d.noise.estimators.correlated import floor_variances
from gpu_bm3d.noise.estimators.dependent import Trends
from gpu_bm3d.noise.estimators.survey import FEWEST_BLOCKS, Survey, in_other_colours, take_survey
from gpu_bm3d.noise.estimators.white import white_sigmas
from gpu_bm3d.noise.fitted import atoms
from gpu_bm3d.noise.fitted.evidence import Evidence, gather_evidence
from gpu_bm3d.noise.fitted.network import ROUTES

from . import real_pairs
from .noises import Pair
from .simulate import simulate, simulate_grainy, simulate_lookalike, simulate_on
from .tools import Random, eight_bit, pick
from .truth import Truth, cell_spectra

PLACES = 64  # cells of each example
PATCH = 10  # cells along a side of the part that the real denoiser is run on
EXACT_WITHIN = 1.25  # ratio of variances, within which an exact route has found the noise
SPECTRUM_WITHIN = 0.7  # the same for a spectrum's relative error, of which sampling alone gives some 0.15
STEADY_WITHIN = 0.2  # and for the level's deviation
HARMLESS_STEP = 1 / 255  # an error well under this does not count, in a file of 8 bits
LEAST_ERROR = 0.01  # of the noise's variance, that BM3D leaves in a flat picture
# A camera's noise comes in clumps and is shared within groups, so BM3D does best to assume more than there is.
# These multiples of luminance's and chroma's variance did well on the real pairs. The last round refines them.
MORE_IF_PROCESSED = {1: (1.3,), 3: (1.8, 3.0, 3.0)}
LARGEST = 6e4  # that float16 holds
TASK = 50  # examples


class Channels(NamedTuple):
    """A row for each filtered channel of one example, or as tensors of many. Values are in that channel's unit."""

    features: Array  # of the whole image
    anchors: Array
    measured: Array  # the measured atom's variance in each coefficient
    spectrum: Array  # the same for the noise that should be assumed
    cells: Array  # (rows, PLACES, features)
    signal: Array  # (rows, PLACES, coefficients): squared
    level: Array  # (rows, PLACES): the true one
    importance: Array  # (rows, PLACES): how many cells each place stands for
    error: Array  # about what the image is left with at best, and all that does not count
    harmless: Array  # the second alone
    route: Array  # its place in `ROUTES`
    processed: Array
    from_colour_camera: Array


class Patch(NamedTuple):
    """A part of an example's filtered channels, in the image's units."""

    noisy: np.ndarray
    clean: np.ndarray
    cells: np.ndarray  # (channels, rows, columns, features)
    measured: np.ndarray  # the measured atom's autocovariance
    unit: np.ndarray
    blotchy: bool


class Example(NamedTuple):
    """One pair, as the fitting needs it."""

    channels: Channels
    patch: Patch | None  # if there is noise that is not white, photons' or speckle, and room


def variances(covariance: np.ndarray) -> np.ndarray:
    """Return the variance of each of a cell's coefficients, in noise of some autocovariance."""
    return coefficient_variance("dct", CELL_SIDE, covariance)


def _route(pair: Pair, truth: Truth, survey: Survey, trends: Trends) -> str:
    """Return the pair's exact route if that route's own estimator finds the noise, and otherwise "fitted"."""
    if pair.route == "correlated":
        true = variances(truth.covariance)[:, 1:]
        misfit = np.abs(floor_variances(survey)[0, :, 1:] * survey.scale**2 - true).sum(axis=1) / true.sum(axis=1)
        return pair.route if misfit.max() < SPECTRUM_WITHIN and truth.levels.std() < STEADY_WITHIN else "fitted"
    if pair.variance is None or pair.route not in ("white", "photon", "speckle"):
        return pair.route
    if pair.route == "white":
        found = np.broadcast_to(white_sigmas(survey)[0] ** 2, pair.clean.shape)
    else:
        brightness = pair.clean.reshape(1, -1) / survey.scale
        on_line = trends.variance.at(brightness) if pair.route == "photon" else trends.sigma.at(brightness) ** 2
        found = on_line.reshape(pair.clean.shape) * survey.scale**2
    noisy = pair.noisy != pair.clean  # not a letterbox
    slack = 0.05 * pair.variance.mean()  # in the shadows
    ratios = (found[noisy] + slack) / (pair.variance[noisy] + slack)
    low, high = np.quantile(ratios, [0.1, 0.9])
    return pair.route if low > 1 / EXACT_WITHIN**1.5 and high < EXACT_WITHIN else "fitted"


def _channels(
    rng: Random, pair: Pair, truth: Truth, route: str, evidence: Evidence, clean: np.ndarray, cells: np.ndarray
) -> Channels:
    unit = evidence.unit[0] ** 2
    count = len(clean)
    true = variances(truth.covariance) / unit[:, None]
    signal = (cell_spectra(clean) ** 2).reshape(count, -1, CELL_SIDE**2) / unit[:, None, None]
    signal[..., 0] = (signal[..., 1] + signal[..., CELL_SIDE]) / 2  # about how much a group's means differ
    level = truth.levels.reshape(count, -1)
    noise = true[:, None] * level[..., None]
    error = (signal * noise / (signal + noise) + LEAST_ERROR * noise).mean(axis=2)

    # Cells with much error are drawn more often, since a few stars can hold most of it.
    odds = (1 + (unit @ error) / (unit @ error).mean()) / (2 * level.shape[1])
    places = rng.choice(len(odds), PLACES, p=odds / odds.sum())
    rows, columns = np.divmod(places, truth.levels.shape[2])

    is_bytes = np.allclose(pair.noisy[::8], eight_bit(pair.noisy[::8]), atol=1e-5)
    harmless = HARMLESS_STEP**2 / 4 * (is_bytes or route == "none") + 1e-4 * unit.mean()
    floats = {
        "features": evidence.features[0],
        "anchors": atoms.anchors(evidence)[0],
        "measured": variances(atoms.measured_atom(evidence))[0],
        "spectrum": true * np.array(MORE_IF_PROCESSED[count])[:, None] ** pair.processed,
        "level": level[:, places],
        "importance": np.tile(1 / (odds[places] * len(odds)), (count, 1)),
        "error": (np.mean(unit * error.mean(axis=1)) + harmless) / unit,
        "harmless": harmless / unit,
    }
    return Channels(
        **{name: each.astype(np.float32) for name, each in floats.items()},
        cells=cells[:, rows, columns].astype(np.float16),
        signal=signal[:, places].clip(0, LARGEST).astype(np.float16),
        route=np.full(count, ROUTES.index(route)),
        processed=np.full(count, pair.processed),
        from_colour_camera=np.full(count, pair.processed and count == 3),
    )


def _patch(rng: Random, evidence: Evidence, blotchy: bool, planes: np.ndarray, cells: np.ndarray) -> Patch | None:
    room = np.array(planes.shape[2:]) // CELL_SIDE - PATCH
    if room.min() < 0:
        return None
    top, left = rng.integers(room + 1)
    noisy, clean = planes[:, :, top * CELL_SIDE :, left * CELL_SIDE :][..., : PATCH * CELL_SIDE, : PATCH * CELL_SIDE]
    return Patch(
        noisy=noisy.copy(),
        clean=clean.copy(),
        cells=cells[:, top : top + PATCH, left : left + PATCH].astype(np.float16),
        measured=atoms.measured_atom(evidence)[0].astype(np.float32),
        unit=evidence.unit[0],
        blotchy=blotchy,
    )


def make_example(rng: Random, pair: Pair) -> Example | None:
    """Return None for a picture that is too blank to survey."""
    height, width, channels = pair.noisy.shape
    crops = np.ascontiguousarray(np.moveaxis(pair.noisy, 2, 0)[None], np.float32)
    backend = CpuBackend(1)
    survey = take_survey(backend, crops, (height, width), "opponent" if channels == 3 else None, omit=False)
    if survey.colours and survey.has_camera_colours[0]:
        survey = in_other_colours(backend, crops, survey, "ycbcr")
    if survey.blocks[0] < FEWEST_BLOCKS:
        return None
    trends = Trends.of(survey)
    evidence = gather_evidence(survey, trends)
    planes = np.stack([pair.noisy, pair.clean]).astype(np.float32)
    if survey.colours:
        planes = planes @ COLOUR_SPACES[survey.colours].forward.T.astype(np.float32)
    planes = np.moveaxis(planes, 3, 1)
    truth = Truth.of(planes[0] - planes[1])
    route = _route(pair, truth, survey, trends)
    cells = cell_features(planes[:1], 1 / evidence.unit, evidence.brightness, bool(survey.colours))[0]
    return Example(
        channels=_channels(rng, pair, truth, route, evidence, planes[1], cells),
        patch=_patch(rng, evidence, survey.colours == "ycbcr", planes, cells)
        if route in ("fitted", "correlated")
        else None,
    )


@cache
def read_photographs(folder: Path) -> list[np.ndarray]:
    """Read every file of a folder, as RGB."""
    return [np.asarray(Image.open(path).convert("RGB")) for path in sorted(folder.iterdir())]


_read_pair = cache(real_pairs.read_pair)


def simulated(folder: Path, rng: Random) -> Pair:
    """Draw a pair of any kind, from a folder of photographs."""
    return simulate(rng, read_photographs(folder))


def lookalike(folder: Path, rng: Random) -> Pair:
    """Draw a texture that looks like noise, from the same."""
    return simulate_lookalike(rng, read_photographs(folder))


def real(files: Sequence[Path], rng: Random) -> Pair:
    """Vary a real noisy file. A large set is drawn more often than a small one, though not in proportion."""
    sizes = Counter(path.parent for path in files)
    return real_pairs.vary(rng, *_read_pair(pick(rng, {path: sizes[path.parent] ** -0.3 for path in files})))


def real_scene(files: Sequence[Path], rng: Random) -> Pair:
    """Take the truth of a real pair, and add simulated noise or none. So no scene is known by its noise."""
    return simulate_on(rng, real(files, rng).clean)


def grainy(folder: Path, rng: Random) -> Pair:
    """Draw a picture that is clean, though it has a grain or a fine texture of its own."""
    return simulate_grainy(rng, read_photographs(folder))


def _task(draw: Callable[[Random], Pair], seed: tuple[int, ...]) -> list[Example]:
    rng = np.random.default_rng(seed)
    examples = (make_example(rng, draw(rng)) for _ in range(TASK))
    return [example for example in examples if example]


def _one_thread() -> None:
    threadpool_limits(1)


def workers() -> Pool:
    """Start a process for each core."""
    return get_context("spawn").Pool(default_threads(), _one_thread)


def make_examples(draw: Callable[[Random], Pair], count: int, seed: tuple[int, ...]) -> list[Example]:
    """Make examples on every core. They do not depend on how many there are."""
    seeds = [(*seed, task) for task in range(-(-count // TASK))]
    with workers() as pool:
        return [example for examples in pool.imap(partial(_task, draw), seeds) for example in examples]
