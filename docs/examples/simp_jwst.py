"""SIMP 0136, JWST NIRSpec: a map in each of three bands. Usage: python simp_jwst.py NIRSPEC_FOLDER."""

import re
import sys
from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np

import dopplermap as dm

period = 2.414 * u.h
paths = sorted(Path(sys.argv[1]).glob("*.dat"))
times = [int(re.search(r"(\d+)degrees", path.name)[1]) / 360 for path in paths] * period
series = dm.SpectralSeries.read(paths, times=times, wavelength_unit="um")
curve = series.light_curve({"J": (1.17, 1.33) * u.um, "CH4": (3.15, 3.45) * u.um, "CO": (4.55, 4.85) * u.um})

# The bands probe different depths and peak at different phases, so each gets waves of its own.
waves = [dm.Wave(width=90 * u.deg, wavenumber=k, fixed={"lat": True, "width": True}) for k in (1, 2)]
target = dm.RotatingTarget(waves, inclination=80 * u.deg, period=period)
figure, axes = plt.subplots(3, subplot_kw={"projection": "mollweide"}, figsize=(6.5, 8.5), layout="constrained")
for band, ax in zip(curve.bands, axes, strict=True):
    fitter = dm.DynestyFitter(nlive=150, seed=1)
    fitter(target, curve[band])
    print(f"{band}: peak to peak {100 * np.ptp(fitter.result.comparisons[0].model):.2f}%", fitter.result, sep="\n")
    dm.plotting.plot_map(fitter.result.surface_map(), ax).set_title(band)
figure.savefig("simp_jwst.png", dpi=80)
