"""Carry a video's tags, flags and chapters over to its output."""

import re
from typing import Any

from . import containers, mp4
from .source import Source, side_data

# Tags that describe the bytes of the source, or of its frames. A muxer writes its own, or none.
STALE_FILE_TAG = re.compile(r"major_brand|minor_version|compatible_brands|DURATION(-\w+)?")
STALE_FRAME_TAG = re.compile(r"(BPS|NUMBER_OF_FRAMES|NUMBER_OF_BYTES|_STATISTICS_\w+|alpha_mode|ALPHA_MODE)(-\w+)?")
TIMECODE_TAGS = ("timecode", "reel_name")

# The tags that each muxer has a box for. Any other needs Apple's list of keys, which fewer players read.
_BOXED_IN_BOTH = "title artist album comment description date genre copyright location keywords".split()
_BOXED_IN_BOTH += ["creation_time", "encoder", "timecode"]
_BOXED_TAGS = {
    "mov": {*_BOXED_IN_BOTH, "make", "model"},
    "mp4": {*_BOXED_IN_BOTH, "album_artist", "composer", "grouping", "lyrics", "synopsis", "show"},
}
_DEFAULT_HANDLER_NAMES = ("VideoHandler", "SoundHandler", "SubtitleHandler", "TimeCodeHandler")  # FFmpeg's
_UNOFFICIAL_SIDE_DATA = {"SPHERICAL", "STEREO3D"}  # FFmpeg writes their boxes only if it is told to be lax
_BRAND_LENGTH = 4


def lasting_tags(holder: Any) -> dict[str, str]:
    """Return the tags of a container or a track, other than those that are true only of its own file."""
    return {key: value for key, value in holder.metadata.items() if not STALE_FILE_TAG.fullmatch(key)}


def tags_of_track(track: Any) -> dict[str, str]:
    """Return a track's tags, by the keys under which a muxer takes them, less those that a muxer makes up."""
    tags = lasting_tags(track)
    if "name" in tags and "title" not in tags:  # FFmpeg reads under the one key what it writes from the other
        tags["title"] = tags.pop("name")
    if tags.get("handler_name") in _DEFAULT_HANDLER_NAMES:
        del tags["handler_name"]
    return tags


def _movie_flags(source: Source, muxer: str) -> list[str]:
    flags = []
    if source.layout in (mp4.INDEX_FIRST, mp4.IN_FRAGMENTS):  # either can play while it downloads
        flags.append("faststart")
    keys = {key.lower().removesuffix("-eng") for key in lasting_tags(source.container)}
    if not keys.issubset(_BOXED_TAGS[muxer]):
        flags.append("use_metadata_tags")
    return flags


def muxer_options(source: Source, muxer: str) -> dict[str, str]:
    """Return the options that make a muxer write what it would otherwise leave out or change."""
    if muxer not in containers.MP4_FAMILY:
        return {}
    options = {}
    if _UNOFFICIAL_SIDE_DATA.intersection(side_data(source.first_frame)):
        options["strict"] = "unofficial"
    flags = _movie_flags(source, muxer)
    if flags:
        options["movflags"] = "+".join(flags)
    time_base = source.track.time_base
    if source.muxer in containers.MP4_FAMILY and time_base.numerator == 1:
        options["video_track_timescale"] = str(time_base.denominator)
    brand = source.container.metadata.get("major_brand", "")[:_BRAND_LENGTH]
    if muxer == source.muxer and len(brand) == _BRAND_LENGTH and brand.isascii():
        options["brand"] = brand
    return options


def tag_file(output: Any, source: Source) -> None:
    """Give an output the source's tags and chapters."""
    output.metadata.update(lasting_tags(source.container))
    chapters = source.container.chapters()
    if chapters:
        output.set_chapters(chapters)


def tag_denoised_track(track: Any, source: Source) -> None:
    """Give the denoised track the tags and flags of the source's, as far as they stay true."""
    has_same_codec = track.codec_context.codec.canonical_name == source.codec
    tags = {}
    for key, value in tags_of_track(source.track).items():
        names_old_encoder = key.lower() == "encoder" and not has_same_codec
        if not STALE_FRAME_TAG.fullmatch(key) and not names_old_encoder:
            tags[key] = value
    for data_track in source.container.streams.data:  # from these tags, the muxer makes a timecode track again
        timecode = {key: data_track.metadata[key] for key in TIMECODE_TAGS if key in data_track.metadata}
        tags = timecode | tags
    track.metadata.update(tags)
    track.disposition = source.track.disposition
