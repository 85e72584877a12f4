import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable
from astropy.time import Time
from astropy.wcs import WCS
from common import spot, target
from numpy.testing import assert_allclose

import dopplermap as dm

T0 = Time(60000.0, format="mjd")


def blob(lon=40, **kwargs):
    return dm.SurfaceMap.from_target(target(spot(lon, 30, 20, 0.5, dm.GaussianSpot), **{"t0": T0} | kwargs))


def darkest(surface):
    row, column = np.unravel_index(surface.brightness.argmin(), surface.brightness.shape)
    return surface.lon[column].value, surface.lat[row].value


def test_map_is_the_mean_and_deviation_over_samples():
    surface = dm.SurfaceMap.from_target(target(spot(0, 0, 30)), samples=QTable({"contrast_0": [0.2, 0.4]}))
    assert (surface.brightness[45, 90], surface.uncertainty[45, 90]) == pytest.approx((0.7, 0.1))
    assert (surface.brightness[45, 0], surface.uncertainty[45, 0]) == (1, 0)


def test_map_follows_a_spot_that_lags_and_fades():
    model = target(
        spot(41, 31, 20, 0.5, dm.GaussianSpot, lifetime=1 * u.day), shear=80 * u.deg / u.day / np.sin(31 * u.deg) ** 2
    )
    later = dm.SurfaceMap.from_target(model, 1 * u.day)
    assert darkest(later) == (-39, 31)
    assert 1 - later.brightness.min() == pytest.approx(0.5 * np.exp(-0.5))


def test_array_with_other_conventions_is_reordered():
    lon, lat = np.linspace(0, 360, 73), np.linspace(90, -90, 37)
    surface = dm.SurfaceMap(
        1 - spot(-100, 45, 9, 1, dm.GaussianSpot)(lon * u.deg, lat[:, None] * u.deg), lon * u.deg, lat * u.deg
    )
    assert (surface.brightness.shape, darkest(surface)) == ((37, 72), (-100, 45))
    with pytest.raises(dm.DopplermapError, match="evenly"):
        dm.SurfaceMap(np.ones((3, 4)), [0, 10, 20, 30] * u.deg)


def test_fits_image_has_a_valid_wcs_and_round_trips(tmp_path):
    surface = blob()
    surface.meta["object"] = "\u03b2 Pic b\nEND"
    surface.write(tmp_path / "map.fits")
    lon, lat = WCS(fits.getheader(tmp_path / "map.fits")).pixel_to_world_values([0, 179], [0, 60])
    assert_allclose([lon % 360, lat], [[181, 179], [-89, 31]])
    back = dm.SurfaceMap.read(tmp_path / "map.fits")
    assert_allclose(back.brightness, surface.brightness)
    assert_allclose(back.lon, surface.lon)
    assert (back.t0, back.meta["object"]) == (T0, surface.meta["object"])
    assert fits.getval(tmp_path / "map.fits", "OBJECT") == "beta Pic bEND"


def test_healpix_has_the_spot_in_the_right_pixel_and_round_trips(tmp_path):
    healpix = pytest.importorskip("astropy_healpix")
    blob(-100).write(tmp_path / "map.fits", format="healpix")
    data, header = fits.getdata(tmp_path / "map.fits", header=True)
    lon, lat = healpix.healpix_to_lonlat(data["BRIGHTNESS"].argmin(), header["NSIDE"])
    assert (lon.deg, lat.deg) == pytest.approx((260, 30), abs=1.5)
    assert dm.compare_maps(blob(-100), dm.SurfaceMap.read(tmp_path / "map.fits")).correlation > 0.9999


def test_comparison_aligns_t0():
    # A quarter turn later, the same spot is 90 degrees further past the meridian.
    found = dm.compare_maps(blob(40), blob(130, t0=T0 + 1.25 * u.h, period=5.0 * u.h))
    assert (found.correlation, found.shift.value, found.best_shift.value) == pytest.approx((1, -90, -90), abs=1e-3)


def test_one_fixed_period_aligns_maps_however_few_its_digits():
    found = dm.compare_maps(blob(40), blob(130, t0=T0 + 5001.25 * u.h))
    assert (found.correlation, found.shift_error.value) == pytest.approx((1, 0), abs=1e-3)


def test_comparison_warns_when_the_phase_is_lost_and_finds_the_best_shift():
    later = blob(100, t0=T0 + 5000 * u.h)
    later.target.period.std = 0.01
    with pytest.warns(dm.DopplermapWarning, match="meaningless"):
        found = dm.compare_maps(blob(40), later)
    assert (found.best_shift.value, found.best_correlation) == pytest.approx((-60, 1), abs=1e-3)


def test_difference_in_sigma():
    first, second = blob(), blob()
    first.uncertainty[:], second.uncertainty[:] = 0.03, 0.04
    second.brightness += 0.1
    assert dm.compare_maps(first, second).rms_sigma == pytest.approx(2)


def test_map_from_a_light_curve_describes_no_lines_that_were_not_given():
    truth = dm.RotatingTarget(spot(), inclination=65 * u.deg, period=5 * u.h)
    curve = dm.simulate.light_curve(truth, np.arange(20) / 4 * u.h, snr=500, seed=1)
    surface = dm.invert(truth, curve, pixels=200, resolution=10 * u.deg, seed=1)
    assert {"vsini", "rv", "broadening", "period"} & set(surface.describe()) == {"period"}
    surface.target.vsini = 30 * u.km / u.s
    assert "vsini" in surface.describe()
    assert "rv" in blob().describe()
