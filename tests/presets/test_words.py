import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fdengine as fd
from fdengine.presets import parse_effects
from fdengine.presets.catalogue import all_effects


def test_every_exported_effect_has_a_word():
    exported = {getattr(fd, name) for name in fd.__all__ if name[0].isupper()}
    effects = {found for found in exported if issubclass(found, fd.Processor)}
    assert set(all_effects().values()) == effects - {fd.Processor, fd.Chain}
    assert all_effects()["pitch"] is fd.PitchShift


def test_naming_one_effect_imports_no_other():
    script = (
        "import sys; from fdengine.presets import parse_effects; parse_effects(['pitch']); "
        "print(*sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    unwanted = {"fdengine.effects.chorus", "fdengine.waveguide.strings", "scipy.signal", "tomli_w"}
    assert not unwanted & set(done.stdout.split())


@pytest.mark.parametrize(
    ("words", "wanted"),
    [
        ("", ""),
        ("chorus chorus voices=2", "Chorus(), Chorus(voices=2)"),
        ("pitch semitones=4,-7.5 echo", "PitchShift(semitones=(4.0, -7.5)), Echo()"),
        ("Flanger Through-Zero=yes", "Flanger(through_zero=True)"),
        ("PitchShift mix=.5", "PitchShift(mix=0.5)"),
    ],
)
def test_words_become_a_chain(words, wanted):
    assert repr(parse_effects(words.split())) == f"Chain({wanted})"


def test_a_file_may_be_named_from_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "path.csv").write_text("time_s,delay_ms\n0,7")
    assert parse_effects(["delay", "curve=~/path.csv"])[0].curve == fd.Curve([0], delay_ms=[7])


def test_words_follow_the_effects_of_a_preset():
    assert [type(e) for e in parse_effects(["vibrato"], "slapback")] == [fd.Echo, fd.Vibrato]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("chrous", "there is no effect 'chrous'; did you mean 'chorus'?"),
        ("reverb", "choose from chorus, delay, "),
        ("chorus dpeth_ms=1", "chorus has no parameter 'dpeth_ms'; did you mean 'depth_ms'?"),
        ("vibrato depth=1", "did you mean 'depth_cents'?"),
        ("chorus mix=2", "chorus: mix=2 is out of range; give a number from 0 to 1"),
        ("chorus mix=nan", "give a number from 0 to 1"),
        ("chorus rate_hz=2Hz", "is not a number"),
        ("chorus mix=0,5", "a point for decimals"),
        ("chorus voices=2.5", "must be a whole number"),
        ("flanger invert=maybe", "must be true or false"),
        ("mix=1 chorus", "follows no effect"),
        ("chorus mix=1 MIX=0", "given mix twice"),
        ("chorus mix = 1", "mix needs a value"),
        ("chorus mix= 1", "is incomplete"),
        ("pitch 7", "'7' has no key"),
        ("ensemble", "use it with --preset ensemble"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(words, message):
    with pytest.raises(ValueError) as refusal:
        parse_effects(words.split())
    assert message in str(refusal.value)


@settings(max_examples=200)
@given(st.data())
def test_any_words_give_a_chain_or_a_clear_error(data):
    effect = data.draw(st.sampled_from(list(all_effects().values())))
    keys = st.sampled_from([declared.name for declared in effect.declarations()])
    values = st.text("0123456789.,-einfaAE#= ", max_size=6) | st.text(max_size=4)
    words = data.draw(st.lists(st.tuples(keys, values).map("=".join) | values, max_size=3))
    try:
        assert isinstance(parse_effects([effect.word, *words])[0], effect)
    except (ValueError, fd.Error) as error:
        assert len(str(error).splitlines()) == 1 or "curve" in str(error)
