import numpy as np
import pandas as pd
import pytest

import multibody_pl as mb

ANGLES = np.random.default_rng(0).uniform(0, 6, (30, 3))


def spoiled(value):
    values = ANGLES.astype(type(value) if isinstance(value, float) else object)
    values[12, 2] = value
    return values


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (spoiled(np.nan), {}, "site 2 is NaN in row 12"),
        (spoiled(np.inf), {}, "site 2 is inf in row 12"),
        (spoiled("n/a"), {}, "site 2 is n/a in row 12"),
        (spoiled(None), {}, "site 2 is None in row 12"),
        (np.ma.masked_equal(spoiled(9.0), 9), {}, "site 2 is NaN in row 12"),
        (pd.DataFrame(spoiled(np.nan), columns=list("abc")), {}, "site 'c' is NaN in row 12"),
        (ANGLES[0], {}, r"shape \(3,\)"),
        (ANGLES[None], {}, r"shape \(1, 30, 3\)"),
        ([[1, 2], [3]], {}, "same length"),
        (ANGLES, {"frequencies": [1, 2]}, "3 real numbers"),
        (ANGLES, {"names": ["a", "b"]}, "2 names for 3 sites"),
        (ANGLES, {"names": ["a", "b", "a"]}, "named 'a'"),
        (ANGLES, {"weights": np.full(30, 1 / 30)}, "row 0.*whole"),
        (ANGLES, {"weights": -np.ones(30)}, "row 0"),
        (ANGLES, {"temperature": 0}, "temperature"),
        (ANGLES, {"variables": None}, "variables='rotor'"),
        (ANGLES, {"variables": "ising"}, "site 0.*row 0"),
        ([[0, 1, 3]], {"variables": "clock", "states": 3}, "site 2 is 3"),
        ([[0, 1, 3]], {"variables": "clock"}, "states"),
        ([[-1, 0, 1]], {"variables": None}, "site 1 is 0"),
    ],
)
def test_bad_samples_are_named(values, options, message):
    with pytest.raises(ValueError, match=message):
        mb.Samples(values, **{"variables": "rotor", **options})


def test_samples_keep_their_own_copy():
    values = np.exp(1j * ANGLES) * 2
    samples = mb.Samples(values)
    values[:] = 0
    assert samples.variables == "phasor"
    assert np.allclose(samples.values, 2 * np.exp(1j * ANGLES))


def test_fourier_modes_of_a_complex_field_include_negative_frequencies():
    t = np.arange(330) / 32
    modes = mb.fourier_modes(2j * np.exp(-2j * np.pi * 3 * t), 32, 32, (-4, 1))
    assert modes.frequencies.tolist() == [-4, -3, -2, -1, 0, 1]
    assert modes.values.shape == (10, 6)
    assert np.allclose(modes.values, [0, 2j, 0, 0, 0, 0])


def test_fourier_modes_leave_out_bins_without_a_phase():
    with pytest.warns(UserWarning, match="0 and 4"):
        assert mb.fourier_modes(ANGLES.ravel(), 8, 8, (0, 4)).frequencies.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("signal", "segment", "band", "message"),
    [
        (spoiled(np.nan).ravel(), 8, (1, 3), "point 38"),
        (ANGLES, 8, (1, 3), r"shape \(30, 3\)"),
        (ANGLES.ravel(), 100, (1, 3), "longer than the signal"),
        (ANGLES.ravel(), 8, (1.2, 1.4), "No mode"),
        (ANGLES.ravel(), 8, (3, 1), "low <= high"),
    ],
)
def test_bad_signals_are_named(signal, segment, band, message):
    with pytest.raises(ValueError, match=message):
        mb.fourier_modes(signal, 8, segment, band)
