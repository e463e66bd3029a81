"""All that an audio file holds besides its samples.

model    `Metadata`, which is the same for every file type
scan     finds it in files other than WAV, through chunks, flac_blocks and id3
markers  moves what counts frames, when the sound is resampled or shifted
"""
