"""Effects, on arrays only. Each is one file, or one folder with its own kernels.

`shared` has no effect of its own, only what several of them use.
"""
