import astropy.units as u
import numpy as np
import pytest
from common import spot, target
from hypothesis import given
from hypothesis import strategies as st

import dopplermap as dm


def negative(surface, days=0.0, **kwargs):
    model = target(surface, **kwargs)
    return not model.body.scenes(model.parameters).stay_positive(np.array([days]))[0]


@pytest.mark.parametrize(
    ("surface", "expected"),
    [
        ([spot(0, 0, 20, 0.7), spot(39, 0, 20, 0.7)], True),
        ([spot(0, 0, 20, 0.7), spot(41, 0, 20, 0.7)], False),
        ([spot(0, 0, 20, 0.5), spot(10, 0, 20, 0.5)], False),
        ([spot(0, 0, 20, 0.7), spot(5, 0, 20, 0.7), spot(0, 0, 60, -0.5)], False),
        ([spot(0, 30, 20, 0.7), dm.Band(0 * u.deg, 30 * u.deg, 0.7)], True),
    ],
)
def test_overlap_darker_than_black_is_found(surface, expected):
    assert negative(surface) == expected


def test_spots_that_drift_together_are_found_later():
    pair, shear = [spot(0, 0, 25, 0.7), spot(90, 30, 25, 0.7)], 2 * np.pi * u.rad / u.day
    assert not negative(pair, 0.0, shear=shear)
    assert negative(pair, 1.0, shear=shear)


@given(
    st.lists(
        st.tuples(st.floats(-90, 90), st.floats(-60, 60), st.floats(10, 60), st.floats(0.2, 1)), min_size=2, max_size=3
    )
)
def test_surface_with_a_clear_negative_patch_is_rejected(spots):
    surface = [spot(*values) for values in spots]
    if np.sum(dm.SurfaceMap.from_target(target(surface)).brightness < -1e-9) > 12:
        assert negative(surface)
    if sum(values[3] for values in spots) <= 1:
        assert not negative(surface)
