"""The exact engine against integration that shares no code with it."""

import astropy.units as u
import numpy as np
import pytest
from common import KMS, hours, spot, target
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad

import dopplermap as dm
from dopplermap.engines import trig
from dopplermap.geometry.sphere import Pixels

# lon, lat, radius, inclination
CAPS = {
    "central": (10, 20, 25, 70),
    "small": (-35, 10, 2, 80),
    "on the limb": (88, 5, 30, 85),
    "mostly hidden": (115, -10, 35, 70),
    "over the pole": (150, 80, 30, 40),
    "at the pole": (0, 90, 45, 60),
    "hemisphere": (60, -25, 90, 70),
    "hemisphere behind": (170, 0, 90, 90),
    "on the x axis": (90, 0, 40, 90),
    "pole on": (30, 10, 50, 0),
    "from the south": (-20, -50, 30, 150),
    "more than half": (100, 20, 130, 60),
}
LAWS = {
    0.6: lambda mu: 1 - 0.6 * (1 - mu),
    (0.4, 0.25): lambda mu: 1 - 0.4 * (1 - mu) - 0.25 * (1 - mu) ** 2,
    (0.5, -0.3, 0.8, -0.3): lambda mu: (
        1 - 0.5 * (1 - mu**0.5) + 0.3 * (1 - mu) - 0.8 * (1 - mu**1.5) + 0.3 * (1 - mu**2)
    ),
}


def centre(lon, lat, inclination):
    lon, lat, i = np.radians([lon, lat, inclination])
    return (
        np.cos(lat) * np.sin(lon),
        np.sin(lat) * np.sin(i) - np.cos(lat) * np.cos(lon) * np.cos(i),
        np.sin(lat) * np.cos(i) + np.cos(lat) * np.cos(lon) * np.sin(i),
    )


def disk_flux(law):
    return quad(lambda mu: 2 * np.pi * mu * law(mu), 0, 1)[0]


def cap_samples(lon, lat, radius, inclination, law):
    """The x and the flux of two million points that tile the cap itself."""
    axis = np.array(centre(lon, lat, inclination))
    first = np.cross(axis, [0.3, 0.5, 0.7])
    first /= np.linalg.norm(first)
    distance = np.radians(radius) * (np.arange(1400)[:, None] + 0.5) / 1400
    turn = 2 * np.pi * np.arange(1500) / 1500
    rim = np.outer(first, np.cos(turn)) + np.outer(np.cross(axis, first), np.sin(turn))
    x, z = (axis[k] * np.cos(distance) + rim[k] * np.sin(distance) for k in (0, 2))
    mu = np.maximum(z, 0)
    return x, law(mu) * mu * np.sin(distance) * np.radians(radius) / 1400 * 2 * np.pi / 1500 / disk_flux(law)


@pytest.mark.parametrize("limb", LAWS)
@pytest.mark.parametrize("cap", CAPS.values(), ids=CAPS)
def test_sharp_profile_matches_brute_force(cap, limb):
    x, law = np.linspace(-0.995, 0.995, 23)[:, None], LAWS[limb]
    sx, sy, sz = centre(cap[0], cap[1], cap[3])
    p = np.sqrt(1 - x**2)
    y = p * np.linspace(-1, 1, 60_001)[1::2]
    z = np.sqrt(p**2 - y**2)
    lit = x * sx + y * sy + z * sz <= np.cos(np.radians(cap[2]))
    expected = np.mean(law(z) * lit, axis=1) * 2 * p[:, 0] / disk_flux(law) / 30
    model = target(spot(*cap[:3], 1.0), inclination=cap[3] * u.deg, limb_darkening=limb, broadening=None)
    assert_allclose(model(0 * u.h, 30 * x[:, 0] * KMS).value, expected, atol=1e-4 * 2 / np.pi / 30)


