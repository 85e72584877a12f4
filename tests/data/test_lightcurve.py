import astropy.units as u
import numpy as np
import pytest
from astropy.time import Time
from common import hours, spot, target
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import dopplermap as dm


@given(st.permutations(range(8)))
def test_points_are_sorted_together_and_nans_dropped(order):
    flux = np.array([1, 2, 3, np.nan, 5, 6, 7, 8])
    curve = dm.LightCurve(hours(8, 8)[order], flux[order], flux[order] / 10)
    assert_allclose(curve.flux, curve.time.value + 1)
    assert_allclose(curve.uncertainty, np.array([1, 2, 3, 5, 6, 7, 8]) / 10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((hours(6), np.ones(6), [1, 1, 0, 1, 1, 1]), "zero or negative, the first at point 2"),
        ((hours(3), np.ones(3), 0.1), "too few points"),
        ((hours(6), np.full(6, np.nan), 0.1), "too few points"),
        ((hours(5), np.ones(6), 0.1), "5 times for 6 fluxes"),
        ((hours(6), np.sin(np.arange(6)), 0.1), "around or below zero"),
        ((hours(6), np.ones(6), 0.1, list("JJJJJH")), "Band H has too few"),
    ],
)
def test_bad_light_curve_is_refused_by_name(arguments, message):
    with pytest.raises(dm.DopplermapError, match=message):
        dm.LightCurve(*arguments)


def test_repeated_times_are_warned_of():
    with pytest.warns(dm.DopplermapWarning, match="6 repeated times"):
        dm.LightCurve(np.tile(hours(6), 2), np.ones(12), 0.1)


def test_magnitudes_become_fluxes():
    curve = dm.LightCurve(hours(5), [12, 12, 12, 14.5, 12] * u.mag, 10 * u.mmag)
    assert_allclose(curve.flux, [1, 1, 1, 0.1, 1])
    assert_allclose(curve.uncertainty / curve.flux, 0.00921, rtol=1e-3)


def test_binning_averages_each_band_and_records_the_exposure():
    time = np.tile(np.arange(60), 2) * u.min
    curve = dm.LightCurve(
        time, np.append(np.arange(60) + 1, np.full(60, 7)), 1, np.repeat(["a", "b"], 60), exposure=1 * u.min
    )
    binned = curve.bin(10 * u.min)
    assert_allclose(binned["a"].flux, np.arange(6) * 10 + 5.5)
    assert_allclose(binned["b"].flux, 7)
    assert_allclose(binned.uncertainty, 10**-0.5)
    assert u.allclose(binned.exposure, 10 * u.min)


def test_flare_is_dropped_and_reported_and_rotation_is_kept():
    time = hours(2000, 20)
    flux = np.random.default_rng(0).normal(target(spot(0, 0, 30, 0.1)).light_curve(time).value, 1e-3)
    flux[700:720] += 0.1 * np.exp(-np.arange(20) / 3)
    dropped = dm.LightCurve(time, flux, 1e-3).clip_flares(0.5 * u.h).meta["flares"]
    assert set(range(700, 710)) <= set(dropped["rows"])
    assert dropped["dropped"] < 25


@pytest.mark.parametrize("surface", [spot(0, 20, 30, 0.3), spot(0, 20, 30, 0.3) + spot(180, 20, 30, 0.25)])
def test_period_search_is_not_fooled_by_opposite_spots(surface):
    curve = dm.simulate.light_curve(target(surface), hours(800, 60), snr=1000, seed=0)
    assert curve.find_period().to_value(u.h) == pytest.approx(5, rel=0.005)


def test_timeseries_round_trip():
    curve = dm.LightCurve(
        Time(60000 + np.arange(6), format="mjd"), np.arange(1, 7) * u.mJy, 0.1 * u.mJy, "J", exposure=30 * u.s
    )
    back = dm.LightCurve.from_timeseries(curve.to_timeseries())
    assert np.all(back.time == curve.time)
    assert back.bands == ("J",)
    assert all(np.all(getattr(back, name) == getattr(curve, name)) for name in ("flux", "uncertainty", "exposure"))
