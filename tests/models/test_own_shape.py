import astropy.units as u
import numpy as np
import pytest
from common import assert_recovers, fit, hours, only, target

import dopplermap as dm
from dopplermap.models.feature import FEATURES


class Ring(dm.CircularSpot):
    @staticmethod
    def evaluate(lon, lat, centre_lon, centre_lat, radius, contrast):
        cosine = np.sin(lat) * np.sin(centre_lat) + np.cos(lat) * np.cos(centre_lat) * np.cos(lon - centre_lon)
        return contrast * ((cosine > np.cos(radius)) & (cosine < np.cos(radius / 2)))


def test_shape_of_one_class_is_fitted_stored_and_reopened(tmp_path, monkeypatch):
    caps = [dm.CircularSpot(50 * u.deg, 20 * u.deg, size * u.deg, dark) for size, dark in ((30, 0.5), (15, -0.5))]
    curve = dm.simulate.light_curve(target(caps), hours(5), snr=60, seed=1)
    model = only(target(Ring(0 * u.deg, 20 * u.deg, 30 * u.deg, 0.5), bounds={"lon_0": (0, 100)}), "lon_0")
    result = fit(model, curve, nlive=20, jitter=False)
    assert_recovers(result, lon_0=50)
    (surface := result.surface_map(resolution=20 * u.deg)).write(tmp_path / "map.asdf")
    assert type(dm.SurfaceMap.read(tmp_path / "map.asdf").target.features[0]) is Ring

    monkeypatch.delitem(FEATURES, "Ring")  # as for a reader who lacks the class
    back = dm.SurfaceMap.read(tmp_path / "map.asdf")
    assert np.array_equal(back.brightness, surface.brightness)
    assert back.target.light_curve(hours(5)).value == pytest.approx(result.model.light_curve(hours(5)).value, abs=2e-3)
