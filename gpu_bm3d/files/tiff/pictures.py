"""Make a picture of one decoded page: what its channels mean, its metadata, and the layout to write it back in."""

from typing import Any, BinaryIO

import numpy as np

from .. import exif, iptc
from ..directories import Directory, Tag, bytes_of, read_directory
from ..palettes import is_lut
from ..picture import CHANNELS_OF_MODEL, NoData, Picture
from . import descriptions
from .codes import (
    COMPRESSIONS_WITH_PREDICTOR,
    DESCRIPTION,
    MASK_SUBFILE,
    NO_DATA,
    NO_PREDICTOR,
    PHOTOMETRIC_OF_MODEL,
    TIFF_ONLY_TAGS,
    UNMOVABLE_TAGS,
    Compression,
    ExtraSample,
    Photometric,
    PlanarConfiguration,
)
from .pages import PageLayout, resolution_of, variant_of

# These are always lossless. A page with any other compression is written with deflate.
_KEPT_COMPRESSIONS = (Compression.NONE, Compression.PACKBITS, *COMPRESSIONS_WITH_PREDICTOR)
_MODEL_OF_PHOTOMETRIC: dict[int, str] = {code: model for model, code in PHOTOMETRIC_OF_MODEL.items()}
_MODEL_OF_PHOTOMETRIC[Photometric.PALETTE] = "grey"  # unless `_interpret_palette` finds that it lists colours

_TAGS_NOT_COPIED = exif.STORAGE.union(*UNMOVABLE_TAGS.values())
_TAGS_NOT_IN_EXIF = {exif.ICC_TAG, exif.XMP_TAG, iptc.RECORD_TAG, iptc.RESOURCES_TAG}.union(*TIFF_ONLY_TAGS.values())
# Nearly every TIFF has these, so they alone are no reason to give another format an EXIF block.
_ROUTINE_TAGS = {exif.X_RESOLUTION, exif.Y_RESOLUTION, exif.RESOLUTION_UNIT, exif.SOFTWARE}
_MAX_EXIF_TAG_BYTES = 1 << 14  # a quarter of the 64 KiB that a JPEG has for all its EXIF


def picture_of(file: BinaryIO, page: Any, samples: np.ndarray) -> Picture:
    """Return the picture of a page, given its samples as `Decoder.decode` returns them."""
    layout = _layout_of(file, page, samples)
    channels = samples.shape[3]
    is_bilevel = samples.dtype == bool
    picture = Picture(
        samples=samples,
        model=_colour_model(page, layout.photometric, channels),
        kept=channels if is_bilevel else _channels_to_keep(page, channels),
        max_sample=2**page.bitspersample - 1 if layout.packed_bits or is_bilevel else None,
        premultiplied=ExtraSample.PREMULTIPLIED_ALPHA in page.extrasamples[:1],
        no_data=_no_data(layout.tags),
        icc=bytes_of(layout.tags, exif.ICC_TAG),
        xmp=bytes_of(layout.tags, exif.XMP_TAG),
        photoshop=iptc.in_tags(layout.tags),
        dpi=resolution_of(page),
        own={"page": layout},
    )
    if page.photometric == Photometric.PALETTE and page.colormap is not None:
        _interpret_palette(picture, page, layout)
    elif page.colormap is not None:  # as ImageJ gives to grey images of 16 bits or floats
        picture.own_names.append("LUT")
    picture.exif = _exif_block(page, layout.tags)
    return picture


def _layout_of(file: BinaryIO, page: Any, samples: np.ndarray) -> PageLayout:
    variant = variant_of(page.parent)
    bits = page.bitspersample  # a tuple if the channels differ, as in RGB565
    is_packed = samples.dtype.kind == "u" and isinstance(bits, int) and bits < 8 * samples.itemsize
    is_stack_on_one_page = len(samples) > page.imagedepth and len(page.parent.pages) == 1
    layout = PageLayout(
        tags=read_directory(file, page.offset, variant, _TAGS_NOT_COPIED),
        photometric=Photometric.RGB if page.photometric == Photometric.YCBCR else page.photometric,
        extra_samples=tuple(page.extrasamples),
        subfile_type=page.subfiletype,
        is_planar=page.planarconfig == PlanarConfiguration.SEPARATE and page.samplesperpixel > 1,
        tile=page.tile,
        depth=page.imagedepth,
        packed_bits=bits if is_packed else None,
        colormap=page.colormap,
        reduced_copies=len(page.subifds or ()),
        more_descriptions=_more_descriptions(file, page),
        dtype=samples.dtype,
        variant=variant,
        has_one_directory=is_stack_on_one_page and (page.is_imagej or page.is_shaped),
    )
    if page.compression in _KEPT_COMPRESSIONS:
        layout.compression = page.compression
        layout.has_predictor = page.predictor != NO_PREDICTOR
    return layout


