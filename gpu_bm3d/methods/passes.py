"""One pass of BM3D: match, filter, aggregate. The first and the second differ only in their stage."""

from dataclasses import dataclass

from ..backends.base import Array, Backend, Search
from . import bounded
from .matching import find_matches, luminance, make_guide
from .staged import filter_staged
from .stages import Stage


@dataclass(frozen=True)
class Scene:
    """Noisy images in units of sigma, and what a pass needs to know about them."""

    noisy: Array
    opponent: bool = False  # whether the first channel is luminance
    origin: tuple[int, int] = (0, 0)  # of this tile in the whole image
    centres: Array = None  # luminance of each image's regions, for `bounded`


def pad_to_grid(backend: Backend, planes: Array, search: Search) -> Array:
    """Mirror the last rows and columns, so that reference blocks cover every pixel."""
    extra = [max(search.block - side, (search.block - side) % search.step) for side in planes.shape[2:]]
    if any(extra):
        planes = backend.xp.pad(planes, [(0, 0), (0, 0), (0, extra[0]), (0, extra[1])], mode="symmetric")
    return backend.xp.ascontiguousarray(planes)


def run_pass(backend: Backend, scene: Scene, stage: Stage, variance: Array, pilot: Array = None) -> Array:
    """Return the basic estimate or, given that as `pilot`, the final one.

    `variance` is the noise's in each 2-D coefficient: ``(images, channels, coefficients)``.
    """
    search, shrink = stage.search, stage.shrink
    noisy = pad_to_grid(backend, scene.noisy, search)
    pilot = None if pilot is None else pad_to_grid(backend, pilot, search)

    guide = make_guide(backend, noisy, pilot, stage, scene.opponent)
    sums, cover = backend.new_sums(noisy.shape), None
    if stage.regions:
        labels = bounded.label(backend.xp, luminance(pilot, scene.opponent), scene.centres)
        matches, segments = bounded.match_in_regions(backend, guide, labels, search)
        cover = bounded.filter_segments(backend, sums, noisy, pilot, segments, variance, shrink)
    else:
        matches = find_matches(backend, guide, stage)
    del guide

    if stage.adaptive_limit:  # a group of one block is filtered in 2-D
        few = matches.counts <= stage.adaptive_limit
        matches = matches._replace(counts=backend.xp.where(few, 1, matches.counts).astype(matches.counts.dtype))

    if backend.fuses and stage.fusable:
        backend.filter(sums, noisy, pilot, matches, variance, search, shrink, scene.origin)
    else:
        filter_staged(backend, sums, noisy, pilot, matches, variance, stage)

    height, width = scene.noisy.shape[2:]
    return backend.average(sums, shrink.window, cover)[:, :, :height, :width]
