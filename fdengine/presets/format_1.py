"""What the first preset format can say. A preset that needs no more is written in it, so that
every release reads it."""

from typing import Any

from fdengine.presets.catalogue import find_declaration, find_effect
from fdengine.presets.tables import Table

_KEYS = {
    "chorus": "rate_hz depth_ms delay_ms spread feedback mix voices interpolator",
    "delay": "samples ms curve shape sound_speed_m_s max_time_ms interpolator",
    "doppler": ("speed_m_s distance_m sound_speed_m_s pass_s travel_s max_time_ms interpolator"),
    "echo": ("time_ms feedback damping mix ping_pong time_change max_time_ms interpolator"),
    "flanger": ("rate_hz depth_ms delay_ms spread feedback mix through_zero invert interpolator"),
    "pitch": "semitones mix lowest_hz interpolator",
    "strings": (
        "decay_s release_s brightness position pickup sympathy gain_db dry open_strings "
        "stiffness voices bend_range interpolator"
    ),
    "transpose": "semitones mix window_ms interpolator",
    "vibrato": "rate_hz depth_cents interpolator",
}


def chain_tables(chain: list[Table]) -> list[Table] | None:
    """The effects' tables without the keys that came later, or None if the sound needs more.

    So a key that is added to one of these effects must default, for good, to its old sound.
    """
    tables = []
    for table in chain:
        word = table["effect"]
        if word not in _KEYS:
            return None
        old = {key: table[key] for key in table if key in ("effect", *_KEYS[word].split())}
        if not all(_is_old_value(word, key, value) for key, value in old.items()):
            return None
        for key in table.keys() - old.keys():
            declared = find_declaration(find_effect(word), key)
            if table[key] != declared.stored(declared.check(declared.default)):
                return None
        tables.append(old)
    return tables


def _is_old_value(word: str, key: str, value: Any) -> bool:
    if key == "interpolator":
        is_sinc = isinstance(value, dict) and value.keys() == {"taps", "band"}
        return is_sinc or str(value).startswith(("lagrange", "thiran", "sinc"))
    if isinstance(value, list | tuple):
        return word != "echo" and not any(isinstance(item, dict) for item in value)
    return key == "curve" or not isinstance(value, dict)
