"""All that an audio file holds besides its samples.

model    `Metadata`, which is the same for every file type
scan     finds it in all but WAV, through chunks, flac_blocks, ogg_pages, id3, trailers
markers  moves what counts frames, when the sound is resampled, shifted or stretched,
         along one of the time_maps
"""
