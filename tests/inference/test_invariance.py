"""No answer may depend on how the data are split, ordered or scaled, or on where a free parameter starts."""

from dataclasses import dataclass

import astropy.units as u
import numpy as np
import pytest
from common import KMS, fit, hours, only, spot, target

import dopplermap as dm
from dopplermap.linear.priors import SurfacePrior
from dopplermap.validation.weather import clouds

VELOCITY = np.linspace(-42, 42, 29) * KMS
QUICK = {"pixels": 500, "resolution": 10 * u.deg, "seed": 0}


def cloudy(seed, **body):
    return target(dm.SurfaceMap(1 + clouds("smooth", 0.08, np.random.default_rng(seed))), **body)


def like(profiles, values, factor=1.0):
    return dm.LineProfiles(profiles.time, profiles.velocity, values, factor * profiles.uncertainty)


@pytest.fixture(scope="module")
def forms():
    """The same information in several forms."""
    clean = dm.simulate.profiles(cloudy(3), hours(12), VELOCITY, snr=1e9)
    sigma = dm.simulate.profiles(target(), hours(12), VELOCITY, snr=120).uncertainty
    noisy = clean.values + 2 * sigma * np.random.default_rng(0).standard_normal((4, *sigma.shape))
    whole = dm.LineProfiles(clean.time, VELOCITY, noisy.mean(axis=0), sigma)
    return {
        "whole": [whole],
        "split": [like(whole, values, 2) for values in noisy],
        "reordered": [whole[np.random.default_rng(1).permutation(12)]],
        "rescaled": [like(whole, 7 * whole.values, 7)],
    }


def assert_same_within_errors(first, second, names):
    for name in names:
        one, other = first[name].value, second[name].value
        assert abs(np.median(one) - np.median(other)) < 0.6 * one.std(), name
        assert other.std() == pytest.approx(one.std(), rel=0.4), name


# One spot has many places among clouds. The agreement of the four evidences is the test of the sampling here.
@pytest.mark.filterwarnings("ignore:.*the sampler mixed poorly")
def test_a_fit_does_not_depend_on_the_form_of_the_data(forms):
    results = {name: fit(target(spot()), *data, nlive=100) for name, data in forms.items()}
    whole = results.pop("whole")
    assert whole.log_bayes_factor > 20
    for name, result in results.items():
        assert result.log_bayes_factor_over_texture == pytest.approx(whole.log_bayes_factor_over_texture, abs=1), name
        assert result.texture_amplitude == pytest.approx(whole.texture_amplitude, rel=0.3), name


@pytest.mark.parametrize("how", [{}, {"method": "maxent"}, {"evolving": 1 * u.day}], ids=["gp", "maxent", "evolving"])
def test_a_map_does_not_depend_on_the_form_of_the_data(forms, how):
    whole, *others = (dm.invert(target(), *data, **QUICK | how) for data in forms.values())
    for other in others:
        assert np.sqrt(np.mean(((other.brightness - whole.brightness) / whole.uncertainty) ** 2)) < 0.25
        assert np.mean(other.uncertainty / whole.uncertainty) == pytest.approx(1, abs=0.2)


def test_a_detection_does_not_depend_on_the_order_or_the_scale_and_survives_a_split(forms):
    logs = {name: dm.detect(target(), *data, trials=2).log_bayes_factor for name, data in forms.items()}
    assert logs["reordered"] == pytest.approx(logs["whole"], abs=0.1)
    assert logs["rescaled"] == pytest.approx(logs["whole"], abs=0.1)
    # Four instruments would need four like drifts to imitate the surface, so a split can only add to the evidence.
    assert logs["split"] > logs["whole"] - 2


def test_a_light_curve_gives_one_answer_whole_in_halves_and_in_other_units():
    curve = dm.simulate.light_curve(target(spot(70, 20, 25, 0.3)), hours(120, 14), snr=300, seed=0)
    forms = [curve], [curve[1::2], curve[::2]], [dm.LightCurve(curve.time, 40 * curve.flux, 40 * curve.uncertainty)]
    whole, *others = (dm.invert(target(), *data, **QUICK) for data in forms)
    period, *periods = (dm.measure_rotation(*data) for data in forms)
    for surface, rotation in zip(others, periods, strict=True):
        assert np.abs((surface.brightness - whole.brightness) / whole.uncertainty).max() < 0.3
        assert abs(rotation.period - period.period) < 0.5 * period.period_error


def free_period(surface, start):
    model = target(surface, period=start * u.h)
    model.period.fixed, model.period.bounds = False, (4.2, 6.2)
    return model


def test_a_free_period_forgets_its_start_and_is_as_sharp_in_a_fit_as_in_a_map():
    profiles = dm.simulate.profiles(cloudy(5), hours(20, 12), VELOCITY, snr=200, seed=0)
    first, second = (
        fit(free_period(spot(), start), profiles, nlive=100, seed=seed) for seed, start in enumerate((4.4, 5.9))
    )
    assert first.log_evidence == pytest.approx(second.log_evidence, abs=1)
    assert_same_within_errors(first.samples, second.samples, ["period"])
    mapped = dm.invert(free_period(None, 5.6), profiles, **QUICK).samples
    assert_same_within_errors(mapped, first.samples, ["period"])
    assert abs(mapped["period"].value.mean() - 5) < 3 * mapped["period"].value.std() < 0.1


def test_an_evolving_map_samples_its_geometry():
    truth = target([spot(-90, 10, 20, 0.4), spot(60, 55, 20, 0.4)], inclination=45 * u.deg)
    profiles = dm.simulate.profiles(truth, hours(10), VELOCITY[::2], snr=150, seed=0)
    samples = dm.invert(only(target(), "inclination"), profiles, evolving=2 * u.day, **QUICK).samples
    inclination = samples["inclination"].value
    assert abs(inclination.mean() - 45) < 3 * inclination.std() < 50


@dataclass(frozen=True)
class OnlyLarge(SurfacePrior):
    """A new prior: nothing finer than the fourth degree."""

    def shapes(self, lmax):
        return [self.isotropic(lambda degree: 1.0 * (degree <= 4), lmax, highest_degree=4)]


def test_a_new_prior_is_one_class_that_serves_a_fit_a_detection_and_a_map(forms):
    (profiles,), prior = forms["whole"], OnlyLarge()
    surface = dm.invert(target(), profiles, method=prior, **QUICK)
    assert surface.meta["hyperparameters"]["highest_degree"] == 4
    spectrum = np.abs(np.fft.rfft(surface.brightness, axis=1))
    assert spectrum[:, 5:].max() < 1e-9 < spectrum[:, 4].max()

    detection = dm.detect(target(), profiles, trials=2, texture=prior)
    assert abs(detection.log_bayes_factor - dm.detect(target(), profiles, trials=2).log_bayes_factor) > 0.5

    with pytest.warns(dm.DopplermapWarning, match="The fit is poor"):  # it is that of a featureless surface
        result = fit(target(), profiles, texture=prior)
    alone = result.meta["texture"]["log_evidence_alone"] - result.log_evidence
    assert alone == pytest.approx(detection.log_bayes_factor, abs=2)
    assert "OnlyLarge" in result.meta["settings"]["texture"]
