import pytest

import fdengine as fd
from fdengine.processor.playing.notes import frequency


@pytest.mark.parametrize(
    ("note", "hz"),
    [
        ("A4", 440),
        ("f#3", 184.997),
        ("Bb2", 116.541),
        ("bb2", 116.541),
        ("b2", 123.471),
        ("B♭2", 116.541),
        ("Cb4", 246.942),
        ("B#3", 261.626),
        (" C-1 ", 8.176),
        ("261.5", 261.5),
        (100, 100),
    ],
)
def test_names_give_the_published_frequencies(note, hz):
    assert frequency(note) == pytest.approx(hz, abs=1e-3)


@pytest.mark.parametrize("note", ["H4", "A", "", "A#b4", "A44", "nan", 0, -440, float("inf")])
def test_what_is_no_note_is_refused(note):
    with pytest.raises(ValueError, match="note"):
        frequency(note)


def test_open_strings_are_text_or_a_list():
    for given in "e2, Bb2 100", ["E2", "A#2", 100]:
        assert fd.Strings(open_strings=given).open_strings == ("E2", "A#2", 100)
    assert fd.Strings(open_strings="none").open_strings == ()
    with pytest.raises(ValueError, match="open_strings: 'X9' is not a note"):
        fd.Strings(open_strings="E2,X9")
