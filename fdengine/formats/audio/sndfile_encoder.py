"""Files that libsndfile encodes: all but plain WAV. We add the metadata that it would drop."""

import contextlib
import io
import struct
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import soundfile
from numpy.typing import NDArray

from fdengine.formats.atomic import AtomicFile
from fdengine.formats.audio.containers import OGG_CHANNEL_ORDER
from fdengine.formats.audio.wav_encoder import Plan, lost_in_wav, wav_chunks
from fdengine.formats.metadata import chunks, flac_blocks, id3
from fdengine.formats.metadata.model import USUAL_SPEAKERS, Chunk
from fdengine.formats.metadata.scan import AIFF_TAGS, FLAC_CHUNKS
from fdengine.formats.problems import Unusable
from fdengine.formats.side_thread import SideThread

_WRITE_FRAMES = 2**14  # the Vorbis encoder puts a whole write on the stack
_LIBRARY_TAGS = (*id3.FRAMES, "copyright", "license")
_TAGS: dict[str, Collection[str]] = {
    "Ogg": _LIBRARY_TAGS,
    "CAF": _LIBRARY_TAGS,
    "MP3": id3.FRAMES,
    "AIFF": AIFF_TAGS.values(),
}
_SIZE_IN_HEADER = "WAV", "W64", "AIFF", "CAF", "AU"
_SFC_SET_UPDATE_HEADER_AUTO = 0x1061  # libsndfile then rewrites the header after every write
_MAX_TEXT_BYTES = 8000  # beyond this libsndfile drops tags, or cannot open its own file


class _OffsetFile:
    """The file as libsndfile sees it, after a `prefix` of our own.

    Several of its encoders ignore a failed write, so the failure is remembered here.
    """

    def __init__(self, output: AtomicFile, prefix: bytes) -> None:
        self._output, self._offset = output, len(prefix)
        self.failure: OSError | None = None
        output.write(prefix)

    def write(self, data: bytes) -> int:
        try:
            self._output.write(data)
        except OSError as error:
            self.failure = error
        return len(data)

    def seek(self, position: int, whence: int = io.SEEK_SET) -> None:
        self._output.file.seek(position + self._offset * (whence == io.SEEK_SET), whence)

    def tell(self) -> int:
        return self._output.file.tell() - self._offset


class SndfileEncoder:
    def __init__(self, output: AtomicFile, plan: Plan) -> None:
        name = plan.container.name
        if not output.can_seek:
            raise Unusable(
                f"{plan.stored.name} in {name} needs a file; a pipe takes WAV of PCM or floats"
            )
        self._output, self._plan = output, plan
        self._order = OGG_CHANNEL_ORDER.get(plan.channels) if name == "Ogg" else None
        self.lost = _lost(plan)
        # libsndfile's own FLAC header is overwritten in the end, by one that needs more room.
        # Until then the file is not valid, so a recording has no metadata.
        self._blocks = _flac_blocks(plan) if name == "FLAC" and not plan.is_recording else b""
        self._offset = len(self._blocks) + flac_blocks.BLOCK_HEADER_BYTES if self._blocks else 0
        prefix = _mp3_tag(plan) if name == "MP3" else bytes(self._offset)
        self._file = _OffsetFile(output, prefix)
        self._is_empty = True
        self._sound: soundfile.SoundFile | None = None
        # Ctrl-C lands in the main thread, and would be swallowed there inside a callback from C.
        self._thread = SideThread("fdengine-encoder")
        try:
            self._call(self._open)
        except BaseException:
            self.abandon()
            raise

    def write(self, samples: NDArray[Any]) -> None:
        stored = self._plan.stored
        self._is_empty &= not len(samples)
        if stored.is_rounded:  # libsndfile takes left-justified integers
            samples = samples << (8 * samples.itemsize - stored.bits)
        self._call(self._encode, samples[:, self._order] if self._order else samples)
        has_32_bit_sizes = self._plan.container.name in ("AIFF", "WAV")
        if has_32_bit_sizes and self._output.file.tell() > chunks.MAX_SIZE:
            raise Unusable("this format ends at 4 GiB; write PCM to a .wav, .caf or .flac file")

    def finish(self) -> None:
        if self._is_empty and self._plan.stored.name in ("opus", "mp3"):
            raise Unusable(f"there is no audio, and an empty {self._plan.stored.name} is not valid")
        self._call(self._close)
        self._thread.shutdown()
        metadata = self._plan.metadata
        match self._plan.container.name:
            case "FLAC" if self._blocks or self._is_empty:
                self._replace_flac_header()
            case "MP3":
                self._output.file.seek(0, io.SEEK_END)
                self._output.write(_mp3_chunks(self._plan, after_audio=True))
            case "WAV":
                self._append(wav_chunks(metadata), "<")
            case "AIFF":
                names = {tag: name for name, tag in AIFF_TAGS.items()}
                texts = [
                    Chunk(names[tag], text.encode()) for tag, text in _texts(self._plan).items()
                ]
                self._append([*texts, *metadata.chunks_for("AIFF")], ">")

    def abandon(self) -> None:
        with contextlib.suppress(soundfile.LibsndfileError):  # it must not hide the first failure
            self._thread.submit(self._close)
        self._thread.shutdown()

    def _call(self, action: Callable[..., None], *arguments: Any) -> None:
        try:
            self._thread.submit(action, *arguments).result()
        except soundfile.LibsndfileError as error:
            raise self._file.failure or Unusable(error.error_string.rstrip(".")) from None
        if self._file.failure:
            raise self._file.failure

    def _open(self) -> None:
        plan, name = self._plan, self._plan.container.name
        subtype = "PCM_U8" if (name, plan.stored.name) == ("W64", "pcm8") else plan.stored.subtype
        self._sound = soundfile.SoundFile(
            self._file, "w", plan.sample_rate, plan.channels, subtype, format=name.upper()
        )
        if plan.is_recording and name in _SIZE_IN_HEADER:  # soundfile has no method for this
            soundfile._snd.sf_command(
                self._sound._file, _SFC_SET_UPDATE_HEADER_AUTO, soundfile._ffi.NULL, True
            )
        if name in ("Ogg", "CAF"):
            for tag, text in _texts(plan).items():
                setattr(self._sound, tag, text)

    def _encode(self, samples: NDArray[Any]) -> None:
        assert self._sound is not None
        for start in range(0, len(samples), _WRITE_FRAMES):
            self._sound.write(np.ascontiguousarray(samples[start : start + _WRITE_FRAMES]))

    def _close(self) -> None:
        if self._sound is not None:
            self._sound.close()

    def _append(self, extra: list[Chunk], order: str) -> None:
        file = self._output.file
        self._output.write(bytes(file.seek(0, io.SEEK_END) % 2) + chunks.pack(extra, order))
        form_size = min(file.tell() - chunks.HEADER_BYTES, chunks.MAX_SIZE)
        file.seek(4)
        self._output.write(struct.pack(order + "I", form_size))

    def _replace_flac_header(self) -> None:
        plan, file = self._plan, self._output.file
        with open(file.fileno(), "rb", closefd=False) as view:
            theirs = list(flac_blocks.walk(view, self._offset))
            info = chunks.read_at(view, *theirs[0][1:]) if theirs else None
        # For no frames, libsndfile writes no bytes at all.
        info = info or flac_blocks.empty_streaminfo(
            plan.sample_rate, plan.channels, plan.stored.bits
        )
        ours = flac_blocks.MAGIC + flac_blocks.pack([(flac_blocks.STREAMINFO, info)]) + self._blocks
        end = sum(theirs[-1][1:]) if theirs else len(ours) + flac_blocks.BLOCK_HEADER_BYTES
        file.seek(0)
        self._output.write(ours + flac_blocks.final_padding(end - len(ours)))


