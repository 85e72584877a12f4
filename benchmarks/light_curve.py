"""A three-spot light curve beside fleck's, each through its public interface with units."""

import astropy.units as u
import numpy as np
from fleck import Star
from measure import finish, report, seconds

import dopplermap as dm

LON, LAT, RADIUS = [0, 110, 230] * u.deg, [10, -20, 45] * u.deg, [4, 5, 6] * u.deg
LIMB = (0.4, 0.2)

spots = [dm.CircularSpot(*values, 0.7) for values in zip(LON, LAT, RADIUS, strict=True)]
target = dm.RotatingTarget(spots, inclination=90 * u.deg, period=1 * u.day, limb_darkening=LIMB)
time = np.arange(1000) / 1000 * u.day
star = Star(spot_contrast=0.3, u_ld=LIMB, n_phases=1000)
arguments = LON[:, None], LAT[:, None], np.sin(RADIUS).value[:, None], 90 * u.deg

ours, theirs = target.light_curve(time).value, star.light_curve(*arguments)[:, 0]
# fleck treats a spot as a point, and turns the other way.
difference = min(np.abs(ours - curve).max() for curve in (theirs, np.roll(theirs[::-1], 1)))
report("difference from fleck, as a share of the amplitude", difference / np.ptp(ours), most=0.05)
pairs = [
    [
        seconds(lambda work=work: [work() for _ in range(20)])[0] / 20
        for work in (lambda: target.light_curve(time), lambda: star.light_curve(*arguments))
    ]
    for _ in range(21)
]
print("dopplermap {:.3f} ms, fleck {:.3f} ms".format(*1e3 * np.median(pairs, axis=0)))
report("speed against fleck", np.median([slow / fast for fast, slow in pairs]), least=10)

costs = []
for count in (10**4, 10**5, 10**6):
    many = np.linspace(0, 30, count) * u.day
    costs.append(seconds(lambda many=many: target.light_curve(many), 31)[0])
print(f"a million points take {1e3 * costs[-1]:.0f} ms")
report("cost of ten times the points, at worst", max(np.divide(costs[1:], costs[:-1])), most=12)
finish()
