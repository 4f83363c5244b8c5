"""What a video holds: its tracks, tags, chapters and boxes, and whatever its first frame carries."""

import contextlib
import re
import struct
from collections import Counter
from typing import Any, BinaryIO

from .. import boxes, cicp
from ..inventory import ASPECT, LIGHT_LEVELS, LOSSLESS, PROFILE, XMP, Inventory, name_of
from . import containers, mp4, tags
from .pixel_formats import has_alpha, without_range
from .source import Source, display_matrix, is_cover, side_data

# Names of parts.
_VIDEO = "video"
_TIMECODE_TRACK = "timecode track"
_FILE_TAGS = "tags"

_TAGS_OF_THE_FILE = ("timecode", "creation_time")  # which some containers repeat for each track
_FFMPEG_NAME = re.compile(r"Lav[fc]")  # as the value of an encoder's tag

_SIDE_DATA_NAMES = {
    "A53_CC": "closed captions",
    "AFD": "active format",
    "AMBIENT_VIEWING_ENVIRONMENT": "ambient light",
    "CONTENT_LIGHT_LEVEL": LIGHT_LEVELS,
    "DOVI_METADATA": "Dolby Vision",
    "DOVI_RPU_BUFFER": "Dolby Vision",
    "DYNAMIC_HDR_PLUS": "HDR10+",
    "DYNAMIC_HDR_VIVID": "HDR Vivid",
    "ICC_PROFILE": PROFILE,
    "MASTERING_DISPLAY_METADATA": "HDR mastering display",
    "S12M_TIMECODE": "timecodes of frames",
    "SEI_UNREGISTERED": "maker's data in frames",
    "SPHERICAL": "spherical projection",
    "STEREO3D": "stereoscopic layout",
}
# These tell how the frames are coded, but for the last, which is listed by what it does.
_UNLISTED_SIDE_DATA = ("VIDEO_ENC_PARAMS", "GOP_TIMECODE", "PANSCAN", "DISPLAYMATRIX")
_ENCODER_SIGNATURE = re.compile(rb"(?s).{16}(x26[45]|Lavc)")  # as side data: a UUID, and the encoder's name
_MATRIX_ONE = 1 << 16  # in a display matrix, which is in fixed point
_UNSPECIFIED_RANGE = 0

_STEREO_CHANNELS = 2
_UNKNOWN_LAYOUT = re.compile(r"\d+ channels")  # as FFmpeg names one

_TIMECODE_CODE = b"tmcd"
_BOX_NAMES = {
    b"XMP_": XMP,
    boxes.CLEAN_APERTURE: "crop",
    b"dvcC": "Dolby Vision",
    b"dvvC": "Dolby Vision",
    b"gama": "gamma",
}
_UNLISTED_BOXES = re.compile(
    # These lay out a file.
    rb"(?s)ftyp|moov|mdat|moof|mfra|sidx|styp|ssix|free|skip|wide|\0\0\0\0|"
    # These hold tags and chapters, which are listed as FFmpeg reads them.
    rb"\xa9...|meta|chpl|loci|name|titl|auth|perf|gnre|dscp|albm|cprt|yrrc|keyw|"
    # These describe the video, which is listed in the same way.
    rb"avcC|hvcC|av1C|vpcC|esds|glbl|d263|btrt|pasp|colr|fiel|chrm|mdcv|clli|SmDm|CoLL|amve|st3d|sv3d"
)


def _is_stale(key: str, part: str) -> bool:
    """Whether a tag describes only the bytes of its own file, or of frames that are encoded anew."""
    if tags.STALE_FILE_TAG.fullmatch(key):
        return True
    return part == _VIDEO and bool(tags.STALE_FRAME_TAG.fullmatch(key))


def _says_nothing(key: str, value: str) -> bool:
    """Whether a tag, with its key in lower case, is empty or is one that FFmpeg makes up."""
    if not value or key == "vendor_id":
        return True
    if key in ("encoder", "software"):
        return bool(_FFMPEG_NAME.match(value))
    return key == "language" and value == "und"


