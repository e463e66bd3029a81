"""Whatever the bytes, a WAV file is read and copied, or refused with a FileError."""

import io

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from fdengine.errors import FileError
from fdengine.formats.audio import wav_header
from fdengine.formats.audio.reader import Reader
from fdengine.formats.metadata.markers import moved
from fdengine.formats.problems import Unusable
from tests.formats.samples import RAMP, bext, chunk, chunks_of, convert, cue, data, fmt, read, riff

SHORT = RAMP[:24]
LABELS = chunk(b"LIST", b"adtl" + chunk(b"ltxt", bytes(20)) + chunk(b"labl", b"\1\0\0\0ab\0"))
INFO = chunk(b"LIST", b"INFO" + chunk(b"INAM", b"Dawn\0"))
DS64 = chunk(b"ds64", bytes(8) + (48).to_bytes(8, "little") + bytes(12))
SEEDS = [
    riff(fmt(), data(SHORT)),
    riff(fmt(2, bits=24, width=4, mask=3), INFO, data(SHORT), cue(3), LABELS),
    riff(fmt(code=3, bits=32), chunk(b"smpl", bytes(60)), data(SHORT, size=0)),
    riff(fmt(code=7, bits=8), data(SHORT), bext(5)),
    b"RF64" + riff(DS64, fmt(), data(SHORT, size=2**32 - 1))[4:],
]
WORDS = [b"\xff" * 4, bytes(4), b"data", b"fmt ", b"ds64", b"LIST", b"RIFX", b"\1\0", b"\xfe\xff"]


@st.composite
def damaged_files(draw):
    content = bytearray(draw(st.sampled_from(SEEDS)))
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(content)))
        patch = draw(st.binary(max_size=4) | st.sampled_from(WORDS))
        content[start : start + draw(st.sampled_from([len(patch), len(patch), 0, 9999]))] = patch
    return bytes(content)


names = st.text("abcXYZ019", min_size=4, max_size=4).map(str.encode)
unknown_chunks = st.dictionaries(names, st.binary(max_size=9), max_size=5)


@settings(max_examples=150)
@given(damaged_files())
def test_a_damaged_header_is_refused_or_points_inside_the_file(content):
    wav_header.parse_start(content)
    try:
        header = wav_header.parse(io.BytesIO(content))
    except Unusable:
        return
    assert 0 <= header.size <= len(content) - header.start
    moved(header.metadata, scale=1e6, shift=-3, sample_rate=1e6)


@settings(max_examples=100)
@given(content=damaged_files())
def test_what_can_be_read_is_copied_to_a_sound_file(tmp_path_factory, content):
    folder = tmp_path_factory.getbasetemp()
    source, target = folder / "damaged.wav", folder / "copy.wav"
    source.write_bytes(content)
    try:
        convert(source, target, sample_format="float64")
    except FileError:
        return
    samples, remarks = read(target)
    assert np.array_equal(samples, read(source)[0]) and not remarks


@given(before=unknown_chunks, after=unknown_chunks, frames=st.integers(0, 5), pad=st.booleans())
def test_chunks_survive_with_or_without_their_padding(tmp_path_factory, before, after, frames, pad):
    folder = tmp_path_factory.getbasetemp()
    source, target = folder / "chunks.wav", folder / "copy.wav"
    early, late = ([chunk(*each, pad=pad) for each in side.items()] for side in (before, after))
    audio = np.arange(frames, dtype="u1")
    source.write_bytes(riff(fmt(bits=8), *early, data(audio, pad=pad), *late))
    assert convert(source, target) == []
    with Reader(target) as reader:
        assert [each[:2] for each in reader.metadata.chunks] == [*before.items(), *after.items()]
    assert chunks_of(target)[b"data"] == audio.tobytes()
