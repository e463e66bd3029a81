"""A Farrow filter as a self-contained delay line in C."""

import math
import re
import string
import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fdengine import checks
from fdengine.cli.design.rounding import WORD_BITS, Rounded, rounded
from fdengine.cli.design.variable import VariableResult
from fdengine.cli.messages import note
from fdengine.design import matrices

TEMPLATE = Path(__file__).with_name("delay_line.h.in")
# The template's choices between fixed and floating point: //if fixed, //else (optional), //end.
_CHOICE = re.compile(r"^//if fixed\n(.*?)(?:^//else\n(.*?))?^//end\n", re.MULTILINE | re.DOTALL)
LONGEST_DELAY = {"float": 2**20, "q15": 2**16 - 1, "q31": 2**24}
WIDTH = 96


@dataclass(frozen=True)
class Target:
    """The options that only the C delay line takes."""

    sample_type: str = "float"
    max_delay: int = 1000
    name: str = "farrow"


def chosen_target(options: dict[str, Any], methods: list[str]) -> Target:
    """The options that are not None, checked. `methods` are those to be written as delay lines."""
    given = {option: value for option, value in options.items() if value is not None}
    if given and not methods:
        raise ValueError(
            f"--{next(iter(given)).replace('_', '-')} is only for a delay line in C; give farrow "
            "with --format c, and no --delay"
        )
    if len(methods) > 1:
        raise ValueError("a delay line in C has one filter; give only one method")
    target = Target(**given)
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,31}", target.name):
        raise ValueError(
            f"--name {target.name!r} cannot start a C identifier; give a letter and then up to 31 "
            "letters, digits or underscores"
        )
    checks.whole_number("--max-delay", target.max_delay, 1, LONGEST_DELAY[target.sample_type])
    return target


def delay_line(result: VariableResult, target: Target) -> str:
    """The header file. The report on error and headroom at its top also goes to the terminal."""
    shortest = result.taps / 2 - 1
    if target.max_delay < shortest + 1:
        raise ValueError(
            f"--max-delay {target.max_delay} is too short for {result.taps} taps; give at least "
            f"{math.ceil(shortest + 1)}"
        )
    table = rounded(result.matrix, target.sample_type, exact_whole_delays=result.exact_whole_delays)
    report = [*_error_report(result, table, target), *_headroom_report(table, target)]
    note("\n".join(report))
    oldest_tap = math.floor(target.max_delay - shortest) + result.taps - 1
    ring_size = 2 ** oldest_tap.bit_length()
    ring_bytes = ring_size * WORD_BITS.get(target.sample_type, 32) // 8
    summary = (
        f"Delays from {shortest:g} to {target.max_delay} samples, in a ring of {ring_bytes} bytes. "
        f"A Farrow filter of {result.taps} taps and degree {result.degree}, with "
        f"{result.multiplications} multiplications a sample."
    )
    fields = {
        "name": target.name,
        "NAME": target.name.upper(),
        "report": "\n".join(_wrapped(text, " * ", " * ") for text in [summary, *report]),
        "example_delay": (shortest + target.max_delay) // 2 + 0.25,
        "taps": result.taps,
        "pairs": table.table.shape[1],
        "degree": result.degree,
        "ring_size": ring_size,
    }
    is_fixed = target.sample_type in WORD_BITS
    fields |= (_fixed_fields if is_fixed else _float_fields)(table, target, shortest)
    template = TEMPLATE.read_text(encoding="utf-8")
    template = _CHOICE.sub(lambda choice: choice[1 if is_fixed else 2] or "", template)
    return string.Template(template).substitute(fields).rstrip()


def _float_fields(table: Rounded, target: Target, shortest: float) -> dict[str, object]:
    return {
        "assumptions": "It needs no library.",
        "min_delay": f"{shortest:.1f}f",
        "max_delay": f"{target.max_delay:.1f}f",
        "table": _rows([[f"{np.float32(value)!s}f" for value in row] for row in table.table]),
    }


def _fixed_fields(table: Rounded, target: Target, shortest: float) -> dict[str, object]:
    bits = WORD_BITS[target.sample_type]

    def delay(samples: float) -> str:
        return f"UINT{2 * bits}_C({int(samples * 2**bits):#x})  /* {samples:.12g} samples */"

    return {
        "assumptions": "It needs no library and no floating point. >> must keep the sign.",
        "min_delay": delay(shortest),
        "max_delay": delay(target.max_delay),
        "table": _rows([[str(int(value)) for value in row] for row in table.table]),
        "format": target.sample_type.upper(),
        "word_bits": bits,
        "double_bits": 2 * bits,
        "sample_bits": bits - 1,
        "fraction_bits": table.fraction_bits,
        "one_sample": 2**bits,
        "half_sample": f"INT{2 * bits}_C({2 ** (bits - 1):#x})",
        "low_mask": f"{2**bits - 1:#x}",
    }


def _error_report(result: VariableResult, table: Rounded, target: Target) -> list[str]:
    error_db = matrices.decibels(matrices.peak_error(table.matrix, result.band))
    kind = "float" if target.sample_type == "float" else f"Q{table.fraction_bits}"
    lines = [
        f"Peak error on band {result.band:.6g}: {result.peak_error_db:.2f} dB as designed, and "
        f"{error_db:.2f} dB with {kind} coefficients."
    ]
    if target.sample_type == "float":
        step = float(np.spacing(np.nextafter(np.float32(target.max_delay), np.float32(0))))
        lines.append(
            f"At the longest delay, a float resolves {step:.2g} samples, which is an error of up "
            f"to {matrices.decibels(np.pi * result.band * step / 2):.0f} dB."
        )
    else:
        half_step_db = matrices.decibels(2.0 ** -WORD_BITS[target.sample_type])
        lines.append(f"Rounding the output adds up to {half_step_db:.0f} dBFS.")
    return lines


def _headroom_report(table: Rounded, target: Target) -> list[str]:
    gain = table.worst_gains()[0]
    lines = [
        f"Headroom: the worst input comes out {gain:.3f} times as high, so input below "
        f"{-math.ceil(100 * matrices.decibels(gain)) / 100:.2f} dBFS never clips."
    ]
    if bits := WORD_BITS.get(target.sample_type):
        lines.append(
            f"Full-scale input fills at most {math.ceil(100 * table.accumulator_use(bits))}% of "
            f"the {2 * bits}-bit accumulator, so nothing overflows; the output saturates."
        )
    return lines


def _rows(rows: list[list[str]]) -> str:
    return "\n".join(_wrapped("{" + ", ".join(row) + "},", " " * 4, " " * 5) for row in rows)


def _wrapped(text: str, first: str, rest: str) -> str:
    return textwrap.fill(
        text, WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
    )
