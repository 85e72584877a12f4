import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from common import hours, spot, target

import dopplermap as dm
from dopplermap import simulate


def test_average_is_weighted_by_area_and_its_range_may_cross_the_seam():
    surface = dm.SurfaceMap.from_target(target(spot(180, 0, 30, 0.5)), resolution=1 * u.deg)
    cap = (1 - np.cos(np.radians(30))) / 2  # its share of the sphere
    assert surface.average().value == pytest.approx(1 - 0.5 * cap, abs=2e-4)
    assert surface.average(lon=[90, -90] * u.deg).value == pytest.approx(1 - cap, abs=4e-4)
    assert surface.average(lon=[-90, 90] * u.deg).value == pytest.approx(1)
    assert surface.average([-5.3, 5.3] * u.deg, [175.2, 184.9] * u.deg).value == pytest.approx(0.5)


def test_error_of_an_average_allows_for_the_correlation_of_pixels():
    contrasts = np.random.default_rng(0).normal(0.3, 0.05, 400)
    surface = dm.SurfaceMap.from_target(target(spot(0, 90, 60)), samples=QTable({"contrast_0": contrasts}))
    assert surface.average(lat=[0, 90] * u.deg).error == pytest.approx(0.5 * contrasts.std(), rel=0.01)

    # Bright here is dark there, so the pixels' errors cancel.
    draws = 1 + contrasts[:, None, None] * np.tile([1, -1], (4, 4))
    mottled = dm.SurfaceMap(draws.mean(0), uncertainty=draws.std(0), samples=QTable({"brightness": draws}))
    assert mottled.average().error == pytest.approx(0, abs=1e-12)
    mottled.samples = None
    with pytest.warns(dm.DopplermapWarning, match="upper limit"):
        assert mottled.average().error == pytest.approx(contrasts.std())


def test_a_stored_fit_keeps_the_draws_of_its_texture(result, tmp_path):
    surface = result.surface_map(resolution=6 * u.deg)
    surface.write(tmp_path / "map.asdf")
    back = dm.SurfaceMap.read(tmp_path / "map.asdf")
    pixel = back.average([0, 6] * u.deg, [120, 126] * u.deg)
    assert pixel.error == pytest.approx(surface.uncertainty[15, 50], rel=0.02)
    assert pixel.error > 0


def test_average_of_a_free_form_map_holds_the_truth():
    truth = target(spot(-60, 20, 30, 0.2, dm.GaussianSpot))
    curve = simulate.light_curve(truth, hours(40), snr=2000, seed=1)
    surface = dm.invert(target(), curve, pixels=600, resolution=6 * u.deg, seed=1)
    exact = dm.SurfaceMap.from_target(truth)
    region = {"lon": [-120, 0] * u.deg, "lat": [-30, 60] * u.deg}
    value, error = surface.average(**region)
    assert abs(value - exact.average(**region).value / exact.average().value) < 3 * error
    assert error < 1 - value  # a light curve cannot tell the mean of these latitudes, so it is not smaller


@pytest.mark.parametrize(
    ("region", "message"),
    [({"lat": [0, 30]}, "no unit"), ({"lat": 30 * u.deg}, "two ends"), ({"lat": [0, 100] * u.deg}, "-90 to 90")],
)
def test_bad_regions_are_explained(region, message):
    with pytest.raises(dm.DopplermapError, match=message):
        dm.SurfaceMap(np.ones((4, 8))).average(**region)
