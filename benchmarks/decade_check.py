"""A whole check of ten times the profiles. It is about thirty fits of each series, and takes most of an hour."""

import warnings
from functools import partial

from measure import cost, one_core, peak_gigabytes, report
from series import TARGET, nightly, timed

import dopplermap as dm

one_core()
warnings.simplefilter("ignore", dm.DopplermapWarning)
check = partial(dm.check, TARGET, seed=1, jobs=1, progress=False)
check(nightly(4), trials=2, injections=0)  # loads the kernels
few, many = (timed(check, nightly(count))[0] for count in (140, 1400))
cost("check, 1,400 nightly profiles", many, "140", few, 11)
report("its peak memory in GB", "", "", peak_gigabytes(), most=2)
