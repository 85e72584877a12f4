import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from common import hours, spot, target
from numpy.testing import assert_allclose

import dopplermap as dm
from dopplermap.plotting.gallery import painters


def test_cube_is_stored_and_exported_with_its_wavelengths(cube, tmp_path):
    for name in ("cube.asdf", "cube.fits"):
        cube.write(tmp_path / name)
    back = dm.SpectralMap.read(tmp_path / "cube.asdf")
    assert_allclose(back.uncertainty, cube.uncertainty)
    assert back.brightness.shape == (300, 30, 60)
    with fits.open(tmp_path / "cube.fits") as hdus:
        lon, lat, wavelength = WCS(hdus[0].header, hdus).wcs_pix2world([[40, 20, 5]], 0)[0]
        assert_allclose(hdus[0].data, cube.brightness, rtol=1e-6)
    assert (lon, lat, 1e6 * wavelength) == pytest.approx((63, 33, cube.wavelength[5].value))


def test_each_band_shows_its_own_cloud_and_regions_have_spectra(cube):
    for band, lon in (([1, 1.8] * u.um, -100), ([3.1, 3.5] * u.um, 50)):
        surface = cube.surface_map(band)
        assert surface.lon[surface.brightness[18].argmin()].value == pytest.approx(lon, abs=20)
    spectrum = cube.regions()[0].spectrum
    assert spectrum.spectral_axis.size == spectrum.uncertainty.array.size == 300
    with pytest.raises(dm.DopplermapError, match="not among"):
        cube.surface_map(9 * u.um)


def test_light_curve_in_bands_gives_a_map_each():
    truth = target(spot(70, 20, 25, 0.4), bands=["J", "H", "K"])
    truth.contrast_0_K = 0.1
    cube = dm.invert_spectra(target(), dm.simulate.light_curve(truth, hours(60, 10), snr=1000, seed=0), seed=1)
    j_band, k_band = (1 - cube.surface_map(band).brightness.min() for band in "JK")
    assert j_band / k_band == pytest.approx(4, rel=0.15)


def test_signal_that_a_ramp_could_make_is_reported_both_ways_and_not_drawn(real_data):
    table = Table.read(real_data / "2m1207b/hst.csv")
    curve = dm.LightCurve(table["time (h)"].value * u.h, table["flux"].value, band=table["band"].value)
    star = target(period=10.7 * u.h)
    with pytest.warns(dm.DopplermapWarning, match="cannot tell a ramp from a signal.*% in F125W"):
        cube = dm.invert_spectra(star, curve, seed=1)
    signal, ramp = cube.meta["ramp_or_signal"]
    assert (signal["patterns"], ramp["patterns"], cube.meta["patterns"]) == (1, 0, 0)
    assert_allclose(cube.brightness, 1, atol=1e-6)
    assert cube.uncertainty.min() > 1e-3
    assert "spectral_maps" not in painters([cube])
    assert dm.invert_spectra(star, curve, ramp=False, seed=1).log_bayes_factor == signal["log_bayes_factor"]


@pytest.mark.parametrize("out", [range(1, 24, 4), range(10, 13)], ids=["scattered", "together"])
def test_simp_0136_predicts_phases_left_out_as_well_as_separate_maps(real_data, out):
    loaded, out = dm.datasets.load("simp0136", real_data / "simp0136/nirspec"), list(out)
    series, kept, channels = loaded.series, np.setdiff1d(np.arange(24), out), np.arange(5, 360, 45)
    flux, error = (np.array([getattr(epoch[0], name) for epoch in series.orders]) for name in ("flux", "sigma"))
    cube, scores = dm.invert_spectra(loaded.target, series[kept], seed=1), []
    for k in channels:
        curve = dm.LightCurve(series.times[kept], flux[kept, k], error[kept, k])
        alone = dm.invert(loaded.target, curve, pixels=400, resolution=6 * u.deg)
        for surface in (dm.SurfaceMap(cube.brightness[k]), alone):
            model = (
                dm.RotatingTarget(surface, inclination=80 * u.deg, period=2.414 * u.h).light_curve(series.times).value
            )
            scores.append(
                np.mean(((model * flux[kept, k].mean() / model[kept].mean() - flux[:, k]) / error[:, k])[out] ** 2)
            )
    assert np.mean(scores[::2]) < np.mean(scores[1::2])
