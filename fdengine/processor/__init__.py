"""The one contract between hosts and effects.

An effect subclasses `Processor`: it declares parameters and settings, and `build`s a `Stage`.
A host makes a `Running` from it, and feeds that blocks.
"""

from fdengine.processor.base import Processor
from fdengine.processor.chain import Chain
from fdengine.processor.declarations import (
    Choice,
    Count,
    Declaration,
    InterpolatorChoice,
    Parameter,
    ParameterList,
    Size,
    Switch,
)
from fdengine.processor.parallel import Parallel
from fdengine.processor.running import Running
from fdengine.processor.stage import TAIL_DB, Format, Stage, Tempo

__all__ = [
    "TAIL_DB",
    "Chain",
    "Choice",
    "Count",
    "Declaration",
    "Format",
    "InterpolatorChoice",
    "Parallel",
    "Parameter",
    "ParameterList",
    "Processor",
    "Running",
    "Size",
    "Stage",
    "Switch",
    "Tempo",
]
