"""Our models under astropy's own fitters."""

import operator

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import Model, Parameter, models
from astropy.modeling.fitting import TRFLSQFitter
from astropy.time import Time
from common import KMS, hours, only, spot, target

import dopplermap as dm
from dopplermap.models.astropy_internals import values_of

T0 = Time(60000, format="mjd")
TIME = hours(40, 10)
FLUX = target(spot(30, 20, 25, 0.4)).light_curve(TIME)


def start():
    return dm.LightCurveModel(only(target(spot(20, 20, 25, 0.3), t0=T0), "lon_0", "contrast_0"))


def trend(level, slope=0.0):
    return models.Polynomial1D(1, c0=level, c1=slope * level.unit / u.h)


@pytest.mark.parametrize(
    ("combine", "unit"), [(operator.mul, u.Jy), (operator.truediv, u.one), (operator.add, u.one), (operator.sub, u.one)]
)
def test_light_curve_is_fitted_with_a_polynomial(combine, unit):
    flux = combine(FLUX, trend(2 * unit, 0.01)(TIME))
    best = TRFLSQFitter()(combine(start(), trend(1.8 * unit)), TIME.to(u.min), flux)
    assert best.lon_0_0.quantity.to_value(u.deg) == pytest.approx(30, abs=0.01)
    assert best.c1_1.quantity.to_value(unit / u.h) == pytest.approx(0.01, rel=1e-3)
    assert u.allclose(best(TIME), flux, rtol=1e-5)


def test_light_curve_is_fitted_in_a_longer_expression():
    model = start() * models.Const1D(2 * u.one) * trend(1 * u.Jy)
    model.amplitude_1.fixed = True
    best = TRFLSQFitter()(model, TIME, FLUX * trend(3 * u.Jy, 0.01)(TIME))
    assert best.lon_0_0.value == pytest.approx(30, abs=0.01)


@pytest.mark.parametrize("time", [T0 + TIME, TIME.value], ids=["Time", "bare"])
@pytest.mark.parametrize("model", [start(), start() * trend(1 * u.one), start() + models.Const1D(0)])
def test_times_that_astropy_would_misread_are_refused(model, time):
    with pytest.raises(dm.DopplermapError, match=r"\(time - t0\).to\(u.h\)"):
        TRFLSQFitter()(model, time, FLUX)


def test_bare_velocities_are_refused():
    time, velocity = np.meshgrid(hours(4), np.linspace(-30, 30, 9) * KMS)
    with pytest.raises(dm.DopplermapError, match="velocity as a Quantity"):
        TRFLSQFitter()(target(spot()), time, velocity.value, target(spot())(time, velocity))


def test_a_sum_is_not_fitted_to_a_flux_in_percent():
    with pytest.raises(dm.DopplermapError, match="only to a relative flux"):
        TRFLSQFitter()(start() + models.Const1D(0 * u.percent), TIME, FLUX.to(u.percent))


def test_these_private_parts_of_astropy_are_there():
    assert values_of([Parameter(default=2.5)]) == [2.5]  # Parameter._value
    for name in ("_has_units", "_default_inputs_outputs", "_format_repr"):  # for RotatingTarget
        assert hasattr(Model, name)
