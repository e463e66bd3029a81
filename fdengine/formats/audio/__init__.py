"""Audio files, read and written in blocks.

reader      chooses one of three decoders, with the help of `signatures`:
              wav_decoder      plain WAV, through wav_header and pcm
              sndfile_decoder  libsndfile, for the other usual types
              media_decoder    PyAV, for M4A, video and the rest, through media_streams
repairs     shows libsndfile a `spliced` view of a file that it would misread: mp3, ogg, data_size
damage      the warnings about such files
writer      quantise, and then wav_encoder for plain WAV or sndfile_encoder for all else
containers  the file types and sample formats, and which goes with which
"""
