"""The compiled core: write into a ring, read it back anywhere. Nothing here checks or allocates.

Each file has its kernels, and the function that lays out the state they work on.
"""

# The most frames that a kernel is handed at once. Scratch arrays have this length, and together
# they stay in the CPU's first cache.
CHUNK = 256
