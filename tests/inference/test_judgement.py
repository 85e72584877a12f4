"""A bad fit says so, a good one is left alone, and periods are found in campaigns of every kind."""

import astropy.units as u
import numpy as np
import pytest
from common import KMS, fit, hours, spot, target

import dopplermap as dm
from dopplermap.exceptions import recording
from dopplermap.observations.base import Context
from dopplermap.observations.datasets import observations_of
from dopplermap.observations.options import Options
from dopplermap.validation.stars import Spectrograph, absorption_profiles, local_line

QUICK = {"pixels": 400, "resolution": 10 * u.deg, "seed": 0}
VELOCITY = np.linspace(-42, 42, 29) * KMS
STAR = {"vsini": 30 * KMS, "inclination": 55 * u.deg, "period": 2.37 * u.day, "broadening": 4.6 * KMS}


def star_profiles(nights, surface, seed=0, **body):
    rng = np.random.default_rng(seed)
    truth, line = target(surface, **STAR | body), local_line("voigt", 8, rng)
    return absorption_profiles(truth, nights * u.day, line, Spectrograph(step=2.4, noise=5e-4), rng)


@pytest.fixture(scope="module")
def shuffled():
    """A strong spot whose epochs have been given the wrong times, so that no period explains them."""
    profiles = dm.simulate.profiles(target(spot(0, 20, 25, 0.7)), hours(24, 10), VELOCITY, snr=500, seed=0)
    values = np.random.default_rng(0).permutation(profiles.values.value)
    return dm.LineProfiles(profiles.time, VELOCITY, values, profiles.uncertainty)


def test_a_poor_map_says_so_lists_causes_and_does_not_blame_the_period_alone(shuffled):
    with recording(muted=True) as warnings:
        surface = dm.invert(target(), shuffled, **QUICK)
    (warning,) = warnings
    assert warning.startswith("The fit is poor") and "a wrong period; a surface that changes" in warning
    assert not surface.meta["judgement"]["is_sound"]
    assert "withheld" in surface.describe()["log Bayes factor"]


def test_a_poor_fit_withholds_its_numbers_and_a_good_one_says_that_it_fits(shuffled, profiles):
    with recording(muted=True) as warnings:  # on such data the sampler may warn too
        poor = fit(target(spot()), shuffled, nlive=30)
    assert any(warning.startswith("The fit is poor") for warning in warnings)
    assert "withheld" in repr(poor) and "lon_0" not in repr(poor) + poor._repr_html_()
    assert "The model fits the data." in repr(fit(target(spot()), profiles, nlive=30))


def test_a_light_curve_whose_residuals_are_not_noise_is_a_poor_fit():
    truth = target([spot(0, 20, 25, 0.5), spot(130, 0, 20, 0.6), spot(-110, 10, 15, 0.7)])
    curve = dm.simulate.light_curve(truth, hours(150, 10), snr=3000, seed=0)
    with pytest.warns(dm.DopplermapWarning, match="residuals follow each other.*too few features"):
        fit(target(spot()), curve, nlive=30)


def test_a_map_that_is_darker_than_black_is_poor():
    profiles = dm.simulate.profiles(target(spot(0, 20, 25, 0.5)), hours(12), VELOCITY, snr=500, seed=0)
    mean = profiles.values.mean(axis=0)
    exaggerated = dm.LineProfiles(
        profiles.time, VELOCITY, mean + 4 * (profiles.values - mean), 4 * profiles.uncertainty
    )
    with recording(muted=True) as warnings:
        dm.invert(target(), exaggerated, **QUICK)
    assert "darker than black" in warnings[-1]


def test_a_period_against_its_bound_is_warned_of(profiles):
    model = target(period=5.8 * u.h)
    model.period.fixed, model.period.bounds = False, (5.45, 9)
    with pytest.warns(dm.DopplermapWarning, match="against a bound of period"):
        dm.invert(model, profiles, **QUICK)


def test_profiles_without_a_line_give_no_rv():
    ripple = 0.01 * np.sin(np.linspace(0, 60, 61)) + np.random.default_rng(0).normal(0, 1e-3, (8, 61))
    rotation = dm.measure_rotation(dm.LineProfiles(hours(8), np.linspace(-90, 90, 61) * KMS, ripple, 1e-3))
    assert rotation.rv is None and "no single rotating line" in repr(rotation)


@pytest.mark.parametrize(("available", "count"), [(24, 20), (365, 40)], ids=["nightly", "over a year"])
def test_a_period_shorter_than_the_gaps_is_found(available, count):
    rng = np.random.default_rng(1)
    nights = np.sort(rng.choice(available, count, replace=False)) + rng.uniform(-0.1, 0.1, count)
    rotation = dm.measure_rotation(star_profiles(nights, spot(40, 30, 20, 0.6)), broadening=4.6 * KMS)
    assert abs(rotation.period - STAR["period"]) < 4 * rotation.period_error < 0.02 * u.day
    assert rotation.sentences[2].startswith("Periods from 0.8 h to")


def test_a_slow_spot_is_no_offset_between_nights_and_a_true_offset_is():
    nights = (np.arange(8)[:, None] + [0, 0.05, 0.1]).ravel()
    slow = {"period": 7.3 * u.day}
    profiles = star_profiles(nights, spot(40, 20, 25, 0.7), **slow)
    dm.detect(target(**STAR | slow), profiles, trials=2)
    moved = [
        np.interp(profiles.velocity.value - 1.5, profiles.velocity.value, row) for row in profiles.values.value[:6]
    ]
    profiles.values[:6] = np.array(moved)
    with recording(muted=True) as warnings:
        dm.detect(target(**STAR | slow), profiles, trials=2)
    assert any("nights' lines lie" in warning for warning in warnings)


def test_a_dark_spot_at_the_limb_is_no_offset_between_nights():
    nights = np.arange(30) + 0.2 * np.random.default_rng(0).random(30)
    star = STAR | {"vsini": 40 * KMS, "broadening": 6 * KMS}
    truth = target(spot(40, 30, 20, 0.4), **star)
    profiles = dm.simulate.profiles(truth, nights * u.day, np.linspace(-55, 55, 45) * KMS, snr=500, seed=0)
    (observation,) = observations_of([profiles], Context(truth, Options()))
    assert observation.offset_of_nights() > 1  # until the surface is taken out
    with recording(muted=True) as warnings:
        dm.detect(target(**star), profiles, trials=2)
    assert not warnings


def test_a_transit_gives_no_period(real_data):
    folder = real_data / "hd189733"
    files = [path for path in sorted(folder.iterdir()) if path.name != "epochs.csv"]
    with recording(muted=True):
        rotation = dm.measure_rotation(dm.LineProfiles.read(files, folder / "epochs.csv"), broadening=2.1 * KMS)
    assert rotation.period is None
