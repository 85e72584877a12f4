"""What astropy expects of a fitter."""

import numpy as np
import pytest
from astropy.modeling import models
from astropy.modeling.fitting import NonFiniteValueError, UnsupportedConstraintError
from astropy.time import Time
from common import hours, only, spot, target

import dopplermap as dm

X = np.linspace(-1, 1, 20)
Y = np.random.default_rng(0).normal(2 * X, 0.1)
WEIGHTS = np.full(20, 10.0)
AT_MOST_ONE = [lambda values, *_: 1 - values[0]]


def line(**constraints):
    return models.Linear1D(0, 0, bounds={"slope": (-5, 5)}, fixed={"intercept": True}, **constraints)


def slope(*data, **arguments):
    return dm.DynestyFitter(20, 1)(line(), *data, **arguments).slope.value


@pytest.mark.parametrize(
    "model",
    [
        line(ineqcons=AT_MOST_ONE),
        line(eqcons=AT_MOST_ONE),
        line() + line(ineqcons=AT_MOST_ONE),
        dm.LightCurveModel(target(spot(), ineqcons=AT_MOST_ONE)),
        dm.LightCurveModel(target(spot(eqcons=AT_MOST_ONE))),
    ],
)
def test_constraints_that_cannot_be_honoured_are_refused(model):
    with pytest.raises(UnsupportedConstraintError, match="Use bounds, a prior or a tie"):
        dm.DynestyFitter()(model, X, Y)


def test_data_and_weights_go_by_name_or_by_position():
    assert slope(x=X, y=Y, weights=WEIGHTS) == slope(X, Y, None, WEIGHTS) == pytest.approx(2, abs=0.1)
    with pytest.raises(dm.DopplermapError, match="x was given twice"):
        slope(X, x=X)
    with pytest.raises(dm.DopplermapError, match="y was given without"):
        slope(y=Y)


@pytest.mark.parametrize("spoilt", range(3), ids=["x", "y", "weights"])
def test_non_finite_points_are_left_out_or_refused(spoilt):
    arrays = np.array([X, Y, WEIGHTS])
    arrays[1, 5] = 99
    arrays[spoilt, 5] = np.nan
    x, y, weights = arrays
    assert slope(x, y, weights=weights, filter_non_finite=True) == pytest.approx(2, abs=0.1)
    with pytest.raises(NonFiniteValueError, match="filter_non_finite"):
        slope(x, y, weights=weights, filter_non_finite=False)


@pytest.mark.parametrize("dynamic", [False, True])
def test_maxiter_stops_the_run_and_the_result_says_so(dynamic):
    fitter = dm.DynestyFitter(20, 1, dynamic=dynamic)
    with pytest.warns(dm.DopplermapWarning, match="stopped by maxiter"):
        fitter(line(), X, Y, weights=WEIGHTS, maxiter=30)
    assert fitter.fit_info["results"].niter < 55
    assert "before it had converged" in fitter.result.methods()


def test_fit_in_place_sets_the_errors_and_t0():
    dates = Time(60000, format="mjd") + hours(20)
    curve = dm.simulate.light_curve(target(spot(40, 20, 25, 0.3)), dates, snr=300, seed=1)
    model = only(target(spot(0, 20, 25, 0.3)), "lon_0")
    fitter = dm.DynestyFitter(30, 1, jitter=False)
    assert fitter(model, curve, inplace=True, maxiter=10_000) is model
    assert model.lon_0.std == pytest.approx(fitter.result.samples["lon_0"].value.std())
    assert model.light_curve(dates).value == pytest.approx(curve.flux.value, abs=0.012)
