"""The file host. A block goes from `reader`, through `stages` and `output`, to `writer`.

jobs      render; batch, with tree and workers; align, with track
reading   reader: plain WAV through wav_header and pcm, all else through decoded and mp3
writing   writer: quantise, then wav_sink for plain WAV or encoded for all else, into atomic
metadata  found by wav_header or survey, in chunks, flac_blocks and id3; moved by markers
shared    formats, problems; and midi, which reads notes
"""
