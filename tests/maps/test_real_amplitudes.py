import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table
from common import fit

import dopplermap as dm
from dopplermap.exceptions import recording

pytestmark = pytest.mark.slow


def amplitudes(curve, wavenumbers, bands, **body):
    waves = [dm.Wave(wavenumber=number) for number in wavenumbers]
    with recording(muted=True):
        table = fit(dm.RotatingTarget(waves, bands=bands, **body), curve, nlive=100).amplitudes()
    return table


def assert_within(table, name, published, sigmas):
    values, minus, plus = (np.asarray(table[name + end]) for end in ("", "_minus", "_plus"))
    assert np.all(np.abs(values - published) <= sigmas * np.maximum(minus, plus))


def test_2m1207b_has_the_published_amplitudes(real_data):
    curve = dm.LightCurve.read(real_data / "2m1207b" / "hst.csv")
    table = amplitudes(curve, [1], ["F125W", "F160W"], inclination=90 * u.deg, period=10.7 * u.h)
    assert_within(table, "peak_to_peak", [2 * 1.36, 2 * 0.78], 1)  # Zhou et al. (2016) give half the range
    assert_within(table, "ratio", [1, 0.78 / 1.36], 1)


def test_simp_0136_has_the_published_amplitudes(real_data):
    night = Table.read(real_data / "simp0136" / "cfht_yjhk.csv")[111:]
    night = night[~np.ma.getmaskarray(night["flux_corr"])]
    days, flux, error, band = (np.array(night[name]) for name in ("MJDATE", "flux_corr", "sigma_flux_corr", "FILTER"))
    curve = dm.LightCurve((days - days[0]) * u.day, flux, error, band)
    table = amplitudes(curve, [1, 2], list("JYHK"), inclination=80 * u.deg, period=2.414 * u.h)
    published = np.array([6.45, 6.17, 6.51, 4.33])  # Plummer et al. (2024)
    assert_within(table, "peak_to_peak", published, 2.5)
    assert_within(table, "ratio", published / published[0], 2)
