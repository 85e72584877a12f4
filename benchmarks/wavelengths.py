"""Maps of 1,000 channels in 2,000 integrations, beside the map of one light curve and beside 100 channels."""

from functools import partial

import astropy.units as u
import numpy as np
from measure import cost, one_core, peak_gigabytes, report, side_by_side

import dopplermap as dm
from dopplermap.data.order import Order
from dopplermap.validation import weather

TIMES = np.linspace(0, 6.5, 2000) * u.h
DIMMING = [
    dm.RotatingTarget(weather.cap(lon, 20, 30, 1), **weather.BODY).light_curve(TIMES).value - 1 for lon in (0, 130)
]


def spectra(channels):
    microns = np.linspace(1, 5, channels)
    rng = np.random.default_rng(0)
    flux = rng.normal(1 + np.transpose(DIMMING) @ [0.1 / microns, 0.05 + 0.05 * np.sin(3 * microns)], 0.01)
    return dm.SpectralSeries([[Order.clean(microns, row, 0.01)] for row in flux], TIMES)


one_core()
many, few = (partial(dm.invert_spectra, weather.featureless(), spectra(count), seed=1) for count in (1000, 100))
assert many().uncertainty.shape[0] == 1000
memory = peak_gigabytes()
curve = dm.LightCurve(TIMES, np.random.default_rng(0).normal(1 + 0.1 * DIMMING[0], 0.01), 0.01)
large, small, single = side_by_side(many, few, partial(dm.invert, weather.featureless(), curve, seed=1), rounds=3)
cost("maps of 1,000 channels in 2,000 integrations", large, "one light curve's map", single, 20)
report("its peak memory in GB", "", "", memory, most=2)
cost("the same", large, "100 channels", small, 12)
