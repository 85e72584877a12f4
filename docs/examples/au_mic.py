"""AU Mic, TESS sector 1: two dark spots and a free period. Usage: python au_mic.py tess_lc.dat."""

import sys

import astropy.units as u

import dopplermap as dm

curve = dm.LightCurve.read(sys.argv[1], time_format="btjd").clip_flares(6 * u.h)
print(curve.meta["flares"]["dropped"], "points were flares")
curve = curve.bin(2 * u.h)

spot = dm.CircularSpot(bounds={"contrast": (0, 1)})
target = dm.RotatingTarget(spot + spot, inclination=75 * u.deg, period=curve.find_period(), fixed={"period": False})
fitter = dm.DynestyFitter(nlive=250, seed=1)
fitter(target, curve)
print(fitter.result)
dm.plotting.plot_light_curve(fitter.result).savefig("au_mic.png", dpi=80)
