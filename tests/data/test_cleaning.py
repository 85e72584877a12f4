from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from common import hours
from numpy.testing import assert_allclose

import dopplermap as dm
from dopplermap.validation import weather

RNG = np.random.default_rng(0)
FAULTS = {
    "outliers": ("outlying pixels", lambda x: 1 + 2 * (RNG.random(x.size) < 0.005)),
    "continuum": ("changing continuum", lambda x: 1 + RNG.normal(0, 0.03) * np.cos(3 * x)),
    "tellurics": ("telluric lines", lambda x: 1 - RNG.uniform(0, 0.3) * np.exp(-(((x - 0.3) / 0.003) ** 2))),
}


def spoilt(series, factor):
    orders = [replace(o, flux=o.flux * factor(np.linspace(-1, 1, o.flux.size))) for (o,) in series.orders]
    return dm.SpectralSeries(orders, series.times, series.exposure)


def test_a_real_spot_passes_unharmed(observed, profiles):
    assert profiles.meta["cleaning"] == ["nothing was needed"]
    assert_allclose(profiles.values, dm.LSD(observed[1], clean=False)(observed[2]).values)


@pytest.mark.parametrize("step", FAULTS)
def test_each_step_mends_its_fault_says_so_and_can_be_left_out(observed, profiles, step):
    series = spoilt(observed[2], FAULTS[step][1])
    on, off = (dm.LSD(observed[1], profiles.velocity, 5e4, clean=clean)(series) for clean in ([step], False))
    clean = dm.LSD(observed[1], profiles.velocity, 5e4)(observed[2])
    assert FAULTS[step][0] in on.meta["cleaning"][0]
    assert np.std(np.diff(on.values - clean.values, axis=0)) < 0.8 * np.std(np.diff(off.values - clean.values, axis=0))


def test_noisy_epoch_is_named_and_weighted_down(observed):
    series = observed[2][:]
    series.orders[7] = spoilt(series, lambda x: RNG.normal(1, 0.1, x.size)).orders[7]
    with pytest.warns(dm.DopplermapWarning, match=r"Spectrum 7 is 4\.\d times as noisy"):
        errors = dm.LSD(observed[1])(series).normal_equations.matrix[:, 20, 20]
    assert errors[7] < 0.1 * errors[6]


CAMPAIGNS = {
    "one night": (hours(14), 5 * u.h),
    "eight nights of three": ((np.arange(8)[:, None] + [0, 0.03, 0.06]).ravel() * u.d, 6.3 * u.d),
    "one a night for weeks": (np.arange(20) * u.d, 2.37 * u.d),
}


@pytest.mark.parametrize("contrast", [0.0, 0.8])
@pytest.mark.parametrize("campaign", CAMPAIGNS)
def test_every_step_leaves_good_spectra_of_each_campaign_unchanged(campaign, contrast):
    times, period = CAMPAIGNS[campaign]
    series = weather.observe([weather.cap(40, 20, 35, contrast)], 150, 0, times, period=period)
    cleaned, raw = (dm.LSD(weather.template(), clean=clean)(series) for clean in (True, False))
    assert cleaned.meta["cleaning"] == ["nothing was needed"]
    assert_allclose(cleaned.values, raw.values, rtol=1e-9)


def test_nights_are_aligned_only_on_request():
    times, period = CAMPAIGNS["eight nights of three"]
    series = weather.observe([], 150, 0, times, period=period)
    series.orders[:3] = [
        [replace(o, wavelength=o.wavelength * (1 + 2 / 3e5)) for o in each] for each in series.orders[:3]
    ]
    assert not any("aligned" in step for step in dm.LSD(weather.template())(series).meta["cleaning"])
    assert (
        dm.LSD(weather.template(), clean=["offsets"])(series)
        .meta["cleaning"][0]
        .startswith("aligned nights that were 2.")
    )
