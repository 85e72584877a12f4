from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dopplermap as dm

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
