"""What goes wrong round the writing of files."""

import errno
import re

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from matplotlib.figure import Figure

import dopplermap as dm
from dopplermap._files import writing, writing_all


def test_failed_write_names_the_users_path_and_leaves_nothing(tmp_path):
    out = tmp_path / "run"
    with (
        pytest.raises(dm.DopplermapError, match=re.escape(f"{out} cannot be written: No space")),
        writing_all(out, ["a"], False) as folder,
        writing(folder / "a", False),
    ):
        raise OSError(errno.ENOSPC, "No space left on device")
    long = tmp_path / ("a" * 300)
    with pytest.raises(dm.DopplermapError, match=re.escape(f"{long} cannot be written")), writing(long, False) as file:
        file.write_text("")
    assert not list(tmp_path.iterdir())


def test_rerun_removes_what_a_killed_run_left_but_not_a_neighbours(tmp_path):
    with writing_all(tmp_path / "other", ["a"], False) as neighbours:
        with pytest.raises(KeyboardInterrupt), writing_all(tmp_path / "run", ["a"], False) as left:
            raise KeyboardInterrupt
        left.mkdir()  # as if the process had been killed
        (left / "a").write_text("half")
        (tmp_path / "run").mkdir()
        with writing_all(tmp_path / "run", ["a"], False) as folder:
            (folder / "a").write_text("whole")
        assert neighbours.exists()
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a", "other", "run"]


@pytest.mark.parametrize(
    ("name", "plain"),
    [("Teegarden\u2019s \u00e9toile", None), ("Bo\u00f6tis \u00d8", "Bootis O"), ("\u03b2 Pic b", "beta Pic b")],
)
def test_name_with_accents_survives_fits(name, plain, tmp_path):
    dm.SurfaceMap(np.ones((6, 12)), meta={"object": name}).write(tmp_path / "a.fits")
    assert fits.getval(tmp_path / "a.fits", "OBJECT") == (plain or "Teegarden's etoile")
    assert dm.SurfaceMap.read(tmp_path / "a.fits").meta["object"] == name


def test_cube_of_one_wavelength_is_written_as_fits(tmp_path):
    one = dm.SpectralMap([2.3] * u.um, np.zeros((2, 1, 6, 12)), np.ones((2, 1, 1)), [1] * u.Jy)
    one.write(tmp_path / "a.fits")
    with fits.open(tmp_path / "a.fits") as hdus:
        assert hdus[0].data.shape == one.brightness.shape
        assert u.isclose(WCS(hdus[0].header).spectral.pixel_to_world(0), 2.3 * u.um)


def test_band_that_starts_with_a_symbol_is_in_the_legend():
    names = ["_J", "$H", "#K"]
    figure = dm.LightCurve(np.arange(15) * u.h, np.ones(15), 0.01, names * 5).plot(figure=Figure())
    shown = [text.get_text().strip().replace("\\", "") for text in figure.axes[0].get_legend().get_texts()]
    assert shown == names
