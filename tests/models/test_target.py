import copy
import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import Fittable2DModel, FittableModel, fitting, models
from astropy.time import Time
from common import BODY, KMS, hours, only, spot, target
from numpy.testing import assert_allclose

import dopplermap as dm

VELOCITY = np.linspace(-40, 40, 33) * KMS


def half_latitude(model):
    return model.lat_0.quantity / 2


def test_features_are_models_that_add():
    pair = spot(0, 0, 30, 0.2) + spot(20, 0, 10, 0.5, dm.GaussianSpot)
    assert isinstance(pair[0], Fittable2DModel)
    assert_allclose(pair([20, 30.5] * u.deg, 0 * u.rad), [0.7, 0.5 * np.exp(-0.5 * 1.05**2)])


def test_spot_parameters_are_numbered_and_free_and_the_rest_fixed():
    model = target(spot())
    assert isinstance(model, FittableModel)
    assert [name for name, fixed in model.fixed.items() if not fixed] == ["lon_0", "lat_0", "radius_0", "contrast_0"]
    assert "lon_0=0. deg" in repr(model)
    assert "lon_0" in str(model)


def test_equivalent_units_give_the_same_profile():
    other = dm.RotatingTarget(
        dm.CircularSpot(np.pi / 6 * u.rad, 1200 * u.arcmin, 25 * u.deg, 40 * u.percent),
        **BODY | {"vsini": 3e4 * u.m / u.s, "inclination": np.radians(65) * u.rad, "period": 300 * u.min},
    )
    expected = target(spot(30, 20, 25, 0.4))(1 * u.h, VELOCITY)
    assert u.allclose(other(3600 * u.s, VELOCITY.to(u.m / u.s)), expected, atol=1e-12 / KMS)


def test_bounds_keep_their_meaning_in_any_unit():
    model = target(dm.CircularSpot(radius=0.3 * u.rad, bounds={"radius": (0.1, 0.5)}))
    assert model.radius_0.bounds == pytest.approx(np.degrees([0.1, 0.5]))
    model.lat_0.bounds = (0 * u.rad, 1 * u.rad)
    model.lat_0 = 0.5 * u.rad
    model.period.quantity = 0.25 * u.day
    assert (model.lat_0.value, *model.lat_0.bounds) == pytest.approx(np.degrees([0.5, 0, 1]))
    assert (model.period.value, model.period.unit) == (pytest.approx(6), u.h)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda m: m.copy(), lambda m: pickle.loads(pickle.dumps(m))])
@pytest.mark.parametrize("view", [lambda m: m, dm.LightCurveModel])
def test_copies_are_whole_and_independent(clone, view):
    model = target(spot(fixed={"lon": True}), tied={"radius_0": half_latitude}, t0=Time(56417, format="mjd"))
    model.lat_0.prior = dm.NormalPrior(10 * u.deg, 5 * u.deg)
    model = view(model)
    twin = clone(model)
    assert (twin.fixed["lon_0"], twin.tied["radius_0"], twin.lat_0.prior) == (True, half_latitude, model.lat_0.prior)
    assert twin.t0 == model.t0
    twin.contrast_0, twin.t0 = 0.9, None
    assert model.contrast_0 == 0.1
    assert model.t0 is not None


@pytest.mark.parametrize("exposure", [None, 10 * u.min, np.full(70_001, 10) * u.min])
def test_long_light_curve_equals_its_points_taken_apart(exposure):
    model, times = target(spot(30, 20, 25, 0.4)), hours(70_001, span=53)
    some = model.light_curve(times[::1000], None if exposure is None else 10 * u.min)
    assert_allclose(model.light_curve(times, exposure)[::1000], some, rtol=1e-12)


def test_dates_count_from_t0():
    t0 = Time("2020-01-01T00:00", scale="tdb")
    model = target(spot(0, 20, 30, 0.5), t0=t0)
    dates = (t0 + hours(5)).utc
    assert_allclose(model.light_curve(dates), model.light_curve(hours(5)), atol=1e-9)
    assert_allclose(dm.LightCurveModel(model)(dates), model.light_curve(hours(5)), atol=1e-9)
    assert model(dates[:, None], VELOCITY).shape == (5, 33)
    with pytest.raises(dm.DopplermapError, match="t0"):
        target().light_curve(dates)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"inclination": 200 * u.deg}, "inclination must be between 0 and 180"),
        ({"inclination": 70}, "inclination has no unit"),
        ({"period": 5 * u.km}, "period has the unit 'km'"),
        ({"period": -5 * u.h}, "period must be one positive"),
        ({"vsini": np.nan * KMS}, "vsini must be one finite"),
        ({"limb_darkening": (0.1, 0.2, 0.3)}, "limb_darkening takes"),
        ({"limb_darkening": 1.5}, "negative intensity"),
        ({"engine": "fast"}, "engine must be one of"),
        ({"fixed": {"lon": True}}, "the parameters are"),
        ({"t0": 56417.0}, "t0 must be"),
    ],
)
def test_bad_argument_is_named(change, message):
    with pytest.raises(dm.DopplermapError, match=message):
        target(spot(), **change)


