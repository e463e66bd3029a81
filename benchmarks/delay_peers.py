"""Other people's delay lines, each as `peer(x, delay, y)`, which returns a job that fills y.

Converting the delays to what a peer takes is left out of its job.
"""

import ctypes
import subprocess
from functools import partial

import numpy as np

from benchmarks.measure import BUILD, PEERS, MissingPeer, build_peer, require

JUCE = "/usr/share/juce/modules"
FAUST_RANGE = 1024  # Faust sizes its buffer for inputs from -1 to 1, so the delay is scaled
CSOUND_HOST = "Csound, host alone"
ORCHESTRA = """
sr = 48000
ksmps = 256
nchnls = 1
nchnls_i = 2
0dbfs = 1
instr 1
  asignal, adelay inch 1, 2
  out {}
endin
schedule 1, 0, -1
"""


def _native(function, *first, dtype=np.float32, scale=1.0):
    def peer(x, delay, y):
        arrays = x, (delay * scale).astype(dtype), y
        pointers = [array.ctypes.data_as(ctypes.c_void_p) for array in arrays]
        return partial(function, *first, *pointers, len(x))

    return peer


def juce():
    require(JUCE, "juce-modules-source-data")
    library = build_peer(
        PEERS / "juce_delay.cpp",
        *("-DJUCE_GLOBAL_MODULE_SETTINGS_INCLUDED=1", "-DJUCE_USE_CURL=0", f"-I{JUCE}"),
        *(f"{JUCE}/{module}/{module}.cpp" for module in ("juce_core", "juce_audio_basics")),
        *("-lz", "-ldl", "-lpthread"),
    )
    return {
        "JUCE Linear": _native(library.linear),
        "JUCE Lagrange3rd": _native(library.lagrange),
        "JUCE Thiran": _native(library.thiran),
    }


def stk():
    require("/usr/include/stk", "libstk-dev")
    library = build_peer(PEERS / "stk_delay.cpp", "-lstk")
    return {"STK DelayL": _native(library.linear), "STK DelayA": _native(library.allpass)}


def faust():
    require("faust", "faust")
    BUILD.mkdir(parents=True, exist_ok=True)
    peers = {}
    for name in "fdelay", "fdelayltv(3)", "fdelay3a":
        program = BUILD / f"{name.partition('(')[0]}.dsp"
        line = f"de.{name}({FAUST_RANGE}, d * {FAUST_RANGE}, x)"
        program.write_text(f'import("stdfaust.lib");\nprocess(d, x) = {line};\n')
        generated = program.with_suffix(".h")
        subprocess.run(["faust", program, "-o", generated], check=True)
        library = build_peer(PEERS / "faust_delay.cpp", f'-DFAUST_CLASS="{generated}"')
        peers[f"Faust {name}"] = _native(library.run, scale=1 / FAUST_RANGE)
    return peers


def csound():
    require("/usr/include/csound", "libcsound64-dev")
    library = build_peer(PEERS / "csound_delay.cpp", "-lcsound64")
    library.start.restype = ctypes.c_void_p

    def playing(expression):
        instance = library.start(ORCHESTRA.format(expression).encode())
        if not instance:
            raise MissingPeer("Csound did not start")
        return _native(library.run, ctypes.c_void_p(instance), dtype=np.float64, scale=1 / 48000)

    return {
        "Csound vdelayx, 32 taps": playing("vdelayx(asignal, adelay, 0.03, 32)"),
        CSOUND_HOST: playing("asignal"),
    }


def numpy():
    def peer(x, delay, y):
        frames = np.arange(len(x), dtype=np.float64)
        positions = frames - delay
        return lambda: np.copyto(y, np.interp(positions, frames, x), casting="same_kind")

    return {"numpy.interp": peer}


def sdr():
    try:
        from sdr import FarrowFractionalDelay
    except ImportError:
        raise MissingPeer('sdr is missing; run: pip install ".[bench]"') from None

    def peer(x, delay, y):
        whole, fractions = np.divmod(np.maximum(np.arange(len(x)) - delay, 0), 1)
        job = partial(FarrowFractionalDelay(3), x, whole.astype(int), fractions)
        return lambda: np.copyto(y, job(), casting="same_kind")

    return {"sdr Farrow 3": peer}


def installed():
    """Every peer that is on this machine. The missing ones are named."""
    peers = {}
    for family in juce, faust, stk, csound, numpy, sdr:
        try:
            peers |= family()
        except MissingPeer as missing:
            print(f"Left out: {missing}")
    return peers
