"""The kernels' sources and options, exactly as CuPy is given them. Nothing here needs CuPy."""

from . import filtering, matching
from .kernel import FOLDER, WARP, Kernel, ceil_div, digest, joined_source, specialise

__all__ = ["FOLDER", "WARP", "Kernel", "ceil_div", "digest", "filtering", "joined_source", "matching"]


def gather() -> Kernel:
    """Return the kernel that copies blocks into groups."""
    return specialise("gather")


def aggregate(deterministic: bool) -> Kernel:
    """Return the kernel that adds blocks back."""
    return specialise("aggregate", DETERMINISTIC=int(deterministic))


def average(deterministic: bool) -> Kernel:
    """Return the kernel that divides estimates by weights."""
    return specialise("average", DETERMINISTIC=int(deterministic))


def normalise(double: bool) -> Kernel:
    """Return the kernel that normalises images, computing in float64 if `double`."""
    return specialise("normalise", REAL="double" if double else "float")


def restore(double: bool) -> Kernel:
    """Return the kernel that returns normalised images to their own units, computing in float64 if `double`."""
    return specialise("restore", REAL="double" if double else "float")


def guide(folded: bool) -> Kernel:
    """Return the kernel that makes the guide."""
    return specialise("guide", FOLDED=int(folded))


def resample() -> Kernel:
    """Return the kernel that pads, halves or doubles images."""
    return specialise("resample")


def regress(deterministic: bool) -> Kernel:
    """Return the kernel for ridge regression within groups."""
    return specialise("regress", threads=128, DETERMINISTIC=int(deterministic))


def describe_blocks() -> Kernel:
    """Return the kernel that takes each block's statistics."""
    return specialise("describe_blocks", threads=128)


def summarise() -> Kernel:
    """Return the kernel that averages blocks' statistics over selections of blocks."""
    return specialise("summarise", threads=128)


def measure_cells() -> Kernel:
    """Return the kernel that takes each cell's energies and mean."""
    return specialise("measure_cells")


def cell_levels() -> Kernel:
    """Return the kernel that runs the network that gives each cell's level of noise."""
    return specialise("cell_levels")