@pytest.mark.parametrize("limb", LAWS)
@pytest.mark.parametrize("cap", CAPS.values(), ids=CAPS)
def test_broadened_profile_and_flux_match_brute_force(cap, limb):
    x, flux = cap_samples(*cap, LAWS[limb])
    body = {"inclination": cap[3] * u.deg, "limb_darkening": limb, "rv": 4 * KMS}
    model, velocity, sigma = target(spot(*cap[:3], 1.0), **body), np.linspace(-36, 44, 41), 6 / 2.354820045
    binned, edges = np.histogram(x, 20_000, (-1, 1), weights=flux)
    offset = velocity[:, None] - 4 - 15 * (edges[1:] + edges[:-1])
    expected = np.exp(-0.5 * (offset / sigma) ** 2) @ binned / sigma / np.sqrt(2 * np.pi)
    featureless = target(**body)(0 * u.h, velocity * KMS).value
    assert_allclose(featureless - model(0 * u.h, velocity * KMS).value, expected, atol=1e-4 * featureless.max())
    assert_allclose(1 - model.light_curve(0 * u.h).value, flux.sum(), atol=1e-5)


def test_featureless_profile_is_the_classical_rotation_kernel():
    velocity = np.linspace(-50, 50, 2001)
    squared = np.maximum(1 - (velocity / 30) ** 2, 0)
    gray = (2 * 0.6 * np.sqrt(squared) + 0.5 * np.pi * 0.4 * squared) / (np.pi * 30 * (1 - 0.4 / 3))
    assert_allclose(target(broadening=None)(0 * u.h, velocity * KMS).value, gray, atol=1e-9)
    gaussian = np.exp(-0.5 * (velocity * 2.354820045 / 6) ** 2)
    broadened = np.convolve(gray, gaussian / gaussian.sum(), "same")
    assert_allclose(target()(0 * u.h, velocity * KMS).value, broadened, atol=1e-4 * gray.max())


def test_hidden_spot_leaves_profile_unchanged():
    velocity, hidden = np.linspace(-40, 40, 21) * KMS, target(spot(180, -20, 30, 1.0))
    assert_allclose(hidden(0 * u.h, velocity).value, target()(0 * u.h, velocity).value, atol=1e-14)
    assert hidden.light_curve(0 * u.h) == 1


def test_spot_moves_from_blue_to_red():
    velocity = np.linspace(-40, 40, 161) * KMS
    shadow = target()(0 * u.h, velocity) - target(spot(0, 0, 5, 1.0))([[-5 / 12], [5 / 12]] * u.h, velocity)
    assert_allclose(velocity[shadow.argmax(axis=1)].value, [-15, 15], atol=0.5)


@pytest.mark.parametrize("broadening", [None, 6 * KMS])
def test_exposure_is_the_mean_over_time(broadening):
    model, velocity = target(spot(20, 10, 25, 0.8), broadening=broadening), np.linspace(-35, 35, 29) * KMS
    instants = (0.5 + np.linspace(-0.5, 0.5, 1601)[1::2]) * u.h
    mean = model(instants[:, None], velocity).mean(axis=0).value
    assert_allclose(model(0.5 * u.h, velocity, exposure=1 * u.h).value, mean, atol=1e-4 * mean.max())
    assert_allclose(model.light_curve(0.5 * u.h, 1 * u.h), model.light_curve(instants).mean(), atol=1e-6)


@given(st.floats(-180, 180), st.floats(-90, 90), st.floats(0, 180), st.floats(0, 180), st.floats(0, 1))
def test_profile_integrates_to_the_light_curve(lon, lat, radius, inclination, limb):
    model = target(spot(lon, lat, radius, 0.9), inclination=inclination * u.deg, limb_darkening=limb)
    area = model(1 * u.h, np.arange(-50, 51) * KMS).value.sum()
    assert area == pytest.approx(model.light_curve(1 * u.h).value, abs=2e-5)
    assert 0.1 - 2e-5 <= area <= 1 + 2e-5


