import warnings

import astropy.units as u
import numpy as np
import pytest
import specutils
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.nddata import InverseVariance, StdDevUncertainty, VarianceUncertainty
from astropy.time import Time
from common import hours
from numpy.testing import assert_allclose

import dopplermap as dm
from dopplermap.data.order import spectrum_class

WAVELENGTH = np.linspace(2.3, 2.31, 500) * u.um


def spectrum(flux=None, **kwargs):
    return spectrum_class()(flux=(np.ones(500) if flux is None else flux) * u.Jy, spectral_axis=WAVELENGTH, **kwargs)


@pytest.mark.parametrize(
    "kind",
    [
        StdDevUncertainty(np.full(500, 0.1)),
        VarianceUncertainty(np.full(500, 0.01)),
        InverseVariance(np.full(500, 100.0)),
    ],
)
def test_any_kind_of_uncertainty_becomes_a_standard_deviation(kind):
    assert_allclose(dm.SpectralSeries([spectrum(uncertainty=kind)], hours(1))[0][0].uncertainty.array, 0.1)


def test_old_class_collections_and_lists_are_all_accepted():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        old = specutils.Spectrum1D(flux=np.ones(500) * u.Jy, spectral_axis=WAVELENGTH[::-1].to(u.AA))
    orders = specutils.SpectrumCollection(np.ones((2, 500)) * u.Jy, np.stack([WAVELENGTH, WAVELENGTH + 0.008 * u.um]))
    series = dm.SpectralSeries([old, orders, [spectrum(), spectrum()]], hours(3))
    assert [len(epoch) for epoch in series] == [1, 2, 2]
    assert u.allclose(series[0][0].spectral_axis, WAVELENGTH)


def test_masks_nans_and_bad_errors_are_all_left_out():
    flux, sigma, mask = np.ones(500), np.full(500, 0.1), np.zeros(500, bool)
    flux[:10], sigma[10:30], mask[30:50] = np.nan, 0, True
    series = dm.SpectralSeries([spectrum(flux, uncertainty=StdDevUncertainty(sigma), mask=mask)], hours(1))
    assert series.masked_share == pytest.approx(0.1)
    assert series.mask([2.309, 2.32] * u.um).masked_share == pytest.approx(0.2)
    assert series.select([(2305 * u.nm, 2320 * u.nm)]).masked_share == pytest.approx(0.5)
    assert series.mask_tellurics(spectrum(np.where(np.arange(500) < 400, 1, 0.5))).masked_share == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([spectrum()] * 2, hours(3)), "3 times for 2 spectra"),
        (([spectrum()] * 2, [0, 1]), "time has no unit"),
        (([spectrum(), spectrum(mask=np.ones(500, bool))], hours(2)), "Spectrum 1: all pixels are masked"),
        (([np.ones(5)], hours(1)), "must be a specutils spectrum"),
        (([spectrum()], hours(1), -1 * u.s), "exposure"),
    ],
)
def test_bad_series_is_refused_by_name(arguments, message):
    with pytest.raises(dm.DopplermapError, match=message):
        dm.SpectralSeries(*arguments)


def test_normalisation_finds_the_continuum_above_the_lines():
    x = np.linspace(-1, 1, 500)
    lines = 1 - 0.5 * np.exp(-0.5 * ((x[:, None] - [-0.6, -0.1, 0.3, 0.7]) / 0.02) ** 2).sum(axis=1)
    noisy = np.random.default_rng(0).normal(lines, 0.002) * 900 * (1 - 0.5 * x**2 + 0.1 * x)
    assert_allclose(dm.SpectralSeries([spectrum(noisy)], hours(1)).normalize()[0][0].flux, lines, atol=0.012)


def test_estimated_noise_rises_at_a_noisy_end():
    flux = np.random.default_rng(0).normal(1, np.where(np.arange(500) < 60, 0.3, 0.01))
    noise = dm.SpectralSeries([spectrum(flux)], hours(1)).orders[0][0].noise()
    assert (np.median(noise[:40]), np.median(noise[100:])) == pytest.approx((0.3, 0.01), rel=0.3)


def test_clipping_masks_cosmic_rays_and_not_lines():
    flux = np.random.default_rng(0).normal(1, 0.01, (5, 500))
    flux[:, 100] -= 0.5
    flux[2, 300] += 0.2
    clipped = dm.SpectralSeries([spectrum(row) for row in flux], hours(5)).clip()
    assert np.argwhere([epoch[0].mask for epoch in clipped]).tolist() == [[2, 300]]


@pytest.mark.parametrize("equinox", ["2015-03-20T22:45", "2028-03-20T02:17"])  # also past astropy's tables
def test_barycentric_correction_follows_the_earths_orbit(equinox):
    # At the March equinox the Earth heads for ecliptic longitude 270 and is nearest to longitude 180.
    series = dm.SpectralSeries([spectrum()], Time([equinox]))
    site = EarthLocation.from_geodetic(0, 90)
    ahead, near = (
        series.to_barycentric(SkyCoord(lon, 0, unit="deg", frame="barycentricmeanecliptic").icrs, site)
        for lon in (270, 180)
    )
    assert (ahead[0][0].spectral_axis[0] / WAVELENGTH[0] - 1).value * 299792.458 == pytest.approx(29.9, abs=0.2)
    assert (near.times - series.times).to_value(u.s) == pytest.approx(497, abs=4)
    with pytest.raises(dm.DopplermapError, match="already"):
        ahead.to_barycentric()


def test_band_light_curve_is_the_mean_of_pixels_good_in_all_epochs():
    flux = np.outer(np.arange(1, 7), np.where(np.arange(500) < 250, 1.0, 3.0))
    flux[3, 7], flux[:3, 7] = np.nan, 99
    series = dm.SpectralSeries([spectrum(row, uncertainty=StdDevUncertainty(np.ones(500))) for row in flux], hours(6))
    curve = series.light_curve({"blue": [2.29, 2.305] * u.um, "red": [2.305, 2.32] * u.um})
    assert_allclose(curve["blue"].flux, np.arange(1, 7))
    assert_allclose(curve["red"].uncertainty, 250**-0.5)
