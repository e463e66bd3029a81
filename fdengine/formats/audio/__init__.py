"""Audio files, read and written in blocks.

reader      plain WAV through wav_header and pcm; all else through decoded and mp3
writer      quantise, and then wav_sink for plain WAV or encoded for all else
containers  the file types and sample formats, and which goes with which
"""
