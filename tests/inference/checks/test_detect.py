import astropy.units as u
import numpy as np
import pytest
from common import KMS, hours, spot, target
from matplotlib.figure import Figure

import dopplermap as dm


def test_spot_is_detected_and_loses_its_evidence_with_time_reversed(profiles):
    found = dm.detect(target(), profiles, seed=1)
    assert (found.verdict, found.false_alarm_probability) == ("detected", 1 / 201)
    assert found.reversed_log_bayes_factor < 5 < 15 < found.log_bayes_factor
    assert sum(len(line.get_xdata()) for line in found.plot(figure=Figure()).axes[0].lines[:2]) == 400


def test_false_alarm_probabilities_of_pure_noise_are_not_small_too_often():
    blanks = (
        dm.simulate.profiles(target(), hours(8), np.linspace(-40, 40, 21) * KMS, snr=99, seed=k) for k in range(12)
    )
    chances = [dm.detect(target(), blank, trials=40, seed=1).false_alarm_probability for blank in blanks]
    assert 0.3 < np.mean(chances) < 0.8


@pytest.mark.parametrize(("span", "verdict"), [(20, "detected"), (4.5, "doubtful")])
def test_a_light_curve_must_repeat_to_count(span, verdict):
    curve = dm.simulate.light_curve(target(spot(70, 20, 25, 0.4)), hours(120, span), snr=1000, seed=0)
    assert dm.detect(target(), curve, seed=1).verdict == verdict


def test_rotation_is_measured_from_profiles_alone():
    truth = target([spot(-60, 30, 20, 0.4), spot(40, 5, 15, 0.5)], rv=2.4 * KMS, engine="grid")
    data = dm.simulate.profiles(truth, hours(18, 11), snr=200, seed=0)
    found = dm.measure_rotation(data, broadening=6 * KMS, radius=1.33 * u.Rjup)
    for name, most in {"rv": 0.5 * KMS, "vsini": 1.5 * KMS, "period": 0.1 * u.h, "inclination": 20 * u.deg}.items():
        error = getattr(found, f"{name}_error")
        assert abs(getattr(found, name) - getattr(truth, name).quantity) < 3 * error < 3 * most
    assert len(found.plot(figure=Figure()).axes) == 2


def test_short_or_blank_data_give_no_period_and_say_why():
    short = dm.simulate.profiles(target(spot(-20, 30, 20, 0.5)), hours(10, 1.5), snr=300, seed=0)
    for data, words in ((short, "too short"), (dm.simulate.profiles(target(), hours(10), snr=99, seed=0), "no period")):
        found = dm.measure_rotation(data, broadening=6 * KMS)
        assert found.period is None
        assert words in " ".join(found.sentences)


def test_nightly_light_curve_lists_its_alias():
    times = (24 * np.arange(12)[:, None] + np.linspace(0, 0.3, 6)).ravel() * u.h
    curve = dm.simulate.light_curve(target(spot(70, 20, 25, 0.4), period=5.3 * u.h), times, snr=300, seed=0)
    curve.segment = np.zeros(72, int)
    found = dm.measure_rotation(curve, shortest=3 * u.h, longest=9 * u.h)
    assert found.aliases
    assert min(abs(period - 5.3 * u.h) for period in (found.period, *found.aliases)) < 0.05 * u.h