def _list_tags(found: Inventory, part: str, values: dict[str, str]) -> None:
    for stored_key, value in values.items():
        key = stored_key.lower()
        if _is_stale(stored_key, part) or _says_nothing(key, value):
            continue
        if key in _TAGS_OF_THE_FILE:
            found.add(_FILE_TAGS, key, value.replace(".000000Z", "Z"))  # only some muxers write the microseconds
        else:
            found.add(part, key, value)


def _list_flags(found: Inventory, part: str, track: Any) -> None:
    tracks_of_its_type = sum(each.type == track.type and not is_cover(each) for each in track.container.streams)
    unlisted = {"attached_pic"}
    # Being the default means something only among several, or for subtitles, which may be off.
    if tracks_of_its_type <= 1 and track.type != "subtitle":
        unlisted.add("default")
    for flag in track.disposition:
        if flag.name not in unlisted:
            found.add(part, f"{flag.name} flag")


def _list_side_data(found: Inventory, frame: Any) -> None:
    for kind, data in side_data(frame).items():
        if kind not in _UNLISTED_SIDE_DATA and not _ENCODER_SIGNATURE.match(bytes(data)):
            found.add(_VIDEO, _SIDE_DATA_NAMES.get(kind, f"side data {kind}"))


def _list_rotation(found: Inventory, frame: Any) -> None:
    matrix = display_matrix(frame)
    if not matrix:
        return
    xx, xy, _, yx, yy, *_ = matrix
    if (xx, xy, yx, yy) != (_MATRIX_ONE, 0, 0, _MATRIX_ONE):
        determinant = xx * yy - xy * yx
        mirrored = " and mirrored" if determinant < 0 else ""
        found.add(_VIDEO, "rotation or mirror", f"{frame.rotation} degrees{mirrored}")


def _list_colour_tags(found: Inventory, frame: Any, is_rgb: bool) -> None:
    """List those that are specified. The range and the matrix of RGB go without saying."""
    if frame.color_range != _UNSPECIFIED_RANGE and not is_rgb:
        found.add(_VIDEO, "colour range", f"code {frame.color_range}")
    if frame.color_primaries != cicp.UNSPECIFIED:
        found.add(_VIDEO, "colour primaries", f"code {frame.color_primaries}")
    if frame.color_trc != cicp.UNSPECIFIED:
        found.add(_VIDEO, "colour transfer", f"code {frame.color_trc}")
    if frame.colorspace != cicp.UNSPECIFIED and not is_rgb:
        found.add(_VIDEO, "colour matrix", f"code {frame.colorspace}")


def _list_coding(found: Inventory, source: Source) -> None:
    """List how the frames are stored. The keys name the codec, so that nothing is compared across a change of that."""
    context = source.track.codec_context
    found.coding[f"{source.codec} profile"] = context.profile or "none"
    found.coding[f"code for {source.codec} in {source.muxer}"] = context.codec_tag.strip("\0") or "none"
    found.coding[f"pixel format in {source.codec}"] = source.first_frame.format.name
    if source.av1_chroma_siting:
        found.coding["siting of chroma"] = source.av1_chroma_siting


def _list_frames(found: Inventory, source: Source) -> None:
    import av

    frame = source.first_frame
    pixel_format = av.VideoFormat(source.planar_format)
    found.add(_VIDEO, "codec", source.codec)
    found.add(_VIDEO, "frame rate", f"{float(source.rate):.4g}")
    found.add(_VIDEO, "pixel format", without_range(source.planar_format))
    if source.is_lossless:
        found.add(_VIDEO, LOSSLESS)
    if source.has_packed_b_frames:
        found.add(_VIDEO, "packing of B-frames")
    if has_alpha(pixel_format):
        found.add(_VIDEO, "alpha")
    if frame.interlaced_frame or source.field_order:
        found.add(_VIDEO, "interlacing")
    if source.field_order:
        found.add(_VIDEO, "field order", source.field_order)
    if source.track.sample_aspect_ratio:
        found.add(_VIDEO, ASPECT, f"{float(source.track.sample_aspect_ratio):.3g}")
    _list_colour_tags(found, frame, pixel_format.is_rgb)
    _list_side_data(found, frame)
    _list_rotation(found, frame)


