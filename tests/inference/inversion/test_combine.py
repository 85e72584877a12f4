import copy

import astropy.units as u
import numpy as np
import pytest
from astropy.time import Time
from common import KMS, hours, spot, target

import dopplermap as dm
from dopplermap import simulate
from dopplermap.cli.main import main
from dopplermap.plotting.findings import findings

T0 = Time(60000.0, format="mjd")
SPOTS = [spot(-60, 30, 25, 0.3), spot(80, -10, 20, 0.2)]
TIMES = T0 + hours(20)


def mapped(data, t0=T0):
    return dm.invert(target(t0=t0), data, pixels=500, resolution=6 * u.deg, seed=1)


def observe(features, times, seed):
    return simulate.profiles(target(features, t0=T0), times, np.arange(-45, 46, 3) * KMS, snr=300, seed=seed)


def departure(combined, whole):
    """The root mean square of the difference, in units of the whole map's errors."""
    weights = np.cos(whole.lat).value[:, None] * np.ones(whole.lon.size)
    return np.sqrt(np.average(((combined.brightness - whole.brightness) / whole.uncertainty) ** 2, weights=weights))


@pytest.fixture(scope="module")
def halves():
    """The map of all the profiles, and of each half. The second half counts its longitudes from another time."""
    data = observe(SPOTS, TIMES, 1)
    return mapped(data), mapped(data[::2]), mapped(data[1::2], T0 + 1.1 * u.h)


def test_two_halves_give_the_map_of_the_whole_through_their_files(halves, tmp_path):
    whole, *parts = halves
    paths = [str(tmp_path / name) for name in ("a.asdf", "b.asdf", "both.asdf")]
    for part, path in zip(parts, paths, strict=False):
        part.write(path)
    assert main(["combine", *paths[:2], "--out", paths[2], "--quiet"]) == 0
    combined = dm.SurfaceMap.read(paths[2])
    assert departure(combined, whole) < min(1 / 3, 0.6 * departure(parts[0], whole))
    assert np.median(combined.uncertainty / whole.uncertainty) == pytest.approx(1, abs=0.15)
    assert combined.meta["log_bayes_factor_of_agreement"] > 5
    assert any("joins several maps" in sentence for sentence in findings(combined))


def test_two_halves_of_a_light_curve_give_the_map_of_the_whole():
    curve = simulate.light_curve(target(SPOTS, t0=T0), T0 + hours(80, span=10), snr=500, seed=1)
    first, second = (
        dm.LightCurve(curve.time[rows], curve.flux[rows], curve.uncertainty[rows])
        for rows in (slice(40), slice(40, 80))
    )
    assert departure(dm.combine_maps(mapped(first), mapped(second)), mapped(curve)) < 0.1


def test_maps_with_one_fixed_period_combine_across_a_gap(halves):
    whole, first, _ = halves
    start = 20.3 * u.day
    combined = dm.combine_maps(first, mapped(observe(SPOTS, TIMES[1::2] + start, 3), T0 + start))
    assert combined.meta["log_bayes_factor_of_agreement"] > 5
    assert dm.compare_maps(combined, whole).correlation > 0.9


def test_maps_of_different_surfaces_are_said_to_disagree(halves):
    moved = mapped(observe([spot(10, 30, 25, 0.3)], TIMES[1::2], 2))
    with pytest.warns(dm.DopplermapWarning, match="The maps disagree"):
        dm.combine_maps(halves[1], moved)


def test_maps_that_cannot_be_pooled_are_refused(halves):
    whole, first, _ = halves
    later = mapped(observe(SPOTS, TIMES[::2] + 1 * u.yr, 3))  # one t0 does not make up for an uncertain period
    later.target.period.std = 0.01
    sheared = copy.deepcopy(halves[2])
    sheared.target.shear = 5 * u.rad / u.day
    for maps, message in (
        ([first], "two maps or more"),
        ([first, whole], "share data"),
        ([first, dm.SurfaceMap(np.ones((4, 8)))], "Map 2 does not record"),
        ([first, later], "uncertain by .* one fixed period"),
        ([first, sheared], "--t0 2023-02-25T00:00:00"),
    ):
        with pytest.raises(dm.DopplermapError, match=message):
            dm.combine_maps(*maps)
