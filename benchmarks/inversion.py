"""Free-form maps: time beside the one-spot fit, and memory."""

import astropy.units as u
from measure import finish, luhman_16b, peak_gigabytes, report, seconds

import dopplermap as dm

target, profiles = luhman_16b()
dm.invert(target, profiles, pixels=200)
mapping, _ = seconds(lambda: dm.invert(target, profiles, pixels=3000), 3)
report("peak memory in GB, 3,000 pixels", peak_gigabytes(), most=1)
dm.DynestyFitter(20, seed=1, progress=False)(target, profiles)
fitting, _ = seconds(lambda: dm.DynestyFitter(seed=1, progress=False)(target, profiles))
print(f"map {mapping:.1f} s, one-spot fit {fitting:.1f} s")
report("time against the one-spot fit", mapping / fitting, most=1)

long_run = dm.simulate.profiles(target, dm.simulate.schedule(5 * u.h, 3 * u.min), snr=100, seed=1)
print(
    f"12,000 pixels by {len(long_run)} epochs: {seconds(lambda: dm.invert(target, long_run, pixels=12_000))[0]:.1f} s"
)
report("peak memory in GB, 12,000 pixels", peak_gigabytes(), most=4)
finish()