def _list_channel_layout(found: Inventory, part: str, track: Any) -> None:
    """List which speaker each channel of audio is for. For one or two, that goes without saying."""
    if track.type != "audio" or track.codec_context is None:
        return
    layout = track.codec_context.layout
    if layout.nb_channels > _STEREO_CHANNELS and not _UNKNOWN_LAYOUT.fullmatch(layout.name):
        found.add(part, "channel layout", layout.name)


def _track_name(track: Any, source: Source) -> str:
    """Return a name by which the track's copy goes too, even if other tracks are left out."""
    if track is source.track:
        return _VIDEO
    if is_cover(track):
        return "cover picture"
    if track.type == "attachment":
        return f"attachment {track.name}"
    if track.type == "data":
        code = source.description(track).code
        if code == _TIMECODE_CODE:
            return _TIMECODE_TRACK
        return f"{name_of(code) or track.name or 'unknown'} data track"
    codec = track.codec_context.codec.canonical_name if track.codec_context else "unknown"
    return f"{codec} {track.type} track"


def _list_tracks(found: Inventory, source: Source) -> None:
    counts: Counter[str] = Counter()
    for track in source.container.streams:
        if source.is_chapter_list(track):
            continue
        name = _track_name(track, source)
        counts[name] += 1
        part = f"{name} no. {counts[name]}" if counts[name] > 1 else name
        found.add(part)
        if name == _TIMECODE_TRACK:  # which a muxer makes anew, with the video's other tags
            _list_tags(found, part, {key: track.metadata.get(key, "") for key in tags.TIMECODE_TAGS})
        else:
            _list_tags(found, part, tags.tags_of_track(track))
            _list_flags(found, part, track)
            _list_channel_layout(found, part, track)


def _list_chapters(found: Inventory, container: Any) -> None:
    for number, chapter in enumerate(container.chapters(), start=1):
        for edge in ("start", "end"):
            seconds = float(chapter[edge] * chapter["time_base"])
            found.add("chapters", f"{edge} {number}", f"{seconds:.2f} s")
        for key, value in chapter["metadata"].items():
            found.add("chapters", f"{key.lower()} {number}", value)


def _box_name(box: boxes.Box) -> str:
    return _BOX_NAMES.get(box.kind, f"{name_of(box.kind)} box")


def _crops_nothing(box: boxes.Box, file: BinaryIO, frame: Any) -> bool:
    """Whether a box is a clean aperture of the whole frame, as uncompressed QuickTime must have."""
    size_as_fractions = struct.pack(">4I", frame.width, 1, frame.height, 1)
    return box.kind == boxes.CLEAN_APERTURE and box.read(file).startswith(size_as_fractions)


def _list_boxes(found: Inventory, file: BinaryIO, source: Source) -> None:
    for box in mp4.outer_boxes(file) + mp4.user_data(file):
        if box.kind == boxes.UUID and box.read(file, len(boxes.XMP_UUID)) == boxes.XMP_UUID:
            found.add(XMP)
        elif not _UNLISTED_BOXES.fullmatch(box.kind):
            found.add(_box_name(box))
    for box in source.description(source.track).extensions:
        if not _UNLISTED_BOXES.fullmatch(box.kind) and not _crops_nothing(box, file, source.first_frame):
            found.add(_VIDEO, _box_name(box))


def list_video(file: BinaryIO) -> Inventory:
    """Return the inventory of a video. Its first frame is decoded, since only that shows its codec's own headers."""
    found = Inventory()
    containers.check_complete(file)
    with contextlib.closing(Source(file)) as source:
        _list_coding(found, source)
        _list_frames(found, source)
        _list_tracks(found, source)
        found.add(_FILE_TAGS)  # so that a note spells them out, even if none is kept
        _list_tags(found, _FILE_TAGS, source.container.metadata)
        _list_chapters(found, source.container)
        if source.layout:
            found.coding["layout"] = source.layout
            _list_boxes(found, file, source)
    return found
