"""A star whose local line is not given: its spot, its pole, and no cap where there is none."""

import astropy.units as u
import numpy as np
import pytest
from common import KMS, assert_recovers, fit, spot, target

import dopplermap as dm
from dopplermap.validation.stars import LINE_KINDS, Spectrograph, absorption_profiles, local_line

STAR = {"vsini": 40 * KMS, "inclination": 50 * u.deg, "period": 1 * u.day, "broadening": 4.6 * KMS}
QUICK = {"pixels": 600, "resolution": 6 * u.deg, "seed": 0}
CAP = spot(0, 90, 28, 0.79)


def observed(surface, kind="voigt"):
    rng = np.random.default_rng(0)
    line = local_line(kind, 9, rng)
    return absorption_profiles(target(surface, **STAR), np.arange(16) / 16 * u.day, line, Spectrograph(step=2.4), rng)


def pole(profiles, **options):
    surface = dm.invert(target(**STAR), profiles, **QUICK | options)
    return surface.brightness[-1].mean(), surface.uncertainty[-1].mean(), surface


def test_a_spot_beside_a_cap_is_recovered_without_its_local_line():
    result = fit(target(spot(), **STAR), observed([spot(-60, 25, 16, 0.6), CAP], "bisector"))
    assert_recovers(result, lon_0=-60, lat_0=25, radius_0=16, contrast_0=0.6)
    assert result.meta["local_line"][0]["fwhm_with_instrument_kms"] == pytest.approx(10.5, abs=1.5)


def test_a_cap_is_found_and_where_the_mean_line_is_left_out_its_error_says_so():
    profiles = observed(CAP)
    value, error, _ = pole(profiles)
    assert abs(value - 0.22) < 2.5 * error < 0.5
    value, error, _ = pole(profiles, mode="differential")
    assert abs(value - 0.22) < 2.5 * error
    assert "polar cap" in repr(dm.detect(target(**STAR), profiles, trials=2))


@pytest.mark.parametrize("kind", LINE_KINDS)
@pytest.mark.parametrize("mode", [None, "absolute"])
def test_a_spotless_star_gets_no_cap_from_a_line_that_was_not_given(kind, mode):
    value, error, surface = pole(observed(None, kind), mode=mode)
    assert abs(value - 1) < 2 * error < 0.4
    assert surface.log_bayes_factor < 2


def test_a_lone_spot_does_not_pull_a_maps_vsini_low():
    model = target(**STAR)
    model.vsini.fixed = False
    vsini = dm.invert(model, observed(spot(100, 35, 15, 0.7)), **QUICK).samples["vsini"].value
    assert abs(vsini.mean() - 40) < 2 * vsini.std() < 3


def test_a_cap_can_be_fitted_without_a_flag():
    model = target(spot(0, 90), **STAR)
    model.lon_0.fixed = model.lat_0.fixed = True
    assert fit(model, observed(CAP), nlive=30).log_bayes_factor > 5


@pytest.mark.parametrize(("star", "period"), [("b", 5.0), ("a", 7.0)])
def test_luhman_16_gets_no_cap_from_its_templates_errors(real_data, star, period):
    folder = real_data / "luhman16" / star
    profiles = dm.LSD(dm.read_template(folder / "template.ecsv"))(dm.SpectralSeries.read(folder / "epoch_*.fits"))
    body = {"vsini": {"b": 26.1, "a": 17.6}[star] * KMS, "period": period * u.h, "inclination": 70 * u.deg}
    assert dm.detect(target(**body), profiles, trials=2).steady_log_bayes_factor < 2.5
