"""Error bars on the clouds of a circulation model, which has jets and fine detail that none of our priors has."""

import astropy.units as u
import numpy as np
import pytest
from scipy.ndimage import zoom

import dopplermap as dm
from dopplermap.geometry.sphere import Pixels
from dopplermap.maps.grids import grid
from dopplermap.validation.coverage import rank
from dopplermap.validation.weather import cap, deconvolve, departures, featureless, fit_spot, observe

LON, LAT = np.radians(np.meshgrid(*grid(30, 60)))


@pytest.fixture(scope="module")
def clouds(real_data):
    """Departures of 6% rms, on pixels of 3 degrees."""
    flux = zoom(np.loadtxt(real_data / "circulation/gcm.txt"), (60 / 126, 120 / 256), order=1)
    return departures(flux, 0.06)


def coarse_patches(maps):
    """Without the mean of each latitude, and smoothed to a FWHM of 20 degrees."""
    vectors = Pixels(LON.ravel(), LAT.ravel()).vectors()
    kernel = np.exp((vectors @ vectors.T - 1) / np.radians(20 / 2.355) ** 2) * np.cos(LAT).ravel()
    patches = (maps - maps.mean(axis=-1, keepdims=True)).reshape(-1, LON.size)
    return (patches @ kernel.T / kernel.sum(axis=1)).reshape(maps.shape)


def test_a_free_form_map_holds_the_coarse_patches_and_single_pixels(clouds):
    surface = dm.invert(featureless(), deconvolve(observe([clouds], 150, 0)), pixels=1500, resolution=6 * u.deg, seed=0)
    truth = coarse_patches(clouds.reshape(30, 2, 60, 2).mean(axis=(1, 3)))
    found, errors = coarse_patches(surface.brightness), coarse_patches(surface.samples["brightness"].data).std(axis=0)
    assert np.corrcoef(found.ravel(), truth.ravel())[0, 1] > 0.7
    assert np.average(np.abs(found - truth) < 2 * errors, weights=np.cos(LAT)) > 0.85
    pixels = 1 + clouds.reshape(30, 2, 60, 2).mean(axis=(1, 3))
    assert np.average(np.abs(surface.brightness - pixels) < 2 * surface.uncertainty, weights=np.cos(LAT)) > 0.9


def test_a_spot_among_them_has_errors_that_hold(clouds):
    ranks = []
    for seed, spot in enumerate([(-120, 10, 20, 0.5), (0, 35, 28, 0.3), (120, 50, 24, 0.4)]):
        samples = fit_spot(deconvolve(observe([cap(*spot), clouds], 150, seed)), 100, seed).samples
        for name, truth in zip(("lon", "lat", "radius", "contrast"), spot, strict=True):
            ranks.append(rank(samples[f"{name}_0"], truth, 360 * (name == "lon")))
    assert np.sum(np.abs(np.array(ranks) - 0.5) < 0.475) >= 10
