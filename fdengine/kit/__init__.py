"""For writing your own waveguide loop, and making it a processor that renders and runs live.

line = kit.Line(1000)

@numba.njit
def comb(line, x):
    for n in range(len(x)):
        echo = kit.read(line, 100.5)
        kit.write(line, x[n] + 0.5 * echo)
        x[n] = echo
"""

from fdengine.core.blocks.noise import noise
from fdengine.core.blocks.rows import flushed
from fdengine.kit.block_line import BlockLine, read_block, read_loop, write_block
from fdengine.kit.contracts import check
from fdengine.kit.line import Line, add, read, write
from fdengine.kit.tube import Tube, advance
from fdengine.kit.tuning import Tuning, tune
from fdengine.native.compiler import kernel
from fdengine.processor import Choice, Count, Format, Parameter, Processor, Size, Stage, Switch
from fdengine.processor.playing.instrument import Instrument, Voice
from fdengine.processor.playing.notes import frequency

__all__ = [
    "BlockLine",
    "Choice",
    "Count",
    "Format",
    "Instrument",
    "Line",
    "Parameter",
    "Processor",
    "Size",
    "Stage",
    "Switch",
    "Tube",
    "Tuning",
    "Voice",
    "add",
    "advance",
    "check",
    "flushed",
    "frequency",
    "kernel",
    "noise",
    "read",
    "read_block",
    "read_loop",
    "tune",
    "write",
    "write_block",
]