def test_profile_without_vsini_is_refused_but_light_curve_works():
    model = target(spot(), vsini=None)
    assert model.light_curve(0 * u.h) < 1
    with pytest.raises(dm.DopplermapError, match="vsini"):
        model(0 * u.h, VELOCITY)


def test_bands_share_geometry_and_have_their_own_contrast():
    model = target(spot(0, 0, 20, 0.1), bands=["J", "H"])
    model.contrast_0_H = 0.3
    dips = [1 - model.light_curve(0 * u.h, band=band).value for band in "JH"]
    assert dips[1] / dips[0] == pytest.approx(3)
    with pytest.raises(dm.DopplermapError, match="bands are J, H"):
        model.light_curve(0 * u.h)


def test_contrast_from_temperatures_is_a_ratio_of_black_bodies():
    model = target(spot(0, 0, 180), bands={"J": 1.25 * u.um, "K": 2.2 * u.um}, temperature=1300 * u.K)
    model.temperature_0 = 1100 * u.K
    ratio = models.BlackBody(1100 * u.K)(2.2 * u.um) / models.BlackBody(1300 * u.K)(2.2 * u.um)
    assert model.light_curve(0 * u.h, band="K").value == pytest.approx(ratio.value, rel=1e-6)


def test_grid_engine_takes_any_astropy_model_or_map():
    blob = models.Gaussian2D(0.5, 0 * u.deg, 0 * u.deg, 5 * u.deg, 5 * u.deg)
    native = target(spot(0, 0, 5, 0.5, dm.GaussianSpot))
    for surface in (blob, dm.SurfaceMap.from_target(native, resolution=0.5 * u.deg)):
        model = target(surface)
        assert model.engine == "grid"
        assert_allclose(model.light_curve(hours(4) / 3), native.light_curve(hours(4) / 3), atol=3e-5)


@pytest.mark.parametrize("fitter", [fitting.TRFLSQFitter, fitting.LMLSQFitter])
@pytest.mark.filterwarnings("ignore:Using LMLSQFitter for models with bounds")
def test_least_squares_fitters_work_with_quantities(fitter):
    truth, start = target(spot(30, 20, 25, 0.4)), target(spot(22, 28, 20, 0.3))
    time, velocity = np.meshgrid(hours(8).to(u.min), VELOCITY.to(u.m / u.s))
    values = truth(time, velocity).to(u.s / u.m)
    best = fitter()(start, time, velocity, values, weights=np.full(values.shape, 1e7), maxiter=500)
    assert_allclose(best.parameters, truth.parameters, rtol=2e-3)
    assert u.allclose(best(time, velocity), values, atol=1e-3 * values.max())

    curve = only(dm.LightCurveModel(target(spot(22, 20, 25, 0.3))), "lon_0", "contrast_0")
    best = fitter()(curve, hours(50), truth.light_curve(hours(50)), maxiter=500)
    assert_allclose(best.target.parameters, truth.parameters, rtol=1e-3)
    assert best.lon_0.unit == u.deg


def test_inclination_prior_matches_rejection_sampling():
    period, rng = 2 * np.pi * 7e4 / 30 * u.s, np.random.default_rng(0)
    prior = dm.InclinationPrior(
        vsini=22 * KMS, vsini_error=1 * KMS, period=period, radius=7e4 * u.km, radius_error=7e3 * u.km
    )
    inclination = np.arccos(rng.random(400_000))
    measured = rng.normal(rng.normal(30, 3, inclination.size) * np.sin(inclination), 1)
    expected = np.degrees(np.percentile(inclination[np.abs(measured - 22) < 0.2], [16, 50, 84]))
    assert_allclose(prior.distribution(u.deg).ppf([0.16, 0.5, 0.84]), expected, atol=0.6)
