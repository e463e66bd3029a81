from pathlib import Path

import numpy as np

import fdengine as fd

PAGE = Path(__file__).parents[2] / "docs" / "interpolators.md"


def sinc_table():
    sincs = [fd.Sinc(taps) for taps in (8, 16, 24, 32, 40, 48, 64, 96, 128)]
    errors = [
        fd.analysis.peak_error_db(s.matrices[8, 0], s.taps / 2 - 0.5, band=s.band) for s in sincs
    ]
    rows = (
        ["Taps", *(sinc.taps for sinc in sincs)],
        ["---"] * (len(sincs) + 1),
        ["Band", *(f"{np.floor(sinc.band * 1000) / 1000:.3f}" for sinc in sincs)],
        ["Error, dB", *(f"{error:.0f}".replace("-", "\N{MINUS SIGN}") for error in errors)],
    )
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows)


def test_sinc_table_in_the_manual_is_current():
    assert sinc_table() in PAGE.read_text(encoding="utf-8")
