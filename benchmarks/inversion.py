"""Free-form maps: time beside the one-spot fit, with a free geometry, and memory."""

from functools import partial

import astropy.units as u
from measure import cost, fitting, luhman_16b, one_core, peak_gigabytes, race, report, seconds, side_by_side, span

import dopplermap as dm

one_core()
target, profiles = luhman_16b()
invert = partial(dm.invert, target, progress=False)
invert(profiles, pixels=3000)
memory = peak_gigabytes()
dm.DynestyFitter(20, seed=1, progress=False)(target, profiles)
free = target.copy()
free.inclination.fixed = free.period.fixed = free.vsini.fixed = False
works = partial(invert, profiles), fitting(target, profiles), partial(dm.invert, free, profiles, seed=1)
mapping, fits, sampling = side_by_side(*works, rounds=3)
race("free-form map of Luhman 16B, 3,000 pixels", mapping, "default one-spot fit", fits, 1)
report("its peak memory in GB", "", "", memory, most=1)

cost("the same with inclination, period and vsini free", sampling, "without", mapping, 10)
two_states = partial(invert, profiles, method="spots", seed=1)
two_states()
spots, default = side_by_side(two_states, partial(invert, profiles), rounds=3)
cost('map of Luhman 16B by method="spots"', spots, "default", default, 10)
long_run = dm.simulate.profiles(target, dm.simulate.schedule(5 * u.h, 3 * u.min), snr=100, seed=1)
taken = seconds(partial(invert, long_run, pixels=12_000))
report("12,000 pixels by 100 epochs; peak memory in GB", span([taken]), "", peak_gigabytes(), most=4)
