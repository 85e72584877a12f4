"""What learning a template costs: beside a default fit of Luhman 16B, and as the spectra grow."""

import resource
from functools import partial

import astropy.units as u
import numpy as np
from measure import KMS, LUHMAN_16B, cost, fitting, luhman_16b, one_core, report, seconds

import dopplermap as dm
from dopplermap.data.order import Order
from dopplermap.validation import weather

ORDERS, PIXELS, EPOCHS = 70, 4096, 50


def echelle(orders):
    """One simulated order, repeated at other wavelengths with its own noise."""
    lines = dm.simulate.template([2.30, 2.365] * u.um, 400)
    (order,) = dm.simulate.spectra(weather.featureless(), lines, [0] * u.h, snr=1e9).orders[0]
    assert order.flux.size >= PIXELS
    rng = np.random.default_rng(0)
    grids = [order.wavelength[:PIXELS] * 1.03**k for k in range(orders)]
    epochs = [[Order.clean(x, rng.normal(order.flux[:PIXELS], 0.02), 0.02) for x in grids] for _ in range(EPOCHS)]
    return dm.SpectralSeries(epochs, np.arange(EPOCHS) * 0.1 * u.h)


one_core()
fit = fitting(*luhman_16b())
fit()
series = dm.SpectralSeries.read(LUHMAN_16B / "epoch_*.fits")
cost("``learn_template``, with vsini", [seconds(partial(dm.learn_template, series))], "default fit", [seconds(fit)], 3)

few, many = (seconds(partial(dm.learn_template, echelle(count), 26 * KMS)) for count in (ORDERS // 10, ORDERS))
report("``learn_template``, 7 orders and 70", f"{few:.1f} s", f"{many:.1f} s", many / few, most=11)
gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
report(
    f"peak memory of the process, with {ORDERS} orders of {PIXELS} pixels in {EPOCHS} epochs",
    "GB",
    "",
    gigabytes,
    most=2,
)