def _more_descriptions(file: BinaryIO, page: Any) -> list[bytes]:
    """Return the bytes of each ImageDescription tag after the first."""
    texts = []
    for tag in page.tags.getall(DESCRIPTION, [])[1:]:
        file.seek(tag.valueoffset)
        texts.append(file.read(tag.count))
    return texts


def _alpha_places(page: Any) -> list[int]:
    """Return which of a page's extra samples are alpha. One with no stated meaning is a band, and is denoised."""
    return [place for place, meaning in enumerate(page.extrasamples) if meaning != ExtraSample.UNSPECIFIED]


def _colour_model(page: Any, photometric: int, channels: int) -> str:
    model = _MODEL_OF_PHOTOMETRIC.get(photometric)
    alphas = len(_alpha_places(page))
    if model and alphas <= 1 and channels == CHANNELS_OF_MODEL[model] + alphas:
        return model
    return "other"


def _channels_to_keep(page: Any, channels: int) -> int:
    """Return how many of the last channels are not to be denoised."""
    if page.photometric == Photometric.MASK or page.subfiletype & MASK_SUBFILE:
        return channels
    if page.photometric == Photometric.CIELAB:  # whose a and b are signed bytes in an unsigned array
        return channels - 1
    alpha_places = _alpha_places(page)
    if alpha_places:
        return len(page.extrasamples) - alpha_places[0]
    return 0


def _interpret_palette(picture: Picture, page: Any, layout: PageLayout) -> None:
    """Decide whether a palette is a LUT for measured values, a legend for classes, or a list of colours."""
    palette = page.colormap.T
    if palette.max() > 255:  # as the standard has it, though some programs write 8 bits
        palette = palette >> 8
    tiff = page.parent
    is_from_microscopy = tiff.is_imagej or descriptions.is_ome(tiff.pages[0].description)
    if page.bitspersample > 8 or is_from_microscopy or is_lut(palette):
        picture.own_names.append("LUT")
    elif page.is_geotiff or NO_DATA in layout.tags:
        picture.kept = picture.channels
        picture.own_names.append("colours of its classes")
        picture.notes.append("it is a map of classes, which are left as they are")
    else:
        _expand_to_rgb(picture, layout, palette.astype(np.uint8))
        if descriptions.gives_shape(page.description):  # which no longer holds
            del layout.tags[DESCRIPTION]


def _expand_to_rgb(picture: Picture, layout: PageLayout, palette: np.ndarray) -> None:
    """Replace a picture's indices by their colours, from a palette of ``(entries, 3)``."""
    indices = picture.samples[..., 0].astype(int)
    extra_samples = picture.samples[..., 1:]
    picture.samples = np.concatenate([palette[indices], extra_samples], axis=3)
    picture.model = "rgb"
    picture.kept = extra_samples.shape[3]
    picture.max_sample = None
    layout.photometric = Photometric.RGB
    layout.colormap = None
    layout.packed_bits = None
    layout.is_planar = False


def _exif_block(page: Any, tags: Directory) -> bytes | None:
    """Return the tags that another format could carry, as an EXIF block, or None if there are none of note."""
    left_out = set(_TAGS_NOT_IN_EXIF)
    if page.is_shaped or page.is_imagej or descriptions.is_ome(page.description):  # it describes this file's pages
        left_out.add(DESCRIPTION)
    for code, tag in tags.items():
        if isinstance(tag, Tag) and tag.numbers.nbytes > _MAX_EXIF_TAG_BYTES:
            left_out.add(code)
    shared = {code: tag for code, tag in tags.items() if code not in left_out}
    return exif.build(shared) if shared.keys() - _ROUTINE_TAGS else None


def _no_data(tags: Directory) -> NoData | None:
    """Return GDAL's no-data value. It is text, which has a decimal comma if it was written in some locales."""
    text = bytes_of(tags, NO_DATA) or b""
    try:
        return NoData.only(float(text.strip(b"\0 ").replace(b",", b".")))
    except ValueError:
        return None
