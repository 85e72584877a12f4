import math

import astropy.units as u
import numpy as np
import pytest
from common import spot, target

from dopplermap.models.ties import Ties
from dopplermap.sampling.space import Dimension, Space

FREE = ["lat_0", "contrast_0"]
PRIOR = Space([Dimension.uniform("lat_0", u.deg, -60, 60), Dimension.uniform("contrast_0", u.one, 0, 1)])
THETAS = PRIOR(np.random.default_rng(1).random((40, 2)))
LAT, CONTRAST = THETAS.T


def followed(model, name):
    ties = Ties(model, FREE, PRIOR)
    return ties(THETAS)[:, model.param_names.index(name)], ties.way


@pytest.mark.parametrize(
    ("name", "tie", "expected", "way"),
    [
        ("contrast_1", lambda m: 0.5 * m.contrast_0, CONTRAST / 2, "columns"),
        ("contrast_1", lambda m: m.contrast_0.value**2, CONTRAST**2, "columns"),
        ("lat_1", lambda m: -m.lat_0, -LAT, "columns"),
        ("lat_1", lambda m: m.lat_0.quantity.to(u.rad) + 0.1 * u.rad, LAT + np.degrees(0.1), "columns"),
        ("lat_1", lambda m: m.features[0].lat.value / 2, LAT / 2, "columns"),
        ("contrast_1", lambda m: math.sqrt(m.contrast_0.value), np.sqrt(CONTRAST), "rows"),
        ("contrast_1", lambda m: 0.2 if m.lat_0 > 0 * u.deg else 0.1, np.where(LAT > 0, 0.2, 0.1), "rows"),
        ("lat_1", lambda m: np.max([m.lat_0.value, m.contrast_0.value]), np.maximum(LAT, CONTRAST), "rows"),
        ("contrast_1", lambda m: m.parameters[3] / 3, CONTRAST / 3, "model"),
    ],
)
def test_any_tie_is_followed_in_the_fastest_way_that_is_right(name, tie, expected, way):
    values, chosen = followed(target([spot(), spot()], tied={name: tie}), name)
    assert values == pytest.approx(expected)
    assert chosen == way


def test_a_tie_may_rest_on_a_later_one():
    ties = {"lon_1": lambda m: 2 * m.lat_1, "lat_1": lambda m: -m.lat_0}
    assert followed(target([spot(), spot()], tied=ties), "lon_1")[0] == pytest.approx(-2 * LAT)


def test_a_tie_on_a_lone_feature_takes_whole_columns():
    values, way = followed(target(spot(tied={"radius": lambda s: 30 * s.contrast})), "radius_0")
    assert values == pytest.approx(30 * CONTRAST)
    assert way == "columns"
