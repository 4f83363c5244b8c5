"""Between dots per inch and the pixels per metre that PNG and BMP store."""

from .picture import METRES_PER_INCH

_MAX_PER_METRE = 2**31 - 1  # that either format holds


def to_pixels_per_metre(dpi: tuple[float, float]) -> tuple[int, ...]:
    """Return a resolution across and down as the nearest integers that a file can hold."""
    return tuple(min(round(each / METRES_PER_INCH), _MAX_PER_METRE) for each in dpi)


def to_dpi(across: int, down: int) -> tuple[float, float]:
    """Return the resolution for some pixels per metre."""
    return across * METRES_PER_INCH, down * METRES_PER_INCH
