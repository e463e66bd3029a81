"""What `fdengine live` shows, and how keys and controllers play it.

perform                     runs a stream to its end
pedalboard                  all that a player can do, with a key or over MIDI
songs, knobs                the presets of a set list, and their parameters as things to turn
mapping, footswitch, turns  which controller does what, and what its values mean
dashboard, keys             the full-screen loop, and the keys of a terminal
screen, table               draw the stream, and the preset
status_log, labels          plain lines where there is no terminal, and the text that both share
"""
