"""What the protections cost on Luhman 16B, each beside the plain one-spot fit; and five spots beside one."""

from functools import partial

import astropy.units as u
import numpy as np
from measure import (
    KMS,
    LUHMAN_16B,
    PLAIN,
    allocated_megabytes,
    cost,
    fitting,
    luhman_16b,
    one_core,
    report,
    seconds,
    side_by_side,
    span,
)

import dopplermap as dm
from dopplermap.validation import weather
from dopplermap.validation.studies.many_spots import FIVE

one_core()
target, profiles = luhman_16b()
fitting(target, profiles)()
works = {
    "default one-spot fit": (fitting(target, profiles), 2),
    "``detect``, with 400 null trials": (partial(dm.detect, target, profiles, seed=1), 2),
    "``measure_rotation``": (partial(dm.measure_rotation, profiles, broadening=6 * KMS), 3),
}
plain, *times = side_by_side(fitting(target, profiles, **PLAIN), *(work for work, _ in works.values()), rounds=5)
for (name, (_, most)), own in zip(works.items(), times, strict=True):
    cost(name, own, "plain fit", plain, most)
checking = seconds(partial(dm.check, target, profiles, seed=1, jobs=1, progress=False))
cost("``check``", [checking], "default fit", times[0], 20)

series, template = dm.SpectralSeries.read(LUHMAN_16B / "epoch_*.fits"), dm.read_template(LUHMAN_16B / "template.ecsv")
cleaned, raw = side_by_side(*(partial(dm.LSD(template, clean=clean), series) for clean in (True, False)))
cost("cleaning", cleaned - raw, "LSD without it", raw, 1)

truth = dm.RotatingTarget([weather.cap(*spot) for spot in FIVE], engine="grid", **weather.BODY)
spotted = dm.LSD(template)(dm.simulate.spectra(truth, template, weather.ONE_ROTATION, snr=100, seed=1))
models = (dm.RotatingTarget([dm.CircularSpot()] * count, **weather.BODY) for count in (5, 1))
five, one = ([seconds(fitting(model, spotted, seed)) for seed in (1, 2, 3)] for model in models)
cost("default fit of five simulated spots", five, "of one spot to the same data", one, 10)

runs = [dm.simulate.profiles(target, np.arange(n) * 5 / n * u.h, snr=100, seed=1) for n in (14, 140)]
for name, make in (
    ("default fit", partial(fitting, target)),
    ("``detect``", lambda run: partial(dm.detect, target, run)),
):
    (short, long), (few, many) = side_by_side(*map(make, runs), rounds=1), (allocated_megabytes(make(r)) for r in runs)
    texts = f"{span(short)}, {few:.0f} MB", f"{span(long)}, {many:.0f} MB"
    report(f"{name}, 14 epochs, and ten times as many", *texts, max(long[0] / short[0], many / few), most=15)
