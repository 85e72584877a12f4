"""LO Peg's brightness beside ZDIpy's. With DOPPLERMAP_REDRAW=1, the figure replaces that of the tutorial."""

import os

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from common import ROOT
from matplotlib.figure import Figure
from scipy.spatial import KDTree

import dopplermap as dm
from dopplermap.geometry.sphere import Pixels

POLE = [70, 90] * u.deg


def on_grid_of(surface, table):
    """ZDIpy's brightness, from its nearest cell."""
    cells = Pixels(table["lon"].to_value(u.rad), table["lat"].to_value(u.rad))
    places = Pixels(*np.reshape(np.meshgrid(surface.lon.to_value(u.rad), surface.lat.to_value(u.rad)), (2, -1)))
    nearest = KDTree(cells.vectors()).query(places.vectors())[1]
    return dm.SurfaceMap(np.asarray(table["brightness"])[nearest].reshape(surface.brightness.shape))


def draw(maps, path):
    figure = Figure((9, 3.3), layout="constrained")
    axes = figure.subplots(1, 3, subplot_kw={"projection": "polar"})
    for ax, (title, surface) in zip(axes, maps.items(), strict=True):
        colours = {"cmap": "inferno", "vmin": 0.2, "vmax": 1.3}
        mesh = ax.pcolormesh(surface.lon.to_value(u.rad), 90 - surface.lat.value, surface.brightness, **colours)
        ax.set(title=title, ylim=(0, 120))
        ax.set_thetagrids([0, 90, 180, 270], fontsize=8)
        ax.set_rgrids([30, 60, 90], ["60\u00b0", "30\u00b0", "0\u00b0"], angle=-70, fontsize=8)
        ax.grid(linewidth=0.4)
    figure.colorbar(mesh, ax=axes, shrink=0.8, label="brightness")
    figure.savefig(path, dpi=90)


@pytest.mark.slow
def test_both_methods_find_zdipys_cap_and_spots(real_data):
    star = dm.datasets.load("lo_peg", real_data / "lo_peg")
    maps = {name: dm.invert(star.target, star.profiles, method=name, seed=1) for name in ("gp", "spots")}
    theirs = on_grid_of(maps["gp"], QTable.read(real_data / "lo_peg" / "zdipy_map.ecsv"))
    area = (np.cos(theirs.lat).value * (theirs.lat > 0))[:, None] * np.ones(theirs.lon.size)
    for name, surface in maps.items():
        covariance = np.cov(surface.brightness.ravel(), theirs.brightness.ravel(), aweights=area.ravel())
        correlation = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
        pole = surface.average(lat=POLE)
        print(name, correlation, pole, theirs.average(lat=POLE).value)
        assert correlation > 0.7
        assert pole.value + 2 * pole.error < 1
    if os.environ.get("DOPPLERMAP_REDRAW"):
        titled = {'method="gp"': maps["gp"], 'method="spots"': maps["spots"], "ZDIpy": theirs}
        draw(titled, ROOT / "docs" / "figures" / "lo_peg_beside_zdipy.png")
