"""SIMP 0136, CFHT night 2: four bands in one fit. Usage: python simp_night2.py cfht_yjhk.csv."""

import sys

import astropy.units as u
import numpy as np

import dopplermap as dm

curve = dm.LightCurve.read(sys.argv[1])[111:]
waves = [dm.Wave(width=90 * u.deg, wavenumber=k, fixed={"lat": True, "width": True}) for k in (1, 2)]
target = dm.RotatingTarget(waves, inclination=80 * u.deg, period=2.414 * u.h, bands=list("YJHK"))
fitter = dm.DynestyFitter(nlive=150, seed=1)
best = fitter(target, curve)
print(fitter.result)

rotation = np.linspace(0, 1, 100) * best.period.quantity
for band in best.bands:
    swings = []
    for sample in fitter.result.samples[:200]:
        for name in set(sample.colnames) & set(best.param_names):
            setattr(best, name, sample[name])
        swings.append(100 * np.ptp(best.light_curve(rotation, band=band).value))
    observed = 100 * np.ptp(curve[band].flux.value) / curve[band].flux.value.mean()
    print(f"{band}: peak to peak {np.mean(swings):.2f} +- {np.std(swings):.2f}%; the points span {observed:.2f}%")
