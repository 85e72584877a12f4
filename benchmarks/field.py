"""LO Peg's magnetic map to degree 15, beside a brightness map from the same profiles."""

import warnings
from functools import partial

from measure import LUHMAN_16B, cost, one_core, peak_gigabytes, report, side_by_side

import dopplermap as dm

one_core()
warnings.simplefilter("ignore", dm.DopplermapWarning)
star = dm.datasets.load("lo_peg", LUHMAN_16B.parents[1] / "lo_peg")
magnetic = partial(dm.invert_field, star.target, star.profiles, lmax=15, seed=1)
magnetic()
memory = peak_gigabytes()
field, brightness = side_by_side(magnetic, partial(dm.invert, star.target, star.profiles, seed=1), rounds=3)
cost("magnetic map of LO Peg, with its errors", field, "its brightness map", brightness, 2)
report("its peak memory in GB", "", "", memory, most=1)
