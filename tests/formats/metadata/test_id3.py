"""The tags at both ends of an MP3 file."""

import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from fdengine.formats.audio.reader import Reader
from fdengine.formats.metadata import id3
from fdengine.formats.metadata.markers import warped
from tests.formats.samples import ID3V1, ape_tag, convert, tone

APE = ape_tag(Mood=b"calm", Cover=bytes(20_000))


def syncsafe(size):
    return bytes(size >> shift & 0x7F for shift in (21, 14, 7, 0))


def frame(name, body, version=4, flags=0):
    if version == 2:
        return name + len(body).to_bytes(3) + body
    size = syncsafe(len(body)) if version == 4 else len(body).to_bytes(4)
    return name + size + flags.to_bytes(2) + body


def tag(*frames, version=4, flags=0):
    body = b"".join(frames)
    return b"ID3" + bytes([version, 0, flags]) + syncsafe(len(body)) + body


ARTISTS = frame(b"TPE1", "\3Ærø\0Bo".encode())
COVER = frame(b"APIC", b"\0image/png\0\3\0" + bytes(range(256)) * 40)


@pytest.fixture(params=["states its length", "does not"])
def tagged(tmp_path, request):
    def write(before=b"", after=b""):
        path = tmp_path / "in.mp3"
        soundfile.write(path, tone(9000), 48000)
        audio = path.read_bytes()
        if request.param == "does not":
            audio = audio.replace(b"Xing", bytes(4))
        path.write_bytes(before + audio + after)
        return path

    return write


def tags_of(path):
    with Reader(path) as reader:
        return reader.metadata.tags


def test_mp3_to_mp3_keeps_every_tag_byte_for_byte(tagged):
    before = tag(ARTISTS, COVER, frame(b"PRIV", b"x\0y"), bytes(99))
    path = tagged(before, APE + ID3V1)
    assert convert(path, path) == []
    raw = path.read_bytes()
    assert raw.startswith(before + b"\xff") and raw.endswith(APE + ID3V1)


def test_what_describes_the_old_stream_is_dropped(tagged):
    stale = frame(b"TLEN", b"\0187"), frame(b"COMM", b"\0engiTunSMPB\0 00000000 00000210")
    path = tagged(tag(stale[0], ARTISTS, stale[1], COVER))
    assert tags_of(path) == {"artist": ["Ærø", "Bo"]}
    assert convert(path, path) == []
    assert path.read_bytes().startswith(tag(ARTISTS, COVER) + b"\xff")


@pytest.mark.parametrize(("name", "artists"), [("a.flac", ["Ærø", "Bo"]), ("a.wav", ["Ærø; Bo"])])
def test_a_second_artist_travels_and_what_cannot_is_named(tagged, tmp_path, name, artists):
    (remark,) = convert(tagged(tag(ARTISTS, COVER), APE + ID3V1), tmp_path / name)
    assert remark.endswith(": pictures, the APEv2 tag")
    assert tags_of(tmp_path / name) == {"artist": artists, "title": ["Dawn"], "genre": ["Rock"]}


def test_a_stretch_changes_the_tempo_and_names_the_chapters_as_lost(tagged):
    chapter = frame(b"CHAP", b"a\0" + bytes(16))
    with Reader(tagged(tag(frame(b"TBPM", b"\3" + b"90"), chapter, COVER))) as reader:
        result = warped(reader.metadata, lambda n: n / 2, tempo_ratio=2)
    assert result.chunks[0].body == tag(frame(b"TBPM", b"\0" + b"180"), COVER)
    assert result.lost == ("the tag CHAP",)


UTF16 = b"\1" + "Ærø".encode("utf-16")
ESCAPED = UTF16.replace(b"\xff", b"\xff\0")


@pytest.mark.parametrize(
    "content",
    [
        tag(frame(b"TT2", UTF16, 2), version=2),
        tag(frame(b"TIT2", b"\0\xc6r\xf8\0", 3), version=3),
        tag(frame(b"TIT2", UTF16, 3).replace(b"\xff", b"\xff\0"), version=3, flags=0x80),
        tag(b"\0\0\0\6" + bytes(6), frame(b"TIT2", UTF16, 3), version=3, flags=0x40),
        tag(frame(b"TIT2", syncsafe(len(UTF16)) + ESCAPED, flags=3)),
        tag(b"\0\0\0\6\1\0", frame(b"TIT2", b"\2" + "Ærø".encode("utf-16-be")), flags=0x40),
    ],
    ids=["2.2", "2.3", "2.3 unsynchronised", "2.3 extended", "2.4 unsynchronised", "2.4 extended"],
)
def test_every_version_and_encoding_gives_the_same_text(content):
    assert id3.parse(content) == ({"title": ["Ærø"]}, [], content)


@pytest.mark.parametrize("name", ["in.flac", "in.wav", "in.aiff"])
def test_tags_appended_to_other_files_are_named(tmp_path, name):
    path = tmp_path / name
    soundfile.write(path, tone(999), 48000)
    path.write_bytes(path.read_bytes() + APE + ID3V1)
    (remark,) = convert(path, path)
    assert remark.endswith(": the ID3v1 tag, the APEv2 tag")
    assert soundfile.info(path).frames == 999


@given(st.integers(0, 5), st.integers(0, 255), st.binary(max_size=30), st.integers(0, 40))
def test_a_damaged_tag_is_parsed_as_far_as_it_goes(version, flags, junk, cut):
    content = tag(frame(b"TXXX", junk), ARTISTS[:cut], junk, version=version, flags=flags)
    assert id3.parse(content).raw == content
