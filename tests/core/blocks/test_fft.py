import numpy as np
import pytest
from numba import types

from fdengine.core.blocks.complex_vectors import angle_of, as_pairs, load_pair
from fdengine.core.blocks.fft import fft_length, fft_pass, make_fft
from fdengine.native.compiler import array_type, python_function
from fdengine.native.memory import store
from fdengine.native.state import type_of
from fdengine.native.vectors import LANES

pytestmark = pytest.mark.kernels


def _transform(fft, slice_length):
    for number in range(len(fft.radices)):
        for part in range(fft.length // slice_length):
            fft_pass(fft, number, part * slice_length, (part + 1) * slice_length)


def _angles(values, out):
    for k in range(0, len(out), LANES):
        store(out, k, angle_of(load_pair(values, k)))


@pytest.mark.parametrize(
    ("length", "slices"), [(64, 1), (128, 2), (192, 1), (256, 1), (384, 2), (4096, 2), (49152, 32)]
)
def test_the_fft_agrees_with_numpy(length, slices):
    signal = np.random.default_rng(length).normal(size=2 * length).view(complex)
    fft = make_fft(length, np.float64)
    fft.source[:] = as_pairs(signal, np.float64)
    python_function(_transform, (type_of(fft), types.int64))(fft, length // slices)
    np.testing.assert_allclose(fft.result, as_pairs(np.fft.fft(signal), float), rtol=0, atol=1e-11)


def test_lengths_are_rounded_up_to_one_that_can_be_transformed():
    wanted = 0.005, 64, 65, 129, 193, 4080, 4097
    assert [fft_length(length) for length in wanted] == [64, 64, 128, 192, 256, 4096, 6144]


def test_angles_agree_with_numpy_all_round_the_circle():
    turns = np.linspace(-0.499, 0.5, 1000)
    values = np.exp(2j * np.pi * turns) * np.geomspace(1e-30, 1e30, 1000)
    values[0] = turns[0] = 0
    angles = np.empty(1000)
    python_function(_angles, (array_type(np.float64), array_type(np.float64)))(
        as_pairs(values, float), angles
    )
    np.testing.assert_allclose(angles, turns, rtol=0, atol=2e-8)
