"""The file host: it reads blocks, sends them through a `pipeline`, and writes the `output`.

render  one file
batch   a folder of them, with `folders` and `workers`
align   one recording against another, read through `seekable`
"""
