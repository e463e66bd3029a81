"""Audio files, read and written in blocks.

reader      plain WAV through wav_header and pcm; all else through sndfile_decoder and mp3
writer      quantise, and then wav_encoder for plain WAV or sndfile_encoder for all else
containers  the file types and sample formats, and which goes with which
"""
