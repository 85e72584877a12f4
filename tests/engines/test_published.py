import astropy.units as u
import numpy as np
import pytest
from common import KMS, hours, spot, target
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d

import dopplermap as dm


@pytest.mark.parametrize(
    ("settings", "dip"),
    [({"engine": "plummer-wang", "area_factor": 1}, 0.0148), ({"engine": "plummer-wang"}, 0.0337), ({}, 0.0413)],
)
def test_central_spot_gives_the_known_dip(settings, dip):
    model = target(spot(0, 0, 20, 0.3), inclination=85 * u.deg, limb_darkening=0.5, **settings)
    assert 1 - model.light_curve(0 * u.h).value == pytest.approx(dip, abs=1e-4)


@pytest.mark.parametrize("broadening", [None, 6 * KMS])
def test_spot_is_the_papers_gaussian(broadening):
    body = {"inclination": 90 * u.deg, "engine": "plummer-wang", "broadening": broadening, "area_factor": 1}
    velocity = np.linspace(-40, 40, 81)
    shadow = target(**body)(0 * u.h, velocity * KMS) - target(spot(40, 25, 15, 0.5), **body)(0 * u.h, velocity * KMS)
    across, along = 15 * np.cos(np.radians([40, 25]))
    sigma = np.hypot(across * 30 / 90, 0 if broadening is None else 6 / 2.35482)
    expected = 0.5 * across * along / 90**2 * np.exp(-0.5 * ((velocity - 40 * 30 / 90) / sigma) ** 2)
    assert_allclose(shadow.value, expected / sigma / np.sqrt(2 * np.pi), atol=1e-7)


def test_numerical_model_agrees_where_its_area_factor_is_the_same():
    body = {"limb_darkening": 3 * (1 - 2 / 2.28), "inclination": 55 * u.deg}
    analytic, numeric = (target(spot(20, 30, 12, 0.5), engine=e, **body) for e in ("plummer-wang", "plummer-wang-grid"))
    times, velocity = hours(12)[:, None], np.linspace(-45, 45, 31) * KMS
    assert_allclose(analytic(times, velocity).value, numeric(times, velocity).value, atol=2e-5)
    assert_allclose(analytic.light_curve(times), numeric.light_curve(times), atol=2e-5)


@pytest.mark.parametrize("engine", ["plummer-wang", "plummer-wang-grid"])
def test_smoothing_is_a_gaussian_filter(engine):
    sharp = target(spot(0, 0, 20, 0.3), engine=engine).light_curve(hours(360)).value
    smooth = target(spot(0, 0, 20, 0.3), engine=engine, smoothing=10 * u.deg).light_curve(hours(12))
    assert_allclose(smooth, gaussian_filter1d(sharp, 10, mode="wrap")[::30], atol=1e-5)


def test_published_engine_refuses_what_the_paper_lacks():
    with pytest.raises(dm.DopplermapError, match="cannot compute a Band"):
        target(dm.Band(), engine="plummer-wang")
    with pytest.raises(dm.DopplermapError, match="differential rotation"):
        target(spot(), engine="plummer-wang", shear=1 * u.rad / u.day).light_curve(0 * u.h)
