"""For writing your own waveguide loop, and making it a processor that renders and runs live.

line = kit.Line(1000)

@numba.njit
def comb(line, x):
    for n in range(len(x)):
        echo = kit.read(line, 100.5)
        kit.write(line, x[n] + 0.5 * echo)
        x[n] = echo
"""

from fdengine.kit.line import Line, add, read, write
from fdengine.kit.tuning import Tuning, tune
from fdengine.native.compiler import kernel
from fdengine.processor import Choice, Count, Format, Parameter, Processor, Size, Stage, Switch
from fdengine.processor.notes import frequency

__all__ = [
    "Choice",
    "Count",
    "Format",
    "Line",
    "Parameter",
    "Processor",
    "Size",
    "Stage",
    "Switch",
    "Tuning",
    "add",
    "frequency",
    "kernel",
    "read",
    "tune",
    "write",
]
