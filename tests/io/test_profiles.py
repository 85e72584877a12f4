import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table
from astropy.time import Time
from common import KMS
from numpy.testing import assert_allclose

import dopplermap as dm
from dopplermap.data.localline import line_shape

VELOCITY = np.linspace(-50, 50, 21)
LINE = 1 - 0.1 * np.exp(-((VELOCITY / 20) ** 2))


@pytest.mark.parametrize("kind", ["absorption", "kernel"])
@pytest.mark.parametrize("name", ["a.asdf", "a.ecsv", "donati", "columns"])
def test_every_format_round_trips(name, kind, tmp_path):
    values = np.outer([1, 0.9, 0.8], 1 - LINE)
    times = Time(2460000.5, [0.123456789, 0.2, 0.3], format="jd", scale="tdb")
    profiles = dm.LineProfiles(
        times, VELOCITY * KMS, 1 - values if kind == "absorption" else values, 1e-3, 5 * u.min, kind
    )
    path = tmp_path / name
    profiles.write(path, format=None if path.suffix else name)
    back = (
        dm.LineProfiles.read(path) if path.suffix else dm.LineProfiles.read(path / "epoch*", times=path / "times.ecsv")
    )
    assert back.kind == kind
    assert np.all(abs(back.time - times) < 1 * u.us)
    assert all(
        u.allclose(getattr(back, n), getattr(profiles, n)) for n in ("velocity", "values", "uncertainty", "exposure")
    )
    with pytest.raises(FileExistsError):
        profiles.write(path, format=None if path.suffix else name)


def test_donati_file_with_polarisation_gives_stokes_i_and_a_short_one_is_refused(tmp_path):
    path, columns = tmp_path / "a.lsd", np.c_[VELOCITY, LINE, np.full(21, 1e-3), np.full((21, 4), 5e-5)]
    np.savetxt(path, columns, header="***Reduced spectrum of 'HD 1234'\n 21 6", comments="")
    profiles = dm.LineProfiles.read(path)
    assert_allclose(profiles.values[0], LINE)
    assert_allclose(profiles.uncertainty, 1e-3)
    path.write_text("\n".join(path.read_text().splitlines()[:-3]))
    with pytest.raises(dm.DopplermapError, match="declares 21 rows but holds 18"):
        dm.LineProfiles.read(path)


def test_local_line_parts_convolve_to_the_right_width():
    offset = np.linspace(-80, 80, 1601)
    table = {"velocity": offset * KMS, "depth": np.exp(-0.5 * (offset / 4) ** 2)}
    shape = line_shape(dm.LocalLine(macroturbulence=6 * KMS, **table), offset, 2.0)
    assert shape.sum() * 0.1 == pytest.approx(1, rel=1e-3)
    # The radial-tangential kernel's variance is a quarter of its velocity squared.
    assert np.average(offset**2, weights=shape) == pytest.approx(2**2 + 4**2 + 6**2 / 4, rel=0.01)


@pytest.mark.parametrize("name", ["named.csv", "johnson.csv", "bare.txt", "mission.fits"])
@pytest.mark.parametrize("copies", [1, 2])
def test_light_curve_given_as_profiles_is_named(name, copies, tmp_path):
    """Its dip has the shape of a line."""
    table = Table({"time": 1325 + np.arange(21) / 48, "V" if name == "johnson.csv" else "flux": LINE})
    paths = [tmp_path / f"{k}{name}" for k in range(copies)]
    for path in paths:
        table.write(path, format="ascii.no_header" if name == "bare.txt" else None)
    with pytest.raises(dm.DopplermapError, match=f"{name}.*--light-curve"):
        dm.LineProfiles.read(paths)
