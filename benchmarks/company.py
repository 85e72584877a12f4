"""A spotted transit beside fleck's, and what an orbit adds to a fit."""

from functools import partial

import astropy.units as u
import batman
import fleck
import numpy as np
from measure import KMS, cost, fitting, one_core, race, seconds, side_by_side

import dopplermap as dm

LON, LAT, RADII = [-25, 10, 40] * u.deg, [2, -3, 0] * u.deg, [3, 4, 3] * u.deg  # fleck treats spots as small
LIMB, CONTRAST, ROTATION = (0.4, 0.2), 0.7, 100.0


def transit():
    days = np.linspace(-0.08, 0.08, 300)
    planet = dm.Companion(3 * u.day, 0 * u.day, radius=0.1, distance=9)
    body = {"inclination": 90 * u.deg, "period": ROTATION * u.day, "limb_darkening": LIMB, "companion": planet}
    spots = [dm.CircularSpot(*values, CONTRAST) for values in zip(LON, LAT, RADII, strict=True)]
    ours = partial(dm.RotatingTarget(spots, **body).light_curve, days * u.day)
    exact = ours().value
    signal = np.ptp(exact - dm.RotatingTarget(**body).light_curve(days * u.day).value)

    orbit = batman.TransitParams()
    vars(orbit).update(t0=0.0, per=3.0, rp=0.1, a=9.0, inc=90.0, ecc=0.0, w=90.0, u=list(LIMB), limb_dark="quadratic")
    star = fleck.Star(spot_contrast=1 - CONTRAST, u_ld=LIMB, rotation_period=ROTATION)
    places = LAT[:, None], np.sin(RADII).value[:, None], 90 * u.deg
    for fast in (True, False):
        # fleck may count longitudes the other way.
        calls = [partial(star.light_curve, sign * LON[:, None], *places, orbit, days, fast) for sign in (1, -1)]
        miss = min(np.abs(call()[:, 0] - exact).max() for call in calls) / signal
        mine, times = side_by_side(ours, calls[0], rounds=5)
        peer = f"fleck{' (fast)' * fast}, within {miss:.1%}"
        race("transit over 3 spots, 300 points", mine, peer, times, 10)


def orbit():
    body = {"vsini": 30 * KMS, "inclination": 60 * u.deg, "period": 2 * u.day, "broadening": 6 * KMS}
    spot = dm.CircularSpot(40 * u.deg, 30 * u.deg, 20 * u.deg, 0.5)
    time = np.arange(16) * 0.83 * u.day

    def fits(companion):
        target = dm.RotatingTarget(spot, companion=companion, **body)
        profiles = dm.simulate.profiles(target, time, snr=100, exposure=15 * u.min, seed=1)
        return [fitting(target, profiles, seed, nlive=100) for seed in (1, 2, 3)]

    given = {"period": 2 * u.day, "conjunction": 0.3 * u.day, "semi_amplitude": 45 * KMS}
    free = {"semi_amplitude": False, "conjunction": False}
    kinds = [fits(None), fits(dm.Companion(**given)), fits(dm.Companion(**given, fixed=free))]
    kinds[1][0]()  # compiles the kernels
    lone, known, sampled = np.transpose([[seconds(fit) for fit in seeds] for seeds in zip(*kinds, strict=True)])
    cost("default one-spot fit in a known orbit", known, "without an orbit", lone, 1.3)
    cost("the same, with two of its elements free", sampled, "without an orbit", lone, None)


one_core()
transit()
orbit()