@given(st.floats(-1, 1), st.floats(-1e4, 1e4))
def test_polynomial_trigonometry_is_accurate(x, angle):
    assert trig.acos(x) == pytest.approx(np.arccos(x), abs=1e-9)
    assert (trig.cos(angle), trig.sin(angle)) == pytest.approx((np.cos(angle), np.sin(angle)), abs=1e-9)


SURFACES = {
    "two spots": spot(30, 20, 25, 0.5) + spot(50, 30, 20, -0.4),
    "gaussian": spot(40, 50, 20, 0.7, dm.GaussianSpot),
    "wide gaussian": spot(40, -20, 60, 0.7, dm.GaussianSpot),
    "ellipse": spot(-30, 35, 45, 0.6, dm.EllipticalSpot, axis_ratio=0.4, angle=60 * u.deg),
    "band": dm.Band(25 * u.deg, 30 * u.deg, 0.5),
    "polar band": dm.Band(80 * u.deg, 50 * u.deg, 0.5),
    "wave": dm.Wave(15 * u.deg, 50 * u.deg, 0.5, wavenumber=2, phase=40 * u.deg, drift=9 * u.deg / u.h),
    "evolving": spot(-40, 30, 30, 0.8, peak_time=1 * u.h, lifetime=80 * u.min),
}


@pytest.mark.parametrize("shear", [0, 6], ids=["rigid", "sheared"])
@pytest.mark.parametrize("name", SURFACES)
def test_feature_matches_the_grid_engine(name, shear):
    times, velocity = hours(3)[:, None] + 0.2 * u.h, np.linspace(-38, 38, 25) * KMS
    exact, grid = (target(SURFACES[name], shear=shear * u.rad / u.day, engine=e) for e in ("exact", "grid"))
    expected = grid(times, velocity).value
    assert np.abs(expected - target()(times, velocity).value).max() > 0.02 * expected.max()
    assert_allclose(exact(times, velocity).value, expected, atol=2e-3 * expected.max())  # the grid's own error
    assert_allclose(exact.light_curve(times), grid.light_curve(times), atol=5e-4)


def test_ellipse_flux_matches_two_million_points_on_the_sphere():
    pixels, tilt = Pixels.fibonacci(2_000_000), np.radians(65)
    mu = np.maximum(np.sin(pixels.lat) * np.cos(tilt) + np.cos(pixels.lat) * np.cos(pixels.lon) * np.sin(tilt), 0)
    dip = np.average(SURFACES["ellipse"](pixels.lon * u.rad, pixels.lat * u.rad), weights=mu * (0.6 + 0.4 * mu))
    assert target(SURFACES["ellipse"]).light_curve(0 * u.h).value == pytest.approx(1 - dip, abs=5e-5)


def test_shear_slows_a_spot_and_its_doppler_shift():
    shear = 0.2 * 2 * np.pi / 5 * u.rad / u.h  # at latitude 45 a tenth slower
    model, velocity = target(spot(0, 45, 2, 1.0), shear=shear), np.linspace(-40, 40, 161) * KMS
    assert_allclose(model.light_curve(5 / 0.9 * u.h), model.light_curve(0 * u.h), atol=1e-9)
    shadow = (target(shear=shear)(0 * u.h, velocity) - model(5 / 0.9 / 12 * u.h, velocity)).value
    assert np.average(velocity.value, weights=shadow) == pytest.approx(30 * 0.9 * 0.5**0.5 * 0.5, abs=0.05)


def test_wave_light_curve_has_the_closed_form_amplitude():
    wave = dm.Wave(0 * u.deg, 180 * u.deg, 0.1, wavenumber=1)
    flux = target(wave, inclination=90 * u.deg, limb_darkening=0).light_curve(hours(8))
    assert_allclose(flux, 1 - 0.1 * np.pi / 4 * np.cos(np.arange(8) * np.pi / 4), atol=1e-6)
