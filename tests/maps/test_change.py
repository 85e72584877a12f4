import astropy.units as u
import numpy as np
import pytest
from astropy.time import Time
from common import KMS, hours, spot, target

import dopplermap as dm
from dopplermap import simulate
from dopplermap.validation import weather
from dopplermap.validation.studies.wavelengths import two_clouds

T0 = Time(60000.0, format="mjd")


def season(features, seed, start=0 * u.h):
    velocity = np.arange(-45, 46, 3) * KMS
    profiles = simulate.profiles(target(features), hours(10), velocity, snr=300, seed=seed)
    return dm.invert(target(t0=T0 + start), profiles, pixels=600, resolution=6 * u.deg, seed=seed)


def test_new_spot_is_a_change_and_new_noise_or_a_lost_phase_is_none():
    first = season([spot(-60, 30, 25, 0.3)], 1)
    assert dm.compare_maps(first, season([spot(-60, 30, 25, 0.3)], 2)).change.significance < 2

    change = dm.compare_maps(first, season([spot(-60, 30, 25, 0.3), spot(100, 20, 25, 0.4)], 3)).change
    assert change.significance > 3
    assert change.size > 0
    assert (change.lon.value, change.lat.value) == pytest.approx((100, 20), abs=25)

    with pytest.warns(dm.DopplermapWarning, match="agree once one is turned"):
        assert dm.compare_maps(first, season([spot(70, 30, 25, 0.3)], 4, 1 * u.yr)).change.significance < 2


def test_reversed_field_is_a_change():
    lon, lat = np.radians(np.meshgrid(np.arange(-175, 180, 10), np.arange(-85, 90, 10)))
    radial = 100 * (np.sin(lat) + 0.3 * np.cos(lat) * np.cos(lon)) * u.G
    errors = np.full((3, *lon.shape), 10) * u.G
    first, second = (dm.FieldMap(sign * radial, 0 * radial, 0 * radial, uncertainties=errors) for sign in (1, -1))
    compared = dm.compare_maps(first, second, align=False)
    assert (compared.correlation, compared.change.layer) == (pytest.approx(-1), "radial")
    assert compared.change.significance > 10
    assert compared.difference.shape == (3, 18, 36)
    assert dm.compare_maps(first, first, align=False).change.significance == 0
    with pytest.raises(dm.DopplermapError, match="one kind"):
        dm.compare_maps(first, dm.SurfaceMap(np.ones((4, 8))))


def test_maps_by_wavelength_are_compared_in_ranges(cube):
    def observed(longitudes):
        return dm.invert_spectra(
            weather.featureless(), two_clouds(longitudes, np.random.default_rng(5), 2.0)[0], seed=2
        )

    same = dm.compare_maps(cube, observed([-100, 50]), align=False)
    assert (len(same.layers), same.change.significance < 2, same.correlation > 0.9) == (6, True, True)
    assert dm.compare_maps(cube, observed([50, -100]), align=False).change.significance > 3
