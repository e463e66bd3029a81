"""Play an arpeggio on the sound card while Python is stuck, then swap the effect as it plays."""

import fdengine as fd

NOTES = "E2", "B2", "E3", "G3", "B3", "E4"
NOTE_S = 0.15

strings = fd.Strings(decay_s=4)
with fd.Live(fd.Chain(strings, fd.Chorus()), record="live_strings.wav") as live:
    # Notes are booked by the frame, so the audio thread needs nothing more from Python.
    start = live.stats.frames
    for count, note in enumerate(NOTES, 1):
        strings.note_on(note, frame=start + round(count * NOTE_S * live.sample_rate))
    before = live.stats.blocks
    sum(range(50_000_000))  # one call, which holds the GIL from start to end
    print(f"{live.stats.blocks - before} blocks were played while Python was stuck")
    live.wait(0.5)

    live.swap(fd.Chain(strings, fd.Echo(time_ms=200)), crossfade_ms=200)
    live.wait(0.2)
    strings.note_on("B4")
    live.wait(1)
print("wrote live_strings.wav")
