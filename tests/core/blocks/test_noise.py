import numba
import numpy as np
from scipy import stats

from fdengine import kit


@numba.njit
def noise(first, count, seed):
    return np.array([kit.noise(first + n, seed) for n in range(count)])


def test_noise_is_uniform_white_unrelated_between_seeds_and_the_same_from_any_start():
    a, b = noise(-5, 1 << 15, 0), noise(-5, 1 << 15, 1)
    assert np.array_equal(a[1005:1105], noise(1000, 100, 0))
    assert stats.kstest(a, "uniform", (-1, 2)).pvalue > 0.01
    for other, first_lag in (a, 1), (b, 0):
        correlation = np.fft.irfft(np.fft.rfft(a) * np.fft.rfft(other).conj()) / (a @ a)
        assert abs(correlation[first_lag:]).max() < 5 / len(a) ** 0.5