def _texts(plan: Plan) -> dict[str, str]:
    """The tags that the container has a place and room for."""
    tags, known = plan.metadata.tags, _TAGS.get(plan.container.name, ())
    texts = {tag: "; ".join(tags[tag]) for tag in known if tag in tags}
    while sum(len(text.encode()) for text in texts.values()) > _MAX_TEXT_BYTES:
        del texts[max(texts, key=lambda tag: len(texts[tag]))]
    return texts


def _mp3_chunks(plan: Plan, *, after_audio: bool) -> bytes:
    own = plan.metadata.chunks_for("MP3")
    return b"".join(chunk.body for chunk in own if chunk.after_audio == after_audio)


def _mp3_tag(plan: Plan) -> bytes:
    """The input's own ID3v2 tag if it has one, or else a new one."""
    return _mp3_chunks(plan, after_audio=False) or id3.pack(_texts(plan))


def _flac_tags(plan: Plan) -> dict[str, list[str]]:
    """The tags, and the speakers unless they are the usual ones. Oversized tags are all dropped."""
    tags, speakers = dict(plan.metadata.tags), plan.metadata.speakers
    if len(flac_blocks.pack_comments(tags)) > flac_blocks.MAX_BLOCK_BYTES // 2:
        tags = {}
    if speakers not in (None, USUAL_SPEAKERS[plan.channels]):
        tags[flac_blocks.SPEAKERS_TAG] = [f"0x{speakers:04X}"]
    return tags


def _flac_blocks(plan: Plan) -> bytes:
    kinds = {name: kind for kind, name in FLAC_CHUNKS.items()}
    own = [(kinds[chunk.name], chunk.body) for chunk in plan.metadata.chunks_for("FLAC")]
    comments = flac_blocks.pack_comments(_flac_tags(plan))
    return flac_blocks.pack([(flac_blocks.COMMENTS, comments), *own])


def _lost(plan: Plan) -> list[str]:
    name = plan.container.name
    if name == "WAV":
        return lost_in_wav(plan, speakers=False)
    if name == "FLAC":
        return plan.metadata.lost_in(name, plan.channels, tags=_flac_tags(plan), speakers=True)
    tags = None if name == "MP3" and _mp3_chunks(plan, after_audio=False) else _texts(plan)
    return plan.metadata.lost_in(name, plan.channels, tags=tags, speakers=False)
