import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from common import KMS, fit, hours, only, spot, target
from numpy.testing import assert_allclose

import dopplermap as dm
from dopplermap import simulate
from dopplermap.maps.amplitudes import amplitude_rows


def centroid(model, times):
    velocity = np.linspace(-60, 60, 601) * KMS
    profiles = model(times[:, None], model.rv.quantity + velocity)
    return ((profiles * velocity).sum(axis=1) / profiles.sum(axis=1)).to(u.m / u.s)


def test_small_spot_gives_the_textbook_velocity():
    # A black spot that hides a share f of the light at the velocity v moves the centroid by -f v / (1 - f).
    model = target(spot(0, 0, 3, 1.0), inclination=90 * u.deg, limb_darkening=0, rv=7 * KMS)
    surface = dm.SurfaceMap.from_target(model, samples=QTable({"contrast_0": [1.0, 1.0]}))
    row, hidden = surface.predict([5 / 8, 5 / 2] * u.h)
    share = np.sin(np.radians(3)) ** 2 * np.cos(np.pi / 4)
    assert 1 - row["flux"] / hidden["flux"] == pytest.approx(share, rel=1e-3)
    assert row["velocity"].to_value(KMS) == pytest.approx(-share * 30 * np.sin(np.pi / 4) / (1 - share), rel=0.01)


@pytest.mark.parametrize("with_draws", [True, False])
def test_pixels_predict_what_the_grid_engine_does_under_shear(with_draws):
    pixels = dm.SurfaceMap.from_target(target(spot(40, 45, 25, 0.5, dm.GaussianSpot)))
    model = target(pixels, shear=0.5 * u.rad / u.day)
    drawn = dm.SurfaceMap.from_target(model, 1 * u.day, resolution=3 * u.deg)
    samples = QTable({"brightness": [drawn.brightness] * 2}) if with_draws else None
    body = target(shear=model.shear.quantity)
    surface = dm.SurfaceMap(drawn.brightness, target=body, samples=samples, meta=drawn.meta)
    times = 2 * u.day + hours(6)
    table = surface.predict(times)
    assert_allclose(
        table["flux"], model.light_curve(times) / model.light_curve(hours(48) - 2.5 * u.h).mean(), atol=5e-4
    )
    assert_allclose(table["velocity"], centroid(model, times), atol=15 * u.m / u.s)
    assert np.ptp(table["velocity"]) > 1000 * u.m / u.s


def test_fit_of_spectra_predicts_the_velocity_and_the_flux_within_their_errors(result, observed):
    times = 50 * u.h + hours(8)
    table = result.surface_map(resolution=30 * u.deg).predict(times)
    velocity = centroid(observed[0], times)
    assert np.all(np.abs(table["velocity"] - velocity) < 4 * table["velocity_error"])
    assert table["velocity_error"].max() < 0.2 * np.ptp(velocity)
    flux = observed[0].light_curve(times) / observed[0].light_curve(hours(48)).mean()
    assert np.all(np.abs(table["flux"] - flux) < 4 * table["flux_error"])
    assert table["flux_error"].max() < 0.1 * np.ptp(flux)


def test_uncertain_caps_add_no_error_to_a_light_curve_or_a_velocity():
    cap = np.linspace(-1, 1, 30)[:, None] * np.ones(60)
    samples = QTable({"brightness": [1 + 0.3 * cap, 1 - 0.3 * cap]})
    table = dm.SurfaceMap(np.ones(cap.shape), target=target(), samples=samples).predict(hours(5))
    assert table["flux_error"].max() < 1e-3  # the two draws' fluxes differ by 17%
    assert table["velocity_error"].max() < 10 * u.m / u.s


def test_prediction_from_a_poor_fit_is_warned_of():
    surface = dm.SurfaceMap(np.ones((10, 20)), target=target(), meta={"judgement": {"is_sound": False}})
    with pytest.warns(dm.DopplermapWarning, match="comes from a poor fit"):
        surface.predict(1 * u.h)


def test_error_grows_with_time_when_the_period_is_uncertain():
    samples = QTable({"period": np.random.default_rng(0).normal(5, 0.01, 50) * u.h})
    table = dm.SurfaceMap.from_target(target(spot(40), vsini=None), samples=samples).predict([5, 50] * u.h)
    assert table["flux_error"][1] == pytest.approx(10 * table["flux_error"][0], rel=0.1)
    assert "velocity" not in table.colnames


def test_amplitudes_and_their_ratio_are_recovered_in_two_bands():
    truth = target(spot(-72, 20, 25, 0.4), bands=["J", "K"])
    truth.contrast_0_K = 0.2
    times = hours(40)
    curves = [simulate.light_curve(truth, times, snr=1000, band=band, seed=k) for k, band in enumerate("JK")]
    model = only(target(spot(lat=20, radius=25), bands=["J", "K"]), "lon_0", "contrast_0_J", "contrast_0_K")
    table = fit(model, *curves, nlive=40).amplitudes()

    fluxes = [truth.light_curve(hours(500), band=band).value for band in "JK"]
    expected = [100 * np.ptp(flux) / flux.mean() for flux in fluxes]
    assert list(table["band"]) == ["J", "K"]
    assert np.all(np.abs(table["peak_to_peak"].value - expected) < 4 * table["peak_to_peak_plus"].value)
    assert 0 < table["ratio_plus"][1] < 0.02
    assert table["ratio"][1] == pytest.approx(expected[1] / expected[0], abs=4 * table["ratio_plus"][1])
    # The curve is symmetric about the spot's passage at phase 0.2, and flat while the spot is hidden.
    assert table["phase"][0] == pytest.approx(0.7, abs=0.005)


def test_two_waves_a_rotation_have_the_phase_of_their_own_harmonic():
    model = target([spot(-36, 0, 20, 0.3), spot(144, 0, 20, 0.3)])
    surface = dm.SurfaceMap.from_target(model, samples=QTable({"contrast_0": [0.29, 0.3, 0.31]}))
    (row,) = amplitude_rows([surface])
    assert (row["harmonic"], row["phase"]) == pytest.approx((2, 0.35), abs=1e-3)
