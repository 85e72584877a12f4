"""SIMP 0136, CFHT night 2: four bands in one fit. Usage: python simp_night2.py cfht_yjhk.csv."""

import sys

import astropy.units as u

import dopplermap as dm

curve = dm.LightCurve.read(sys.argv[1])[111:]
# A light curve gives only amplitudes, so each wave's latitude and width are fixed.
waves = [dm.Wave(width=90 * u.deg, wavenumber=k, fixed={"lat": True, "width": True}) for k in (1, 2)]
target = dm.RotatingTarget(waves, inclination=80 * u.deg, period=2.414 * u.h, bands=list("JYHK"))
fitter = dm.DynestyFitter(seed=1)
fitter(target, curve)
print(fitter.result)
fitter.result.amplitudes().pprint_all()
