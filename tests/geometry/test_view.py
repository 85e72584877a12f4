"""The view against plain vectors and rotation matrices."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from dopplermap.geometry.rotation import project, unproject
from dopplermap.geometry.sphere import Pixels
from dopplermap.geometry.view import Geometry

BODY = Geometry(period=0.5, inclination=1.1, vsini=30.0, rv=4.0, shear=2.0, limb_darkening=(0.4,), broadening=6.0)
LONGITUDES = st.floats(-np.pi, np.pi)
LATITUDES = st.floats(-1.57, 1.57)
INCLINATIONS = st.floats(0.01, np.pi - 0.01)


def local_axes(lon, lat, time):
    """Up, east and north at a point, in a frame whose z is the axis and whose x is under the observer."""
    turned = lon + (2 * np.pi / BODY.period - BODY.shear * np.sin(lat) ** 2) * time
    return Rotation.from_euler("yz", [-lat, turned]).apply(np.eye(3))


@given(LONGITUDES, LATITUDES, INCLINATIONS, st.floats(-3, 3))
def test_view_matches_a_rotated_frame(lon, lat, inclination, time):
    view = replace(BODY, inclination=inclination).view(lon, lat, time)
    observer = np.array([np.sin(inclination), 0, np.cos(inclination)])
    assert_allclose(view.line_of_sight(), local_axes(lon, lat, time) @ observer, atol=1e-9)
    assert view.x**2 + view.y**2 + view.mu**2 == pytest.approx(1)

    step = 1e-6
    radius = BODY.vsini / np.sin(inclination) * BODY.period / (2 * np.pi)
    motion = (local_axes(lon, lat, time + step)[0] - local_axes(lon, lat, time - step)[0]) / (2 * step)
    assert view.velocity == pytest.approx(BODY.rv - radius * motion @ observer, abs=1e-5)


@pytest.mark.parametrize("law", [(0.6,), (0.4, 0.25), (0.5, -0.3, 0.8, -0.3)])
def test_featureless_disk_has_unit_flux_and_a_dark_far_side(law):
    pixels = Pixels.fibonacci(50_000)
    view = replace(BODY, limb_darkening=law).view(pixels.lon, pixels.lat, np.array([[0.0], [0.3]]))
    assert_allclose(view.flux.sum(axis=1) * pixels.area, 1, atol=1e-4)
    assert not view.flux[view.mu < 0].any()
    assert view.line_of_sight().shape == (3, 2, 50_000)


@given(st.floats(-80, 80))
def test_reach_is_the_greatest_speed(shear):
    geometry = replace(BODY, shear=shear)
    velocity = geometry.view(np.pi / 2, np.linspace(0, np.pi / 2, 5000), 0.0).velocity
    assert geometry.reach == pytest.approx(np.abs(velocity - BODY.rv).max(), rel=1e-6)


@given(st.floats(-0.7, 0.7), st.floats(-0.7, 0.7), INCLINATIONS)
def test_unprojected_point_is_on_the_near_side_at_that_place(x, y, inclination):
    sky = project(*unproject(x, y, inclination), inclination)
    assert_allclose(sky, [x, y, np.sqrt(1 - x**2 - y**2)], atol=1e-7)


def test_geometry_is_a_key_whatever_sequence_its_law_came_in():
    assert {BODY: "found"}[replace(BODY, limb_darkening=np.array([0.4]))] == "found"
