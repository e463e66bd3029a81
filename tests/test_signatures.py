"""What `help` shows is readable."""

import inspect
import typing

import pytest

import fdengine as fd

MODULES = fd, fd.design, fd.analysis, fd.plot, fd.kit


def public_functions():
    for module in MODULES:
        for name in module.__all__:
            found = getattr(module, name)
            members = inspect.getmembers(found) if inspect.isclass(found) else [("", found)]
            for member, function in members:
                function = getattr(function, "py_func", function)
                is_public = member in ("__init__", "__call__") or not member.startswith("_")
                if is_public and (inspect.isfunction(function) or inspect.ismethod(function)):
                    yield function


def test_no_signature_spells_out_numpys_types():
    spelt = {f.__module__ for f in public_functions() if "numpy." in str(inspect.signature(f))}
    assert sorted(spelt) == []


@pytest.mark.parametrize(
    ("function", "option", "word"),
    [
        (fd.estimate_delay, "weighting", "phat"),
        (fd.align, "weighting", "phat"),
        (fd.render, "sample_format", "pcm24"),
        (fd.render_many, "sample_format", "ima-adpcm"),
        (fd.propagate, "shape", "spline"),
        (fd.Curve.delays, "shape", "monotone"),
        (fd.Envelope.read, "shape", "step"),
        (fd.design.farrow, "method", "least_squares"),
        (fd.Live.__init__, "latency_ms", "high"),
    ],
)
def test_an_option_that_takes_words_lists_them_in_its_type(function, option, word):
    assert repr(word) in str(typing.get_type_hints(function)[option])
