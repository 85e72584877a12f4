import astropy.units as u
import numpy as np
import pytest

import dopplermap as dm


def rotator(period, cadence, span=25.0):
    """Two harmonics whose amplitudes change, with a gap, at a signal-to-noise ratio of 200."""
    days = np.arange(0, span, cadence)
    days = days[np.abs(days / span - 0.5) > 0.03]
    phase = 2 * np.pi * days / period
    clean = 1 + 0.04 * (1 + 0.3 * np.sin(5 * days / span)) * np.sin(phase) + 0.015 * np.cos(2 * phase + days / span)
    return days, np.random.default_rng(0).normal(clean, 2e-4)


@pytest.mark.parametrize(
    ("period", "cadence", "span"),
    [(0.6, 0.02, 25), (0.2, 0.007, 12), (3.0, 0.02, 60), (20, 0.02, 80), (0.2, 0.002, 0.35)],
)
def test_flares_are_dropped_and_the_rotations_peaks_are_kept(period, cadence, span):
    days, flux = rotator(period, cadence, span)
    window = min(0.25, span / 6) * u.d
    assert dm.LightCurve(days * u.d, flux, 2e-4).clip_flares(window).meta["flares"]["dropped"] <= 0.002 * days.size
    starts = (days.size * np.array([0.21, 0.68])).astype(int)
    for start in starts:
        flux[start : start + 8] += 0.01 * np.exp(-np.arange(8) / 1.2)
    dropped = dm.LightCurve(days * u.d, flux, 2e-4).clip_flares(window).meta["flares"]
    assert {*starts, *(starts + 1), *(starts + 2)} <= set(dropped["rows"])
    assert dropped["dropped"] < 20 + 0.002 * days.size


def test_brightest_points_of_a_real_rotator_are_kept(real_data):
    curve = dm.LightCurve.read(real_data / "formats" / "ktwo211117077-c04_llc.fits")
    assert 0 < curve.clip_flares(6 * u.h).meta["flares"]["dropped"] < 0.05 * len(curve)
