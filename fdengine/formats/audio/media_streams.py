"""Open a container with PyAV, choose its audio stream, and find what that says of itself."""

import re
from fractions import Fraction
from typing import Any, BinaryIO, NamedTuple

import av

from fdengine.formats.audio.containers import OTHER_LOSSY, SAMPLE_FORMATS, SampleFormat
from fdengine.formats.audio.signatures import Kind
from fdengine.formats.metadata import flac_blocks
from fdengine.formats.metadata.chunks import read_at
from fdengine.formats.metadata.model import Metadata
from fdengine.formats.problems import Unusable

SAMPLE_TYPES = {"u8": "u1", "s16": "i2", "s32": "i4", "s64": "i8", "flt": "f4", "dbl": "f8"}
_SAMPLE_FORMATS = {"u8": "pcm8", "s16": "pcm16", "flt": "float32"}
_STILL_CODECS = "png", "bmp", "mjpeg"
_ALAC_BITS, _WAVPACK_FLAGS = 17, 24  # offsets in ALAC's extra data, and in a WavPack file
# FFmpeg's names for the speakers, in the order of the bits of WAV's channel mask.
_SPEAKERS = (
    *("FL", "FR", "FC", "LFE", "BL", "BR", "FLC", "FRC", "BC", "SL", "SR"),
    *("TC", "TFL", "TFC", "TFR", "TBL", "TBC", "TBR"),
)
_TAG_NAMES = {
    "track": "tracknumber",
    "disc": "discnumber",
    "album_artist": "albumartist",
    "encoder": "software",
}
# FFmpeg shows these among the tags, but they describe only the old container.
_NOT_TAGS = re.compile(
    "major_brand|minor_version|compatible_brands|itunsmpb|creation_time|wmfsdk.*|isvbr"
)
# These state a length. For the others FFmpeg guesses one from the bit rate.
_EXACT_LENGTH, _ROUGH_LENGTH = ("flac", "wv", "tta", "ape"), ("mov", "matroska", "avi")
_ROUGH_S = 0.25
_EDIT_LIST_ERROR_S = 0.002


class Promise(NamedTuple):
    stated: int
    least: int  # with fewer frames than this, the file is cut off


def demux(file: BinaryIO, kind: Kind, **options: str) -> Any:
    file.seek(0)
    try:
        return av.open(file, "r", format=kind.demuxer, options=options, metadata_errors="replace")
    except (av.FFmpegError, OSError) as error:
        raise Unusable(
            f"it is {kind.name}, but is damaged or was never finished ({error.strerror})"
        ) from None


def choose(container: Any, kind: Kind) -> Any:
    """The audio stream that a player would choose."""
    if not container.streams.audio:
        raise Unusable(f"it is {kind.name}, but has no sound")
    known = [stream for stream in container.streams.audio if stream.codec_context]
    if not known:
        raise Unusable("its codec is unknown; convert it to WAV or FLAC first")
    best = container.streams.best("audio")
    stream = best if best in known else known[0]
    if stream.codec_context.codec.lossless:
        stream.codec_context.options = {"err_detect": "crccheck+explode"}
    return stream


def sample_format(stream: Any, frame: Any, file: BinaryIO) -> SampleFormat:
    """The smallest of our formats that holds what the stream decodes to."""
    context, decoded = stream.codec_context, frame.format.packed.name
    if decoded == "flt" and not context.codec.lossless:
        name = context.name.removeprefix("lib").removesuffix("float")
        return SAMPLE_FORMATS.get(name, OTHER_LOSSY)
    if decoded == "s32":
        return SAMPLE_FORMATS["pcm32" if _is_wider_than_24_bits(context, file) else "pcm24"]
    return SAMPLE_FORMATS[_SAMPLE_FORMATS.get(decoded, "float64")]


