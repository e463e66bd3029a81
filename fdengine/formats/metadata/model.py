"""All that a file holds besides its samples."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

# Metadata is held in memory. Cover art and object-audio XML stay far below these.
MAX_METADATA_BYTES = 32 * 2**20
MAX_CHUNKS = 10_000

# The speakers that FLAC and Ogg assume for each count of channels, as WAV masks.
USUAL_SPEAKERS = {1: 0x4, 2: 0x3, 3: 0x7, 4: 0x33, 5: 0x607, 6: 0x60F, 7: 0x70F, 8: 0x63F}


class Chunk(NamedTuple):
    """A named piece of a file, in the bytes of its own container."""

    name: bytes
    body: bytes
    after_audio: bool = False

    @property
    def label(self) -> str:
        """What to call it in a message."""
        kind = self.body[:4] if self.name == b"LIST" else b""
        name = (self.name + b" " + kind).decode("ascii", "replace").strip()
        return {"cue": "cue markers", "LIST adtl": "marker labels", "smpl": "loops"}.get(name, name)


@dataclass(frozen=True)
class Metadata:
    """Tags travel between containers. Chunks are kept only in the container they came from."""

    container: str = ""
    tags: dict[str, list[str]] = field(default_factory=dict)  # by lower-case name, as "title"
    chunks: tuple[Chunk, ...] = ()
    lost: tuple[str, ...] = ()  # the names of things that no output can keep
    speakers: int | None = None  # WAV's channel mask; 0 says that channels are not speakers
    ambisonic: bool = False
    rf64: bool = False
    # If the chunks hold the tags too, as in MP3: the names of what else is in them.
    chunk_contents: tuple[str, ...] | None = None

    def chunks_for(self, container: str) -> tuple[Chunk, ...]:
        return self.chunks if container == self.container else ()

    def lost_in(
        self, container: str, channels: int, *, tags: Collection[str] | None, speakers: bool
    ) -> list[str]:
        """Name what a container drops, given the tags it keeps (None: all) and if it has a mask."""
        names = list(self.lost)
        if container != self.container and self.chunk_contents is not None:
            names += self.chunk_contents
        elif container != self.container:
            # The tags of an INFO list are in `tags` too, and are judged one by one.
            names += [chunk.label for chunk in self.chunks if chunk.label != "LIST INFO"]
        if tags is not None:
            # The name of the program that wrote the input does not apply to the output.
            harmless = {*tags, "software"}
            names += [f"the tag {name}" for name in self.tags if name not in harmless]
        assumed = USUAL_SPEAKERS.get(channels) if channels <= 2 or container == "Ogg" else None
        if self.speakers and not speakers and self.speakers != assumed:
            names.append("the speaker layout")
        if self.ambisonic and container != "WAV":
            names.append("the ambisonic flag")
        return list(dict.fromkeys(names))


def decode_text(raw: bytes) -> str:
    """Text of no stated encoding: UTF-8 if it is valid as that, or else Windows' Western one."""
    raw = raw.partition(b"\0")[0]
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")
