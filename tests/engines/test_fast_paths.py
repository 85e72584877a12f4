"""Each compiled fast path against a plain sum over the view. The shapes are written out again here."""

from dataclasses import dataclass

import astropy.units as u
import numpy as np
from common import KMS
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import dopplermap as dm
from dopplermap.engines.scenes import Scenes
from dopplermap.geometry.view import Geometry

RINGS = 300
SPOKES = 400
# The worst of 300 cases a test was 1.5e-4 for profiles and 1.0e-5 for light curves, with the sums' own errors.
PROFILE_TOLERANCE = 2e-4  # of a featureless profile's height
FLUX_TOLERANCE = 2e-5
FWHM = 6.0


@dataclass
class Patch:
    """A feature, and points that tile it: their places at t0, and their areas times their darkness."""

    feature: dm.Feature
    lon: np.ndarray
    lat: np.ndarray
    weight: np.ndarray
    centre_lat: float  # the whole feature turns with this latitude
    drift: float = 0.0

    def view(self, geometry, time):
        turned = (geometry.rate(self.centre_lat) + self.drift) * time
        return geometry.view(self.lon + turned, self.lat, 0.0)


def midpoints(count):
    return (np.arange(count) + 0.5) / count


def tile(lon, lat, edge):
    """Longitude, latitude, area and distance of points out to ``edge(azimuth)`` from a centre."""
    azimuth = 2 * np.pi * midpoints(SPOKES)
    distance = midpoints(RINGS)[:, None] * edge(azimuth)
    area = np.sin(distance) * edge(azimuth) / RINGS * 2 * np.pi / SPOKES
    north = np.sin(distance) * np.cos(azimuth)
    east = np.sin(distance) * np.sin(azimuth)
    front = np.cos(lat) * np.cos(distance) - np.sin(lat) * north
    up = np.sin(lat) * np.cos(distance) + np.cos(lat) * north
    return lon + np.arctan2(east, front), np.arctan2(up, np.hypot(east, front)), area, distance


def circle(lon, lat, radius):
    lons, lats, area, _ = tile(lon, lat, lambda azimuth: np.full(azimuth.shape, radius))
    return Patch(dm.CircularSpot(lon * u.rad, lat * u.rad, radius * u.rad, 1.0), lons, lats, area, lat)


def gaussian(lon, lat, sigma):
    lons, lats, area, distance = tile(lon, lat, lambda azimuth: np.full(azimuth.shape, min(6 * sigma, np.pi)))
    feature = dm.GaussianSpot(lon * u.rad, lat * u.rad, sigma * u.rad, 1.0)
    return Patch(feature, lons, lats, area * np.exp(-0.5 * (distance / sigma) ** 2), lat)


def ellipse(lon, lat, radius, ratio, angle):
    def edge(azimuth):
        return radius / np.hypot(np.cos(azimuth - angle), np.sin(azimuth - angle) / ratio)

    lons, lats, area, _ = tile(lon, lat, edge)
    feature = dm.EllipticalSpot(lon * u.rad, lat * u.rad, radius * u.rad, 1.0, ratio, angle * u.rad)
    return Patch(feature, lons, lats, area, lat)


def band(lat, width):
    south, north = np.clip([lat - width / 2, lat + width / 2], -np.pi / 2, np.pi / 2)
    lons, lats = np.meshgrid(2 * np.pi * midpoints(SPOKES), south + (north - south) * midpoints(RINGS))
    area = np.cos(lats) * (north - south) / RINGS * 2 * np.pi / SPOKES
    return Patch(dm.Band(lat * u.rad, width * u.rad, 1.0), lons, lats, area, lat)


def wave(lat, width, wavenumber, phase, drift):
    zone = band(lat, width)
    feature = dm.Wave(lat * u.rad, width * u.rad, 1.0, wavenumber, phase * u.rad, drift * u.rad / u.day)
    return Patch(feature, zone.lon, zone.lat, zone.weight * np.cos(wavenumber * zone.lon - phase), lat, drift)


