import subprocess
import sys

import asdf
import astropy.units as u
import numpy as np
import pytest
from astropy.time import Time
from common import HIDE, spot, target
from numpy.testing import assert_allclose

import dopplermap as dm

LON = np.arange(0.0, 360, 20)
LAT = np.arange(80.0, -90, -20)
BRIGHTNESS = 1 - 0.5 * np.outer(LAT == 40, LON == 260)
MESH_LON, MESH_LAT = np.meshgrid(LON, LAT)


def read(tree, folder):
    asdf.AsdfFile(tree).write_to(folder / "theirs.asdf")
    return dm.SurfaceMap.read(folder / "theirs.asdf")


@pytest.mark.parametrize(
    "tree",
    [
        {"lon": LON, "lat": LAT, "brightness": BRIGHTNESS},
        {"paper": {"lon": LON.tolist(), "lat": LAT.tolist(), "brightness": BRIGHTNESS.tolist()}},
        {"lon": (LON * u.deg).to(u.rad), "lat": LAT * u.deg, "brightness": 100 * BRIGHTNESS * u.percent},
        {"lon": np.radians(LON), "lat": np.radians(LAT), "brightness": BRIGHTNESS.T},
        {"lon": MESH_LON.T, "lat": MESH_LAT.T, "brightness": BRIGHTNESS.T, "uncertainty": 0.1 * BRIGHTNESS.T},
    ],
)
def test_plain_tree_of_another_group_is_read(tree, tmp_path):
    surface = read(tree, tmp_path)
    row, column = np.unravel_index(surface.brightness.argmin(), surface.brightness.shape)
    assert_allclose([surface.lon[column].value, surface.lat[row].value, surface.brightness.min()], [-100, 40, 0.5])
    if "uncertainty" in tree:
        assert_allclose(surface.uncertainty, 0.1 * surface.brightness)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"brightness": "see the paper"}, "brightness is not an array"),
        ({"brightness": np.ma.masked_less(BRIGHTNESS, 1)}, "masked"),
        ({"brightness": BRIGHTNESS[1:]}, "shape"),
        ({"lat": 90 - LAT}, "within 90 deg"),
        ({"lon": MESH_LON + MESH_LAT}, "not that of a grid"),
    ],
)
def test_faults_of_a_plain_tree_name_the_file_and_the_cause(change, message, tmp_path):
    with pytest.raises(dm.DopplermapError, match=f"theirs.asdf.*{message}"):
        read({"lon": LON, "lat": LAT, "brightness": BRIGHTNESS} | change, tmp_path)


def test_tree_without_a_map_or_with_temperatures_is_explained(tmp_path):
    with pytest.raises(dm.DopplermapError, match="lon, lat and brightness"):
        read({"lon": LON, "lat": LAT, "map": BRIGHTNESS}, tmp_path)
    with pytest.warns(dm.DopplermapWarning, match="Rescale"):
        read({"lon": LON, "lat": LAT, "brightness": 1400 * BRIGHTNESS}, tmp_path)


def test_t0_is_a_time_for_a_reader_with_asdf_astropy_alone(tmp_path):
    t0 = Time(60000, 0.123456789012, format="mjd", scale="tdb")
    dm.SurfaceMap.from_target(target(spot(), t0=t0), resolution=30 * u.deg).write(tmp_path / "map.asdf")
    code = HIDE + "t0 = asdf.open('map.asdf')['surface_map']['t0']; print(t0.scale, t0.jd1, t0.jd2)"
    printed = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True, capture_output=True, text=True)
    scale, *parts = printed.stdout.split()
    assert abs(Time(*map(float, parts), format="jd", scale=scale) - t0) < 1 * u.us
