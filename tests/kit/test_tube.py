import numba
import numpy as np
import pytest

from fdengine import kit


@numba.njit
def respond(tube, lengths, areas, start_gain, end_gain):
    """The waves that leave both ends after an impulse, with a row of lengths and areas a frame."""
    out = np.empty((len(lengths), 2))
    for n in range(len(lengths)):
        for k in range(lengths.shape[1]):
            tube.lengths[k], tube.areas[k] = lengths[n, k], areas[n, k]
        out[n, 0], out[n, 1] = tube.at_start, tube.at_end
        kit.advance(tube, (n == 0) + start_gain * tube.at_start, end_gain * tube.at_end)
    return out


def steady(lengths, areas, frames, *gains):
    rows = (np.tile(np.array(row, float), (frames, 1)) for row in (lengths, areas))
    return respond(kit.Tube(lengths, areas), *rows, *gains)


def test_a_junction_reflects_and_transmits_by_its_areas_and_on_time():
    out = steady([3, 4], [1, 4], 20, 0.0, 0.0)
    wanted = np.zeros((20, 2))
    wanted[6, 0], wanted[7, 1] = -0.6, 0.8
    assert out == pytest.approx(wanted)


def test_a_tract_has_the_response_of_its_transfer_matrices():
    lengths, areas = [5.3, 7.75, 6.1, 5.5], [1, 0.4, 6, 2.5]
    spectrum = np.fft.rfft(steady(lengths, areas, 4096, 0.0, 0.0)[:, 1])[:300]
    for omega, heard in zip(2 * np.pi * np.arange(300) / 4096, spectrum, strict=True):
        pressure, flow = 1, areas[-1]  # at an end that reflects nothing
        for length, area in zip(lengths[::-1], areas[::-1], strict=True):
            cos, sin = np.cos(omega * length), 1j * np.sin(omega * length)
            pressure, flow = cos * pressure + sin * flow / area, sin * area * pressure + cos * flow
        assert heard == pytest.approx(2 * (2.5 / 1) ** 0.5 / (pressure + flow / areas[0]), abs=1e-5)


@pytest.mark.parametrize("motion", ["none", "in time with a resonance", "jumps"])
def test_no_tract_gains_energy_however_it_moves(motion):
    rng, frames = np.random.default_rng(0), 3000
    for _ in range(12):
        lengths, areas = 1 + rng.exponential(2, 8), np.exp(rng.uniform(-3, 3, 8))
        sway = np.zeros((frames, 8))
        if motion == "jumps":
            sway = rng.uniform(-1, 1, sway.shape)
        elif motion != "none":
            omega = np.pi * rng.integers(1, 20) / lengths.sum()
            sway = np.sin(omega * np.arange(frames)[:, np.newaxis] + rng.uniform(0, 7, 8))
        tube = kit.Tube(lengths, areas, max_length=40)
        out = respond(tube, lengths + sway * (lengths - 1), areas * 3**sway, 1.0, -0.999)
        assert abs(out).max() <= 1 + 1e-9
        assert 0 < (1 - 0.999**2) * (out[:, 1] ** 2).sum() <= 1
        assert tube.clamped == 0


def test_a_slowly_moving_junction_between_equal_areas_is_not_heard():
    frames = 2000
    first = 12 + 3.3 * np.sin(np.arange(frames) / 300)
    tube, out = kit.Tube([12, 12], [1, 1]), []
    for n in range(frames):
        tube.lengths[:] = first[n], 24 - first[n]
        out.append(tube.at_end)
        kit.advance(tube, np.sin(0.1 * n), 0)
    assert out[100:] == pytest.approx(np.sin(0.1 * (np.arange(100, frames) - 24)), abs=0.02)


def test_limits_are_refused_at_first_and_clamped_later():
    for lengths, areas, words in [
        ([3, 0.5], [1, 1], r"lengths\[1\]=0.5, but a section must be at least 1 sample"),
        ([3, 3], [1], "2 lengths and 1 areas"),
        ([3], [-1], r"areas\[0\]=-1"),
        ([], [], "one row"),
    ]:
        with pytest.raises(ValueError, match=words):
            kit.Tube(lengths, areas)
    tube = kit.Tube([2, 2, 2], [1, 1, 1])
    wild = np.tile([0.2, np.nan, 99], (50, 1)), np.tile([np.nan, 0.0, -1], (50, 1))
    assert np.isfinite(respond(tube, *wild, 1.0, 1.0)).all()
    assert tube.clamped == 5 * 50
