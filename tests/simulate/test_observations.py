import astropy.units as u
import numpy as np
import pytest
from astropy.time import Time
from common import KMS, hours, spot, target
from numpy.testing import assert_allclose

import dopplermap as dm
from dopplermap import simulate


def test_spectra_have_the_stated_resolving_power_shift_and_noise():
    line = simulate.template([2.3, 2.31] * u.um, lines=1, width=1 * KMS)
    model = target(vsini=0.5 * KMS, rv=12 * KMS)
    clean, noisy = (
        simulate.spectra(model, line, hours(1), snr=snr, resolving_power=30_000, seed=0)[0][0] for snr in (1e9, 50)
    )
    velocity = np.log(clean.spectral_axis / line.spectral_axis[line.flux.argmin()]).value * 299792.458
    depth = 1 - clean.flux.value
    assert np.average(velocity, weights=depth) == pytest.approx(12, abs=0.1)
    assert 2.355 * np.sqrt(np.average((velocity - 12) ** 2, weights=depth)) == pytest.approx(10, abs=0.2)
    assert np.std(noisy.flux - clean.flux).value == pytest.approx(0.02, rel=0.1)


def test_profiles_and_light_curves_follow_the_seed_dates_and_exposure():
    model, dates = target(spot(0, 0, 30, 0.5)), Time(60000, format="mjd") + simulate.schedule(5 * u.h, 30 * u.min)
    first, again, other = (simulate.profiles(model, dates, snr=100, seed=seed).values.value for seed in (1, 1, 2))
    assert np.all(first == again)
    assert np.std(first - other) / first.max() == pytest.approx(0.01 * np.sqrt(2), rel=0.15)
    curve = simulate.light_curve(model, dates, snr=1e9, exposure=1 * u.h)
    assert_allclose(curve.flux, model.light_curve(hours(10), 1 * u.h), atol=1e-7)
    with pytest.raises(dm.DopplermapError, match="resolving_power"):
        simulate.spectra(target(broadening=None), simulate.template(), dates, snr=10)