ANGLES = st.floats(-np.pi, np.pi)
LATITUDES = st.floats(-np.pi / 2, np.pi / 2)
SIZES = st.floats(0.05, 1.5)
CAPS = st.one_of(
    st.builds(circle, ANGLES, LATITUDES, st.floats(0.05, 3.1)),
    st.builds(gaussian, ANGLES, LATITUDES, st.floats(0.05, 1.0)),
    st.builds(band, LATITUDES, SIZES),
)
OTHER_SHAPES = st.one_of(
    st.builds(ellipse, ANGLES, LATITUDES, SIZES, st.floats(0.2, 1), ANGLES),
    st.builds(wave, LATITUDES, SIZES, st.integers(1, 4), ANGLES, st.floats(-3, 3)),
)
WHOLE_POWERS = st.tuples(st.floats(0, 1)) | st.tuples(st.floats(0, 0.6), st.floats(0, 0.3))
ANY_LAW = WHOLE_POWERS | st.just((0.5, -0.3, 0.8, -0.3))
TIMES = st.floats(-1, 1)


def geometries(laws, shear, broadening=FWHM):
    return st.builds(
        Geometry,
        period=st.floats(0.2, 0.5),
        inclination=st.floats(0, np.pi),
        vsini=st.floats(10, 50),
        rv=st.floats(-20, 20),
        shear=shear,
        limb_darkening=laws,
        broadening=st.just(broadening),
    )


def scenes_of(patch, geometry):
    target = dm.RotatingTarget(
        patch.feature,
        period=geometry.period * u.day,
        inclination=geometry.inclination * u.rad,
        vsini=geometry.vsini * KMS,
        rv=geometry.rv * KMS,
        shear=geometry.shear * u.rad / u.day,
        limb_darkening=geometry.limb_darkening,
        broadening=geometry.broadening * KMS,
    )
    return target.body.scenes(target.parameters)


def shadow_of(patch, geometry, time, velocity):
    """The light that the feature takes from the profile by the engine, and the featureless profile's height."""
    points = (np.full(velocity.size, time), velocity, np.zeros(velocity.size))
    featureless = Scenes.of(geometry).line_profile(*points)
    return featureless - scenes_of(patch, geometry).line_profile(*points), featureless.max()


def instrument(offset):
    sigma = FWHM / np.sqrt(8 * np.log(2))
    return np.exp(-0.5 * (offset / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))


def summed_shadow(patch, geometry, time, velocity):
    view = patch.view(geometry, time)
    flux = view.flux * patch.weight
    return np.array([np.sum(flux * instrument(each - view.velocity)) for each in velocity])


def assert_broadened_shadow_matches(patch, geometry, time):
    velocity = geometry.rv + geometry.vsini * np.linspace(-1.2, 1.2, 13)
    shadow, height = shadow_of(patch, geometry, time, velocity)
    assert_allclose(shadow, summed_shadow(patch, geometry, time, velocity), atol=PROFILE_TOLERANCE * height)


@given(CAPS, geometries(ANY_LAW, shear=st.just(0.0), broadening=0.0), TIMES)
def test_closed_forms_of_caps_match_the_view(patch, geometry, time):
    # A sum over points has no sharp profile, so both sides are blurred.
    angle = np.pi * midpoints(800)
    fine = geometry.rv - geometry.vsini * np.cos(angle)
    widths = geometry.vsini * np.sin(angle) * np.pi / angle.size
    shadow, height = shadow_of(patch, geometry, time, fine)
    velocity = fine[::80]
    blurred = instrument(velocity[:, None] - fine) @ (shadow * widths)
    assert_allclose(blurred, summed_shadow(patch, geometry, time, velocity), atol=PROFILE_TOLERANCE * height)


@given(CAPS, geometries(WHOLE_POWERS, shear=st.just(0.0)), TIMES)
def test_slices_match_the_view(patch, geometry, time):
    assert_broadened_shadow_matches(patch, geometry, time)


@given(CAPS | OTHER_SHAPES, geometries(ANY_LAW, shear=st.floats(0.5, 5) | st.floats(-5, -0.5)), TIMES)
def test_rays_match_the_view(patch, geometry, time):
    assert_broadened_shadow_matches(patch, geometry, time)


@given(CAPS | OTHER_SHAPES, geometries(ANY_LAW, shear=st.floats(-5, 5)), TIMES)
def test_light_curves_match_the_view(patch, geometry, start):
    times = start + geometry.period * np.arange(4) / 4
    dips = [np.sum(patch.view(geometry, time).flux * patch.weight) for time in times]
    assert_allclose(1 - scenes_of(patch, geometry).light_curve(times, np.zeros(1)), dips, atol=FLUX_TOLERANCE)
