"""All that touches Numba's internals or llvmlite. No other package does.

compiler     `@kernel`, and the cached entry points through which kernels run
inlining     how a kernel becomes part of its caller
public       kernels that users call, from compiled code or from Python
state        `State`: named fields in memory that Python and kernels share
routine      `Routine`: a kernel bound to its state, called through a pointer
vectors      eight samples at a time: arithmetic
memory       eight samples at a time: loads and stores
shuffles     eight samples at a time: lanes in another order
views        arrays over memory that already exists
atomics      ordered loads and stores, to hand things between threads
fingerprint  a hash of all that a kernel reaches
cache        the folder that keeps compiled code and tables
"""
