"""How notes reach a processor, and how an instrument plays them.

playable    `Playable`: `note_on`, `receive_midi` and the other events, from any thread
instrument  `Instrument`: a playable processor that is written as one voice
notes       names, MIDI numbers and hertz
events      the queue that takes timed events to the audio thread
midi        what MIDI messages mean
dispatch    what events do to notes: allocation, stealing, the pedal, bends
keyboard    the running state that holds those three
voices      plays a keyboard's notes on an instrument's voices, and mixes them
ramps       linear moves in time
"""
