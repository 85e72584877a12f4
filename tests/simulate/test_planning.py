import astropy.units as u
import numpy as np
import pytest
from common import KMS, hours, only, spot, target
from matplotlib.figure import Figure

import dopplermap as dm
from dopplermap.simulate.campaign import Campaign
from dopplermap.simulate.fisher import Forecast

RUN = {"cadence": 10 * u.min, "duration": 5 * u.h, "simulations": 0}


def test_error_of_a_contrast_is_that_of_linear_regression():
    forecast = dm.plan(only(target(spot(contrast=0.01)), "contrast_0"), snr=5000, **RUN)
    shape = target(spot(contrast=1), engine="grid").light_curve(np.arange(30) * 10 * u.min, 10 * u.min).value
    assert forecast.errors["error"][0] == pytest.approx(1 / (5000 * shape.std() * np.sqrt(30)), rel=0.02)


def test_photon_noise_follows_from_the_ab_zero_point():
    options = {"aperture": 2 * u.m, "throughput": 0.5, "wavelength": [1, np.e] * u.um}
    photons = 3631e-26 * 1e-6 / 6.62607e-34 * np.pi * 0.5 * 600
    assert dm.plan(target(), magnitude=15 * u.ABmag, **options, **RUN).snr == pytest.approx(np.sqrt(photons), rel=1e-3)


def test_host_adds_its_photons_to_the_noise():
    options = {"instrument": "jwst-miri", "magnitude": 10, "wavelength": [7, 9] * u.um} | RUN
    alone = dm.plan(target(), **options).snr
    # A thousandth of a host that is 3000 times brighter makes four times the photons.
    assert dm.plan(target(), host_contrast=1 / 3000, host_leakage=1e-3, **options).snr == pytest.approx(alone / 2)


def test_thermal_background_is_warned_of():
    with pytest.warns(dm.DopplermapWarning, match="thermal background"):
        dm.plan(target(), instrument="elt-metis", magnitude=10, wavelength=[4.5, 5] * u.um, **RUN)


def test_thinned_campaign_holds_as_much_even_if_the_cadence_divides_the_period():
    campaign = Campaign(None, hours(4000, span=5 * 400), 1 * u.min, 100.0)  # every tenth point has the same phase
    whole, thinned = (Forecast.of(target(spot()), each) for each in (campaign, campaign.thinned()))
    assert len(campaign.thinned().times) == 400
    assert thinned.power(thinned.start) == pytest.approx(whole.power(whole.start), rel=0.15)


def test_default_fit_is_forecast_beside_the_best_case_and_drawn():
    options = {"aperture": 0.1 * u.m, "throughput": 0.3, "wavelength": [1.2, 1.3] * u.um, "magnitude": 15}
    forecast = dm.plan(target(spot(40, 30, 25, 0.3)), **RUN | options | {"simulations": 2})
    assert 5 < forecast.log_bayes_factor < 0.7 * forecast.best_log_bayes_factor
    assert forecast.errors["error"][1] > forecast.errors["best_error"][1]  # north and south are confused
    assert "at best" in repr(forecast)
    assert np.all(np.diff([forecast.errors[name] for name in ("error_low", "error", "error_high")], axis=0) > 0)

    # Four times the time brings as many photons as 1.5 magnitudes.
    longer, brighter = forecast.limits("duration"), forecast.limits("magnitude")
    expected = np.interp(13.5, brighter["magnitude"], brighter["radius"].value)
    assert longer["radius"][longer["duration"] == 20 * u.h][0].value == pytest.approx(expected, rel=0.03)
    listed = forecast.detectable["radius"][forecast.detectable["contrast"] == 0.3]
    assert longer["radius"][longer["planned"]].value == pytest.approx(listed.value, rel=0.02)
    assert [ax.get_xlabel() for ax in forecast.plot(Figure()).axes][1:] == ["magnitude", "longitude (deg)"]


def test_larger_telescope_sees_smaller_spots(observed):
    small, large = (
        dm.plan(target(), observed[1], instrument=name, magnitude=11, **RUN).detectable["radius"]
        for name in ("CRIRES+", "elt-andes")
    )
    assert np.all(large < 0.6 * small)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either the snr"),
        ({"snr": 10, "instrument": "hubble"}, "one of crires"),
        ({"snr": 10, "exposure": 1 * u.h}, "longer than the cadence"),
        ({"snr": 10, "cadence": 1 * u.s}, "5 to 2000 exposures"),
        ({"snr": 10, "instrument": "jwst-nirspec"}, "plan a light curve"),
        ({"snr": 10, "host_contrast": 1e-4}, "that with a magnitude"),
        ({"snr": 10, "simulations": -1}, "simulations must be"),
        ({"magnitude": 10}, "aperture and a throughput"),
    ],
)
def test_mistakes(options, message, observed):
    with pytest.raises(dm.DopplermapError, match=message):
        dm.plan(target(vsini=30 * KMS), observed[1], **RUN | options)


def test_plan_of_spectra_does_not_log_its_deconvolutions(observed, caplog):
    with caplog.at_level("INFO", "dopplermap"):
        dm.plan(target(spot()), observed[1], snr=50, cadence=1 * u.h, duration=5 * u.h, simulations=0)
        assert "LSD:" not in caplog.text
        dm.LSD(observed[1])(observed[2])
    assert "LSD:" in caplog.text
