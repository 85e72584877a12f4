import numpy as np
import pytest
from numpy.testing import assert_allclose

import dopplermap as dm
from dopplermap.io.readers.local_line import read_local_line

VELOCITY = np.arange(-20.0, 21)
DEPTH = 0.6 * np.exp(-0.5 * ((VELOCITY - 1) / 4) ** 2)


def written(folder, header, *columns):
    np.savetxt(folder / "line.txt", np.column_stack(columns), header=header, comments="", delimiter=",")
    return folder / "line.txt"


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("", (VELOCITY, DEPTH)),
        ("", (VELOCITY[::-1], 1 - DEPTH[::-1])),
        ("Intensity,error,Velocity (m/s)", (1 - DEPTH, 0 * DEPTH, 1000 * VELOCITY)),
    ],
)
def test_depths_and_intensities_give_the_same_line(header, columns, tmp_path):
    line = read_local_line(written(tmp_path, header, *columns))
    assert_allclose(line.velocity.to_value("km/s"), VELOCITY)
    assert_allclose(line.depth, DEPTH, atol=1e-12)


@pytest.mark.parametrize(
    ("header", "columns", "message"),
    [
        ("", (VELOCITY, DEPTH, DEPTH), "two columns"),
        ("", (550 + VELOCITY / 500, DEPTH), "not at 0"),
        ("velocity (nm),depth", (VELOCITY, DEPTH), "is in nm"),
        ("", (VELOCITY, 700 * (1 - DEPTH)), "continuum"),
        ("", (VELOCITY[20:], DEPTH[20:]), "continuum"),
        ("", (np.abs(VELOCITY), DEPTH), "no velocity twice"),
        ("", (VELOCITY, np.where(VELOCITY == 0, np.nan, DEPTH)), "line 21 has no number"),
    ],
)
def test_table_that_is_no_line_is_refused_by_name(header, columns, message, tmp_path):
    with pytest.raises(dm.DopplermapError, match=rf"line\.txt: .*{message}"):
        read_local_line(written(tmp_path, header, *columns))
