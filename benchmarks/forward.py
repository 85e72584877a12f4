"""Light curves and line profiles beside fleck's and spotter's, each through its public interface.

spotter is compiled by JAX beforehand, and gets the coarsest map that comes as close to us as fleck does.
"""

import os
import tempfile
from functools import partial

import astropy.units as u
import fleck
import jax
import numpy as np
import spotter
from measure import KMS, one_core, race, report, seconds, side_by_side, span
from spotter import doppler, light_curves

import dopplermap as dm

LON = [0, 110, 230] * u.deg
LAT = [10, -20, 45] * u.deg
LIMB = (0.4, 0.2)
CONTRAST = 0.7
VSINI = 30.0
FWHM = 6.0
GEOMETRY = {"u": LIMB, "inc": np.pi / 2, "period": 1.0}
TOLERANCE = 0.05  # of the spots' signal


def target(radii):
    spots = [dm.CircularSpot(*values, CONTRAST) for values in zip(LON, LAT, radii, strict=True)]
    body = {"vsini": VSINI * KMS, "broadening": FWHM * KMS, "limb_darkening": LIMB}
    return dm.RotatingTarget(spots, inclination=90 * u.deg, period=1 * u.day, **body)


def spotter_map(sides, radii):
    star = spotter.Star.from_sides(sides)
    angles = (a.to_value(u.rad) for a in (LAT, LON, radii))
    return 1 - CONTRAST * sum(star.spot(*place, sharpness=1000) for place in zip(*angles, strict=True))


def against_spotter(work, ours, first, prepare, error, least):
    for sides in (8, 16, 32, 64, 128):
        theirs = prepare(sides)
        compiling = seconds(theirs)
        if (miss := error(np.asarray(theirs()))) < TOLERANCE:
            break
    assert miss < TOLERANCE, f"spotter differs by {miss:.0%}"
    mine, times = side_by_side(ours, lambda: theirs().block_until_ready())
    race(work, mine, f"spotter, nside {sides}, within {miss:.1%}", times, least)
    report("the first call, which compiles", span([first]), span([compiling]))
    return sides


def light_curve(radii=[4, 5, 6] * u.deg):  # fleck treats spots as small
    days = np.arange(1000) / 1000
    work = "light curve, 3 spots, 1,000 points"
    ours = partial(target(radii).light_curve, days * u.day)
    first = seconds(ours)
    exact = ours().value
    star = fleck.Star(spot_contrast=1 - CONTRAST, u_ld=LIMB, n_phases=1000)
    theirs = partial(star.light_curve, LON[:, None], LAT[:, None], np.sin(radii).value[:, None], 90 * u.deg)
    # fleck may turn the other way.
    miss = min(np.abs(exact - c).max() for c in (theirs()[:, 0], np.roll(theirs()[::-1, 0], 1))) / np.ptp(exact)
    assert miss < TOLERANCE, f"fleck differs by {miss:.0%}"
    mine, times = side_by_side(ours, theirs, rounds=21)
    race(work, mine, f"fleck, within {miss:.1%}", times, 30)

    def prepare(sides):
        star = spotter.Star(spotter_map(sides, radii), **GEOMETRY)
        return partial(jax.jit(partial(light_curves.light_curve, normalize=True)), star, days)

    def error(flux):
        return np.abs(flux[0] / flux.mean() - exact / exact.mean()).max() / np.ptp(exact)

    star = spotter.Star(spotter_map(against_spotter(work, ours, first, prepare, error, 300), radii), **GEOMETRY)
    matrix = jax.jit(light_curves.design_matrix)(star, days)[:, 0]
    product = jax.jit(jax.numpy.dot)
    product(matrix, star.y[0])
    mine, times = side_by_side(ours, lambda: product(matrix, star.y[0]).block_until_ready())
    race("the same, if only the map changes", mine, "spotter, its design matrix kept", times, None)


def profiles(radii=[15, 20, 25] * u.deg):
    days = np.arange(14) / 14
    velocity = np.linspace(-48, 48, 64)
    ours = partial(target(radii), days[:, None] * u.day, velocity * KMS)
    line = 0.5 * np.exp(-4 * np.log(2) * (velocity / FWHM) ** 2)

    def deviations(rows):
        rows = rows / rows.sum(axis=1, keepdims=True)
        return rows - rows.mean(axis=0)

    def prepare(sides):
        body = GEOMETRY | {"radius": (VSINI * KMS * u.day / 2 / np.pi).to_value(u.Rsun)}
        star = spotter.Star(np.outer(line, spotter_map(sides, radii)), wv=2e-6 * (1 + velocity / 299792.458), **body)
        return partial(jax.jit(doppler.spectrum), star, days)

    first = seconds(ours)
    exact = deviations(ours().value)

    def error(rows):
        return min(np.abs(deviations(each) - exact).max() for each in (rows, rows[:, ::-1])) / np.ptp(exact)

    against_spotter("line profiles, 3 spots, 14 epochs, 64 velocities", ours, first, prepare, error, 100)


one_core()
with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:  # before numba is imported
    light_curve()
    profiles()
