"""The sound card host. Nothing is imported here, so that listing devices does not load Numba.

host, options        `Live`, the public face, and its checked arguments
session              one run of a stream: starts its parts, watches them, and ends them in order
engine               the compiled callback, and all that it touches
mixer, instruments   plays a processor, bypasses it, and crossfades to the next
levels, clock        limiter, meters and fades; the time, read without Python
fifo, cells          how audio and single words cross to and from the audio thread
playback, recording  a file into a ring, and a ring into a file, each by a `worker`
midi                 input ports
routing              which sockets feed which channels
devices, stream      finding devices, and opening them
driver               calls to PortAudio that may hang
"""
