"""Series too long for the dense algebra: the quick paths must give the slow ones' answers."""

import logging

import astropy.units as u
import numpy as np
import pytest
from common import KMS, fit, hours, spot, target

import dopplermap as dm
from dopplermap import _progress
from dopplermap.inference.checks.detect import RotationTest, detection_options
from dopplermap.inference.inversion import evolving
from dopplermap.inference.inversion.seasons import seasons_of
from dopplermap.linear.grid import NullGrid
from dopplermap.observations.compression import compressed
from dopplermap.validation.studies.evolving import changing_clouds
from dopplermap.validation.weather import featureless

QUICK = {"pixels": 200, "resolution": 10 * u.deg, "seed": 0}


@pytest.mark.parametrize(("timescale", "drifts"), [(0.7, False), (np.inf, True)])
def test_tracing_the_peak_gives_the_map_that_trying_everything_does(monkeypatch, timescale, drifts):
    profiles, _ = changing_clouds(timescale, np.random.default_rng(1))
    dense = dm.invert(featureless(), profiles, evolving=True, correlated_noise=drifts, **QUICK)
    monkeypatch.setattr(evolving, "_MOST_DENSE", 0)
    traced = dm.invert(featureless(), profiles, evolving=True, correlated_noise=drifts, **QUICK)
    assert np.sqrt(np.mean(((traced.brightness - dense.brightness) / dense.uncertainty) ** 2)) < 0.2
    assert np.mean(traced.uncertainty / dense.uncertainty) == pytest.approx(1, abs=0.15)
    assert traced.log_evidence == pytest.approx(dense.log_evidence, abs=2)
    assert (traced.meta["log_bayes_factor_of_change"] > 5) == np.isfinite(timescale)


@pytest.mark.parametrize("contrast", [0.0, 0.4])
def test_null_trials_get_the_full_grids_evidence(contrast):
    truth = target(spot(70, 20, 25, contrast))
    profiles = dm.simulate.profiles(truth, hours(14), np.linspace(-42, 42, 29) * KMS, snr=200, seed=0)
    test = RotationTest(target(), [profiles], detection_options())
    known = test.grid.log_evidence(test.residuals.turning).best.settings
    mocks = [test.observations[0].noise.scrambled(test.residuals.turning[0][0], 30, np.random.default_rng(0))]
    errors = NullGrid(test.grid, known).log_evidence(mocks).surface - test.grid.log_evidence(mocks).surface
    assert np.sqrt(np.mean(errors**2)) < 0.25


def test_a_compressed_light_curve_gives_the_same_fit_and_says_so(caplog):
    curve = dm.simulate.light_curve(target(spot(70, 20, 25, 0.3)), hours(6000, 40), snr=100, seed=0)
    with caplog.at_level(logging.INFO, "dopplermap"):
        binned = fit(target(spot()), curve, nlive=100)
    assert "6,000 points were averaged" in binned.meta["compressed"][0]
    assert binned.meta["compressed"][0] in caplog.text
    curve.meta["compress"] = False
    whole = fit(target(spot()), curve, nlive=100)
    assert "compressed" not in whole.meta
    first, second = (result.samples[result.samples.colnames[0]].value for result in (binned, whole))
    assert abs(np.median(first) - np.median(second)) < 0.3 * second.std()
    assert first.std() == pytest.approx(second.std(), rel=0.25)


def test_compression_keeps_the_nights_apart():
    days = (np.arange(4)[:, None] + np.linspace(0, 0.7, 1500)).ravel()
    curve = dm.LightCurve(days * u.day, np.ones(days.size), 0.01)
    binned = compressed(curve, 1.0, 1.0, 12)
    assert len(binned) < 700
    assert np.array_equal(binned.segment.astype(int), np.floor(binned.time.to_value(u.day) + 0.1))


def test_seasons_part_at_long_gaps_and_at_least_once_a_year():
    from_the_ground = (365 * np.arange(3)[:, None] + np.arange(0, 200, 20)).ravel()
    assert [season.size for season in seasons_of(from_the_ground)] == [10, 10, 10]
    assert len(seasons_of(np.arange(1460.0))) == 4
    assert len(seasons_of(np.zeros(1))) == 1


@pytest.mark.parametrize("progress", [True, False])
def test_a_long_step_shows_its_time_left_unless_told_not_to(monkeypatch, capsys, progress):
    monkeypatch.setattr(_progress, "_PATIENCE", 0.0)
    profiles, _ = changing_clouds(1.0, np.random.default_rng(1))
    dm.invert(featureless(), profiles[:12], progress=progress, **QUICK)
    assert ("left" in capsys.readouterr().err) == progress


def transient_spots(days, period, life, rng):
    """A light curve of 25 small spots that rise and fade."""
    peaks, lons = rng.uniform([days[0], 0], [days[-1], 2 * np.pi], (25, 2)).T[:, :, None]
    dips = np.maximum(np.cos(lons + 2 * np.pi * days / period), 0) * np.exp(-0.5 * ((days - peaks) / life) ** 2)
    return dm.LightCurve(days * u.day, 1 - 0.005 * dips.sum(axis=0) + rng.normal(0, 2e-4, days.size), 2e-4)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_period_of_spots_that_come_and_go_is_within_its_error(seed):
    rotation = dm.measure_rotation(transient_spots(np.arange(0, 400, 0.1), 5.3, 12.0, np.random.default_rng(seed)))
    assert abs(rotation.period - 5.3 * u.day) < 3 * rotation.period_error < 0.2 * u.day
    assert "The pattern changes" in " ".join(rotation.sentences)


def test_an_evolving_map_says_how_soon_smoothly_changing_spots_are_replaced():
    curve = transient_spots(np.arange(0, 400, 0.5), 5.3, 12.0, np.random.default_rng(0))
    surface = dm.invert(target(period=5.3 * u.day, inclination=85 * u.deg), curve, evolving=True, **QUICK)
    truth = 2 * 12.0  # a Gaussian's autocorrelation falls to 1/e at twice its width
    assert truth / 2 < surface.meta["renewal_days"] < 2 * truth
    assert surface.meta["timescale_interval_days"][0] < truth
