import astropy.units as u
import numpy as np
from astropy.table import QTable
from common import spot, target
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from dopplermap import SurfaceMap, plotting


def test_shadows_show_observed_model_and_their_difference(result):
    observed, model, residual = (
        ax.collections[0].get_array() for ax in plotting.plot_shadows(result, Figure()).axes[:3]
    )
    assert_allclose(observed - model, residual)
    assert residual.std() < 0.75 * observed.std()


def test_map_is_drawn_north_up():
    surface = SurfaceMap.from_target(target(spot(-60, 30, 10)))
    mesh = plotting.plot_map(surface, Figure().add_subplot(projection="mollweide")).collections[0]
    dark = 1 - mesh.get_array()
    assert_allclose(np.degrees(np.average(mesh.get_coordinates()[1:, 1:], (0, 1), dark)), [-60, 30], atol=2)


def test_corner_keeps_a_longitude_at_the_seam_in_one_piece():
    lon = (np.random.default_rng(0).normal(180, 3, 2000) + 180) % 360 - 180
    figure = plotting.plot_corner(QTable({"lon_0": lon * u.deg}), {"lon_0": -179}, Figure())
    low, high = figure.axes[0].get_xlim()
    assert low < figure.axes[0].lines[0].get_xdata()[0] < high < low + 30
