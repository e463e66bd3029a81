"""All that touches Numba's internals or llvmlite. No other package does.

compiler     `@kernel`, and the cached entry points through which kernels run
inlining     how a kernel becomes part of its caller
loops        `for` loops that LLVM can count
public       kernels that users call, from compiled code or from Python
state        `State`: named fields in memory that Python and kernels share
routine      `Routine`: a kernel bound to its state, called through a pointer
vectors      SIMD arithmetic
memory       SIMD loads and stores
shuffles     SIMD lane permutations
views        arrays over memory that already exists
atomics      acquire and release, for kernels
cells        atomic words, for Python
types        Numba's types, for signatures
diagnosis    short errors for kernels that do not compile
truncation   a warning for a float that is stored in an integer field
fingerprint  a hash of all that a kernel reaches
cache        the folder that keeps compiled code and tables
standalone/  code and states for a library that runs without Python
"""