def metadata(stream: Any, frame: Any) -> Metadata:
    container = stream.container
    # Ogg keeps its tags in the stream. Other containers keep only technical notes there.
    found = stream.metadata if container.format.name == "ogg" else container.metadata
    texts = {name.lower(): text for name, text in found.items() if text}
    if "creation_time" in texts:
        texts.setdefault("date", texts["creation_time"][: len("2000-01-01")])
    tags = {
        _TAG_NAMES.get(name, name): [text]
        for name, text in texts.items()
        if not _NOT_TAGS.fullmatch(name)
    }
    lost = ["pictures" if _is_cover(video) else "the video" for video in container.streams.video]
    if hasattr(container, "chapters") and container.chapters():  # older PyAV cannot tell
        lost.append("chapters")
    return Metadata(tags=tags, lost=tuple(lost), speakers=_speakers(frame))


def unpadded_seconds(file: BinaryIO, kind: Kind) -> Fraction | None:
    """FFmpeg drops an encoder's padding at the start of an MP4 file, but not at its end."""
    if kind.demuxer != "mov":
        return None
    with demux(file, kind) as container:
        stream = choose(container, kind)
        tick_s, edited = stream.time_base, stream.duration
        gapless = container.metadata.get("iTunSMPB", "")
        if found := re.match(r"\s*(?:[0-9A-Fa-f]{8} ){3}([0-9A-Fa-f]{16})", gapless):
            return int(found[1], 16) * tick_s
        if not edited or stream.codec_context.name not in ("aac", "opus", "libopus"):
            return None
        priming = -min(0, next(container.demux(stream)).pts or 0)
    # The edit list has a coarse clock. Where the track's own length agrees, that is exact.
    with demux(file, kind, ignore_editlist="1") as container:
        exact = (choose(container, kind).duration or 0) - priming
    return (exact if abs(exact - edited) * tick_s <= _EDIT_LIST_ERROR_S else edited) * tick_s


def promised_frames(stream: Any, kind: Kind, sample_rate: int) -> Promise:
    if kind.demuxer not in _EXACT_LENGTH + _ROUGH_LENGTH:
        return Promise(0, 0)
    container, seconds = stream.container, 0.0
    if kind.demuxer == "matroska":  # it states when the stream ends, or when the longest does
        if found := re.fullmatch(r"(\d+):(\d+):(\d+\.?\d*)", stream.metadata.get("DURATION", "")):
            seconds = 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3])
        elif len(container.streams) == 1 and stream.duration is None:
            seconds = (container.duration or 0) / av.time_base
        seconds -= float((stream.start_time or 0) * stream.time_base)
    elif stream.duration:
        seconds = float(stream.duration * stream.time_base)
    margin_s = _ROUGH_S if kind.demuxer in _ROUGH_LENGTH else 0
    return Promise(round(seconds * sample_rate), round((seconds - margin_s) * sample_rate))


def _is_cover(video: Any) -> bool:
    context = video.codec_context
    return bool(context) and context.name in _STILL_CODECS and video.frames <= 1


def _is_wider_than_24_bits(context: Any, file: BinaryIO) -> bool:
    """Both widths decode to 32 bits, and PyAV does not show which this is."""
    extra = context.extradata or b""
    match context.name:
        case "flac":
            return flac_blocks.bits_of(extra) > 24
        case "alac":
            return int.from_bytes(extra[_ALAC_BITS : _ALAC_BITS + 1]) > 24
        case "wavpack":
            flags = int.from_bytes(read_at(file, _WAVPACK_FLAGS, 4), "little")
            width, shift = (flags & 3) + 1, flags >> 13 & 31
            return read_at(file, 0, 4) != b"wvpk" or 8 * width - shift > 24
    return "32" in context.name


def _speakers(frame: Any) -> int | None:
    names = [channel.name for channel in frame.layout.channels]
    if len(names) <= 2 or not set(names) <= set(_SPEAKERS):
        return None
    bits = [_SPEAKERS.index(name) for name in names]
    return sum(1 << bit for bit in bits) if bits == sorted(set(bits)) else None
