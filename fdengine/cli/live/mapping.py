"""Which MIDI controller does what: from a preset, from `--map`, by default, or learnt."""

import contextlib
from dataclasses import replace

from fdengine import checks
from fdengine.cli.live.songs import Song
from fdengine.live.instruments import midi_listeners
from fdengine.live.parameters import HOST_PARAMETERS
from fdengine.presets.midi_map import BYPASS, HOST, HOST_TARGETS, Control

SUSTAIN_PEDAL = 64
SPARE_SWITCH = 80  # "general purpose 5", as an instrument needs its sustain pedal
SPARE_KNOBS = range(20, 32)  # MIDI gives these no meaning
CENTRE, HIGHEST = 64, 127
SPELLING = "write CC=PARAMETER, CC=EFFECT.PARAMETER:LOW:HIGH, CC=EFFECT.bypass or CC=bypass"


class _Absent(ValueError):
    """One preset lacks a target, which another of the set list may have."""


def assign(song: Song, jobs: list[Control]) -> None:
    """Give controllers these jobs in place of their old ones. A target has one controller."""
    controllers = {job.controller for job in jobs}
    kept = [old for old in song.jobs if old.controller not in controllers]
    for job in jobs:
        kept = [old for old in kept if old.target != job.target and not _clash(old, job)] + [job]
    song.jobs = [_with_range(job, song) for job in kept]


def _clash(first: Control, second: Control) -> bool:
    """The footswitch that bypasses everything can have no other job."""
    return first.controller == second.controller and (HOST, BYPASS) in (first.target, second.target)


def _with_range(job: Control, song: Song) -> Control:
    """Fix a travel now, since it may depend on a value that the controller will change."""
    knob = song.knobs.get(job.target)
    return replace(job, range=knob.travel) if knob and not job.range else job


def map_set_list(songs: list[Song], words: list[str]) -> None:
    """Add the words of `--map` to each preset that has their targets, and then the defaults.

    The host's jobs, such as tap and next, hold in every preset once one of them has them.
    """
    typed = [_parse_for_each(word, songs) for word in words]
    shared = {job.target: job for song in songs[::-1] for job in song.jobs if job.path == HOST}
    takes_notes = any(midi_listeners(song.chain) for song in songs)
    for song in songs:
        assign(song, [job for job in shared.values() if job not in song.jobs])
        assign(song, [jobs[song] for jobs in typed if song in jobs])
    busy = {job.controller for song in songs for job in song.jobs}
    pedal = SPARE_SWITCH if takes_notes else SUSTAIN_PEDAL
    for song in songs:
        if not song.controllers_of((HOST, BYPASS)) and pedal not in busy:
            assign(song, [Control(pedal, HOST, BYPASS)])
        if not any(job.target in song.knobs for job in song.jobs):
            taken = {job.controller for job in song.jobs}
            spare = (controller for controller in SPARE_KNOBS if controller not in taken)
            assign(
                song, [Control(n, *target) for n, target in zip(spare, song.knobs, strict=False)]
            )


def value_at(position: int, ends: tuple[float, float]) -> float:
    """Where a controller's position lies between two ends. Its detent is the exact middle."""
    half_travel = CENTRE if position <= CENTRE else HIGHEST - CENTRE
    share = 0.5 + 0.5 * (position - CENTRE) / half_travel
    return ends[0] + share * (ends[1] - ends[0])


def _parse_for_each(word: str, songs: list[Song]) -> dict[Song, Control]:
    jobs = {}
    try:
        for song in songs:
            with contextlib.suppress(_Absent):
                jobs[song] = _parse(word, song)
        song = songs[0]
        return jobs or {song: _parse(word, song)}
    except (ValueError, TypeError) as error:
        where = f" for {song.name}" if len(songs) > 1 and not isinstance(error, _Absent) else ""
        raise ValueError(f"in --map {word}{where}, {error}") from None


def _parse(word: str, song: Song) -> Control:
    number, _, rest = word.partition("=")
    name, *ends = rest.lower().split(":")
    if not number.isdecimal() or not name or len(ends) not in (0, 2):
        raise ValueError(SPELLING)
    job = Control(checks.whole_number("controller", int(number), 0, HIGHEST), *_target(name, song))
    if not ends:
        return job
    if job.is_switch:
        raise ValueError(f"{name} is a switch, which has no range; write {number}={name}")
    declared = song.knobs[job.target].declared if job.path else HOST_PARAMETERS[name]
    low, high = (declared.check(checks.number(name, declared.parse(end))) for end in ends)
    return replace(job, range=(low, high))


def _target(name: str, song: Song) -> tuple[str, str]:
    def spellings(target: tuple[str, str]) -> tuple[str, ...]:
        path, parameter = target
        return parameter, f"{song.effects[path].word}.{parameter}", f"{path}.{parameter}"

    if name in HOST_TARGETS:
        return HOST, name
    targets = [*song.knobs, *((path, BYPASS) for path in song.effects)]
    matches = [target for target in targets if name in spellings(target)]
    if len(matches) > 1:
        choices = " or ".join(map(song.name_of, matches))
        raise ValueError(f"several effects have {name}; write {choices}")
    if not matches:
        style = 2 if name[0].isdecimal() else int("." in name)
        known = dict.fromkeys([*(spellings(target)[style] for target in targets), *HOST_TARGETS])
        hint = checks.suggestion(name, known)
        raise _Absent(f"{name!r} is no parameter that can change while it plays; {hint}")
    return matches[0]
