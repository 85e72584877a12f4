import copy
import io
import pickle

import asdf
import astropy.units as u
import numpy as np
import pytest
from astropy.time import Time
from common import KMS, spot, target
from numpy.testing import assert_allclose, assert_array_equal

import dopplermap as dm

EPOCH = Time(2459437.6245, format="jd", scale="tdb")
DATES = EPOCH + np.linspace(-0.1, 0.1, 9) * u.day


def planet(**changes):
    return dm.Companion(**{"period": 2.2 * u.day, "conjunction": EPOCH, "radius": 0.16, "distance": 8.8} | changes)


def test_parameters_join_the_targets_with_their_constraints():
    prior = dm.NormalPrior(0.16, 0.01)
    given = planet(fixed={"radius": False}, prior={"radius": prior}, tied={"light": lambda own: own.radius**2})
    model = target(spot(), companion=given, t0=EPOCH)
    assert [name for name in model.param_names if "companion" in name and not model.fixed[name]] == ["companion_radius"]
    assert model.companion_radius.prior == prior
    model.companion_radius = 0.2
    assert model.companion_light.tied(model) == pytest.approx(0.04)
    assert model.companion.radius.value == 0.2
    assert given.radius.value == 0.16
    assert target().companion is None


def test_a_dated_conjunction_stays_put_when_t0_moves():
    model = target(companion=planet(), t0=EPOCH - 3 * u.day)
    before = model.light_curve(DATES)
    model.t0 = EPOCH + 0.77 * u.day
    assert_allclose(model.light_curve(DATES), before, atol=1e-9)
    assert before.argmin() == 4
    assert_array_equal(planet().in_transit(DATES), before < 1)
    assert planet(radius=0).in_transit(DATES + 22 * u.day, duration=1.5 * u.h).sum() == 3


@pytest.mark.parametrize("times", [DATES, (DATES - EPOCH).to(u.h)])
def test_company_survives_copies_and_files(times):
    given = planet(velocities=(times, np.arange(9) * KMS), light=0.1)
    model = target(spot(), companion=given, t0=EPOCH - 1 * u.h, oblateness=0.1, gravity_darkening=0.5)
    model.companion_obliquity.fixed = False
    buffer = io.BytesIO()
    asdf.AsdfFile({"target": model}).write_to(buffer)
    buffer.seek(0)
    with asdf.open(buffer, lazy_load=False) as file:
        stored = file["target"]
    for other in (stored, copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert other.fixed == model.fixed
        assert_array_equal(other(DATES, 25 * KMS), model(DATES, 25 * KMS))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: dm.Companion(period=2 * u.day), "period and its conjunction"),
        (lambda: planet(period=2), "has no unit"),
        (lambda: planet(distance=0), "Give its distance"),
        (lambda: planet(eccentricity=0.9), "touches"),
        (lambda: planet(eccentricity=1.2), "between 0 and 0.99"),
        (lambda: planet(radius=1 * u.R_jup), "pure number"),
        (lambda: planet(velocities=(DATES, [1, 2] * KMS)), "one value a time"),
        (lambda: planet(velocities=(DATES, np.ones(9) * KMS), semi_amplitude=1 * KMS), "either"),
        (lambda: target(companion=spot()), "must be a Companion"),
        (lambda: target(companion=planet(), engine="plummer-wang"), "lone sphere"),
        (lambda: target(companion=planet()).light_curve(1 * u.h), "no t0"),
        (lambda: target(oblateness=0.5), "between 0 and 0.33"),
        (lambda: target(gravity_darkening=0.3), "needs an oblateness"),
    ],
)
def test_bad_company_is_refused(make, words):
    with pytest.raises(dm.DopplermapError, match=words):
        make()
