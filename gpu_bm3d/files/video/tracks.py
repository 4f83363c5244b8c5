"""All that goes into an output beside the denoised frames: other tracks, chapters and tags."""

import io
import re
from collections.abc import Iterator
from typing import Any

from . import containers
from .source import Source, is_cover, side_data

# Tags that describe the old file's bytes. A muxer writes its own, or none.
OF_THE_OLD_FILE = re.compile(r"major_brand|minor_version|compatible_brands|DURATION(-\w+)?")
OF_THE_OLD_FRAMES = re.compile(r"(BPS|NUMBER_OF_FRAMES|NUMBER_OF_BYTES|_STATISTICS_\w+|alpha_mode|ALPHA_MODE)(-\w+)?")
# The keys that MP4 and QuickTime both have a box for. Any other needs Apple's list of keys, which fewer players read.
_BOXED_KEYS = (
    *("title", "artist", "album", "comment", "description", "date", "genre", "copyright", "location", "keywords"),
    *("creation_time", "encoder", "timecode"),
)
_USUAL_HANDLERS = ("VideoHandler", "SoundHandler", "SubtitleHandler", "TimeCodeHandler")
OF_THE_TIMECODE = ("timecode", "reel_name")
_OF_VARYING_PACKETS = ("mp3", "mp3float", "ac3")
_ONLY_IN = {"mov": ("make", "model"), "mp4": ("album_artist", "composer", "grouping", "lyrics", "synopsis", "show")}


def _tags(holder: Any) -> dict[str, str]:
    return {key: value for key, value in holder.metadata.items() if not OF_THE_OLD_FILE.fullmatch(key)}


def tags_of_track(track: Any) -> dict[str, str]:
    """Return a track's tags, by the keys under which a muxer takes them, less those that a muxer makes up."""
    tags = _tags(track)
    if "name" in tags and "title" not in tags:  # FFmpeg reads under one key what it writes from the other
        tags["title"] = tags.pop("name")
    if tags.get("handler_name") in _USUAL_HANDLERS:
        del tags["handler_name"]
    return tags


def muxer_options(source: Source, muxer: str) -> dict[str, str]:
    """Return the options that make a muxer write what it otherwise leaves out or changes."""
    if muxer not in containers.OF_BOXES:
        return {}
    options = {}
    if side_data(source.first).keys() & {"SPHERICAL", "STEREO3D"}:
        options["strict"] = "unofficial"  # which their boxes count as
    flags = ["faststart"] if source.layout in (containers.INDEX_FIRST, containers.IN_FRAGMENTS) else []
    keys = {key.lower().removesuffix("-eng") for key in _tags(source.container)}
    if not keys <= {*_BOXED_KEYS, *_ONLY_IN[muxer]}:
        flags.append("use_metadata_tags")
    if flags:
        options["movflags"] = "+".join(flags)
    if source.muxer in containers.OF_BOXES and source.track.time_base.numerator == 1:
        options["video_track_timescale"] = str(source.track.time_base.denominator)
    brand = source.container.metadata.get("major_brand", "")[:4]
    if muxer == source.muxer and len(brand) == 4 and brand.isascii():
        options["brand"] = brand
    return options


def describe_file(output: Any, source: Source) -> None:
    """Give an output the source's tags and chapters."""
    output.metadata.update(_tags(source.container))
    if chapters := source.container.chapters():
        output.set_chapters(chapters)


def describe_denoised(track: Any, source: Source) -> None:
    """Give the denoised track the tags and flags of the source's, as far as they stay true."""
    tags = {key: value for key, value in tags_of_track(source.track).items() if not OF_THE_OLD_FRAMES.fullmatch(key)}
    if track.codec_context.codec.canonical_name != source.codec:
        tags = {key: value for key, value in tags.items() if key.lower() != "encoder"}
    for other in source.container.streams.data:  # the muxer makes a track of it again
        tags = {key: other.metadata[key] for key in OF_THE_TIMECODE if key in other.metadata} | tags
    track.metadata.update(tags)
    track.disposition = source.track.disposition


def _add_copy(output: Any, track: Any, tag: str | None) -> Any:
    copy = output.add_stream_from_template(track, opaque=True)
    if output.format.name == "avi" and track.type == "audio" and track.codec_context.name in _OF_VARYING_PACKETS:
        copy.codec_context.options = {"block_align": "0"}  # or the muxer would count its time in bytes
        copy.codec_context.open()
    if tag:
        copy.codec_context.codec_tag = tag
    copy.metadata.update(tags_of_track(track))
    copy.disposition = track.disposition
    return copy


def _tags_to_try(track: Any, source: Source, muxer: str) -> Iterator[str | None]:
    if track.codec_context is not None and muxer == source.muxer:
        yield track.codec_context.codec_tag
    yield None


def _fits(track: Any, source: Source, muxer: str, tag: str | None) -> bool:
    """Whether a muxer takes a header with a copy of this track."""
    import av

    try:
        with containers.open_output(io.BytesIO(), muxer, {}) as output:
            if track.type == "attachment":  # which may not be all that a file has
                output.add_mux_stream("vp9", source.rate, width=2, height=2)
            _add_copy(output, track, tag)
            output.start_encoding()
    except (av.FFmpegError, ValueError):  # PyAV's ValueError is for a codec that does not fit
        return False
    return True


def _attach_cover(output: Any, track: Any, source: Source) -> None:
    """Matroska holds a cover as an attached file, which FFmpeg reads as a track and would write as a video."""
    kind = track.codec_context.name.removeprefix("m")  # mjpeg is JPEG
    for packet in source.other_packets:
        if packet.stream is track:
            name = track.metadata.get("filename", f"cover.{kind}")
            attachment = output.add_attachment(name, track.metadata.get("mimetype", f"image/{kind}"), bytes(packet))
            attachment.metadata.update(_tags(track))


def _may_copy(track: Any, source: Source, muxer: str) -> bool:
    """Whether a copy would be of use. A muxer takes tracks that it cannot describe, and nothing reads them."""
    if is_cover(track):
        return muxer == "mp4"
    if track.type == "attachment":
        return muxer == "matroska"
    if track.type == "data":
        return muxer in containers.OF_BOXES and track.name is not None and not source.is_chapter_list(track)
    return True


def add_copy(output: Any, track: Any, source: Source) -> Any | None:
    """Add a copy of a track to an output if it can hold one, and return it if packets are to follow."""
    muxer = output.format.name
    if is_cover(track) and muxer == "matroska":
        _attach_cover(output, track, source)
    if not _may_copy(track, source, muxer):
        return None
    for tag in _tags_to_try(track, source, muxer):
        if _fits(track, source, muxer, tag):
            return _add_copy(output, track, tag)
    return None
