"""Magnetic maps, against profiles that ZDIpy computed from a known field."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable
from common import KMS, hours, spot, target
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import dopplermap as dm
from dopplermap.exceptions import recording
from dopplermap.inference.inversion.field_warnings import warn_of_spots
from dopplermap.linear.one_row import log_gains_of_row
from dopplermap.models.pixels import interpolate
from dopplermap.observations.zeeman_noise import MisfitNoise
from dopplermap.validation.studies.fields import observe_field

SCALING = {"wavelength": 650 * u.nm, "lande": 1.195}
BODY = {"inclination": 60 * u.deg, "period": 2 * u.day, "limb_darkening": 0.66, "broadening": 4.61 * KMS}


@pytest.fixture(scope="module")
def dipole(real_data):
    return dm.LineProfiles.read(real_data / "dipole/*.prof", real_data / "dipole/epochs.csv")


def agreement(field, table):
    """For each component north of latitude -30: the correlation, and the share within two sigma."""
    table = table[table["lat"] > -30 * u.deg]
    for name, column in {"radial": "B_r", "azimuthal": "B_lon", "meridional": "B_lat"}.items():
        places = field.lon.value, field.lat.value
        layers = (getattr(field, name + end).value for end in ("", "_uncertainty"))
        value, error = (interpolate(*places, layer, table["lon"].value, table["lat"].value) for layer in layers)
        yield np.corrcoef(value, table[column].value)[0, 1], np.mean(np.abs(value - table[column].value) < 2 * error)


def test_known_field_is_recovered_with_every_sign_and_is_stored(dipole, real_data, tmp_path):
    field = dm.invert_field(target(**BODY), dipole, seed=1, **SCALING)
    for name in ("map.asdf", "map.fits"):
        field.write(tmp_path / name)
    field = dm.FieldMap.read(tmp_path / "map.asdf")
    correlations, covered = np.transpose(list(agreement(field, QTable.read(real_data / "dipole/truth.ecsv"))))
    assert np.all(correlations > 0.99)
    assert covered.min() > 0.95
    numbers = dict(field.summary().iterrows("parameter", "median"))
    assert (numbers["dipole_strength"], numbers["dipole_tilt"]) == pytest.approx((200, 40), rel=0.06)
    with fits.open(tmp_path / "map.fits") as hdus:
        assert_allclose(hdus["AZIMUTHAL"].data, field.azimuthal.value, atol=1e-3)


def test_longitudinal_field_matches_the_noise_free_one_and_the_null_shows_nothing(dipole, real_data):
    table = dm.longitudinal_field(dipole, **SCALING)
    truth = QTable.read(real_data / "dipole/noise_free.ecsv")["B_l"]
    assert np.mean(((table["field"] - truth[::81]) / table["uncertainty"]) ** 2) < 2
    assert table["uncertainty"].max() < 0.2 * np.abs(truth).max()
    assert sum(table["detection"] == "definite") >= 12
    assert table["null_false_alarm_probability"].min() > 1e-3


def test_lo_peg_resembles_the_map_of_zdipy_and_its_totals_are_marked(real_data):
    loaded = dm.datasets.load("lo_peg", real_data / "lo_peg")
    with recording(muted=True) as warnings:
        field = dm.invert_field(loaded.target, loaded.profiles, seed=1)
    of_prior, of_spots = warnings
    assert "poloidal" in of_prior and "mostly the prior" in of_prior
    assert of_spots.startswith("Stokes I shows spots")
    correlations = [pair[0] for pair in agreement(field, QTable.read(real_data / "lo_peg/zdipy_map.ecsv"))]
    assert np.all(correlations > np.array([0.85, 0.8, 0.6]))


def test_field_beyond_the_weak_limit_is_warned_of(dipole):
    with pytest.warns(dm.DopplermapWarning, match="weak-field limit"):
        dm.invert_field(target(**BODY), strong(dipole), lmax=3, seed=1, **SCALING)


def strong(profiles):
    profiles = profiles[:]
    profiles.stokes_v = 40 * profiles.stokes_v
    profiles.stokes_v_uncertainty = 40 * profiles.stokes_v_uncertainty
    return profiles


def quietly(star, *data, **options):
    with recording(muted=True):
        return dm.invert_field(star, *data, **SCALING | {"seed": 1, "resolution": 10 * u.deg} | options)


def numbers(field, column="median"):
    return dict(field.summary().iterrows("parameter", column))


def slow_dipole(gauss, vsini, signal_to_noise, **faults):
    """A star whose only field is a dipole of this polar strength. Its mean field is 0.69 of that."""
    star = target(vsini=vsini * KMS, inclination=60 * u.deg, period=1 * u.day, limb_darkening=0.6, broadening=0 * KMS)
    coefficients = np.zeros(9)
    coefficients[1:3] = gauss * np.sqrt(4 * np.pi / 3) * np.array([0.8, 0.6])
    return star, observe_field(coefficients, star, signal_to_noise, np.random.default_rng(0), **faults)


def test_answer_is_the_same_when_the_data_are_split_or_reordered(dipole):
    star = target(**BODY, t0=dipole.time[0])
    whole = quietly(star, dipole, lmax=4)
    shuffled = quietly(star, dipole[np.random.default_rng(0).permutation(16)], lmax=4)
    split = quietly(star, dipole[1::2], dipole[::2], lmax=4)
    assert shuffled.log_bayes_factor == pytest.approx(whole.log_bayes_factor, abs=0.01)
    assert split.log_bayes_factor == pytest.approx(whole.log_bayes_factor, rel=0.01)
    for other in (shuffled, split):
        assert np.abs((other.radial - whole.radial) / whole.radial_uncertainty).max() < 1
        assert np.mean(other.radial_uncertainty / whole.radial_uncertainty).value == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(("signal_to_noise", "tolerance"), [(10, 0.2), (100, 0.5)])
def test_wrong_local_line_of_a_slow_rotator_does_not_become_kilogauss(signal_to_noise, tolerance):
    field = quietly(*slow_dipole(650, 3, signal_to_noise, wrong_line=True))
    assert numbers(field)["mean_field"] == pytest.approx(450, rel=tolerance)
    assert numbers(field)["dipole_strength"] == pytest.approx(650, rel=0.15)
    assert any("local line" in text for text in field.meta["warnings"])


def test_filling_factor_is_warned_of_and_can_be_given():
    star, profiles = slow_dipole(600, 4, 20, filling_factor=0.15)
    unaware = quietly(star, profiles)
    told = quietly(star, profiles, filling_factor=0.15)
    assert any("filling factor" in text for text in unaware.meta["warnings"])
    assert told.meta["hyperparameters"]["splitting_kms"] == pytest.approx(3.1, rel=0.15)  # of 415 G / 0.15
    for field in (unaware, told):
        assert numbers(field)["dipole_strength"] == pytest.approx(600, rel=0.15)
        assert numbers(field)["dipolar"] > 70


def test_splitting_that_varies_over_a_slow_star_does_not_become_field():
    """A dipole and a quadrupole are strong at one pole only, so the lines' splitting changes as the star turns."""
    star, _ = slow_dipole(600, 3, 20)
    coefficients = np.zeros(24)
    coefficients[[2, 7]] = 700
    profiles = observe_field(coefficients, star, 20, np.random.default_rng(0), filling_factor=0.15)
    field = quietly(star, profiles)
    assert numbers(field)["mean_field"] == pytest.approx(313, rel=0.5)  # 950 if the splitting is taken as even
    assert any("so slow a star" in text for text in field.meta["warnings"])
    for other in (quietly(star, profiles, filling_factor=0.15), quietly(*slow_dipole(100, 3, 20))):
        assert not any("so slow a star" in text for text in other.meta["warnings"])


def test_width_of_stokes_i_bounds_the_field():
    field = quietly(*slow_dipole(600, 4, 20), lande=0.6)
    assert field.meta["hyperparameters"]["greatest_field_gauss"] == pytest.approx(7700, rel=0.25)  # 1.22 sigma
    star, profiles = slow_dipole(600, 4, 20)
    field = quietly(star, strong(profiles))
    assert any("width of Stokes I" in text for text in field.meta["warnings"])
    assert field.meta["hyperparameters"]["amplitude_gauss"] < field.meta["hyperparameters"]["greatest_field_gauss"]


def test_target_chi2_reproduces_the_map_of_zdipy(real_data):
    loaded = dm.datasets.load("lo_peg", real_data / "lo_peg")
    field = quietly(loaded.target, loaded.profiles, target_chi2=1)
    assert field.meta["reduced_chi2"] == pytest.approx(1, abs=0.01)
    assert field.meta["reduced_chi2_without_field"] == pytest.approx(2.06, abs=0.05)
    assert numbers(field, "measured")["mean_field"] == pytest.approx(182, rel=0.3)


def test_imposed_strength_is_kept_or_its_miss_is_warned_of(dipole):
    weak = quietly(target(**BODY), dipole, lmax=2, amplitude=2 * u.G)
    assert weak.meta["hyperparameters"]["amplitude_gauss"] == 2
    assert numbers(weak)["dipole_strength"] < 100
    assert any("intervals do not hold" in text for text in weak.meta["warnings"])
    missed = quietly(target(**BODY), dipole, lmax=2, target_chi2=0.1)
    assert any("No allowed field" in text for text in missed.meta["warnings"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"filling_factor": 15}, "at most 1"),
        ({"filling_factor": 0}, "filling_factor"),
        ({"target_chi2": -1}, "target_chi2"),
        ({"amplitude": 3 * u.km}, "amplitude"),
        ({"amplitude": 3 * u.G, "target_chi2": 1}, "one of them"),
    ],
)
def test_senseless_strengths_are_refused(dipole, options, message):
    with pytest.raises(dm.DopplermapError, match=message):
        quietly(target(**BODY), dipole, **options)


def test_check_detects_a_field_and_not_its_null(dipole):
    profiles = dipole[::4]
    checked = dm.check(quietly(target(**BODY), profiles, lmax=2), profiles, seed=1)
    assert checked.verdict == "detected"
    assert len(checked.refits) == 4
    assert checked.errors["parameter"][0] == "mean_field"
    with pytest.raises(dm.DopplermapError, match="made from"):
        dm.check(checked.fit, dipole[1::4])
    profiles.stokes_v = profiles.null
    blank = dm.check(quietly(target(**BODY), profiles, lmax=2), profiles, seed=1)
    assert blank.verdict == "not detected"
    assert blank.false_alarm_probability > 0.01


def test_period_comes_from_stokes_v_alone_and_not_from_its_null(dipole):
    rotation = dm.measure_rotation(dipole, broadening=BODY["broadening"])
    assert abs(rotation.period - 2 * u.day) < 3 * rotation.period_error < 0.1 * u.day
    blank = dipole[:]
    blank.stokes_v = blank.null
    assert dm.measure_rotation(blank, broadening=BODY["broadening"]).period is None


def test_misfit_noise_has_the_likelihood_of_its_own_draws():
    rng = np.random.default_rng(0)
    errors = rng.uniform(0.1, 0.2, (3, 6))
    errors[1, 2] = np.inf
    noise = MisfitNoise(np.arange(6.0), rng.normal(0, 2, (3, 6)), errors, 3.0, 0.2, 0.4)
    covariance = np.cov(noise.draw(0, 100_000, rng).T)
    rows = noise.draw(0, 3, rng)
    expected = multivariate_normal(cov=covariance).logpdf(rows)
    assert_allclose(noise.log_probability(0, noise.whiten(0, rows)), expected, atol=0.2)


def test_quick_evidence_is_that_of_a_plain_gaussian():
    rng = np.random.default_rng(0)
    patterns = rng.standard_normal((5, 8))
    data = 3 * rng.standard_normal(8)
    amplitudes = np.array([0.1, 1, 30])
    logs = [multivariate_normal(cov=np.eye(8) + a**2 * patterns.T @ patterns).logpdf(data) for a in (0, *amplitudes)]
    assert_allclose(log_gains_of_row(patterns, data, amplitudes), np.array(logs[1:]) - logs[0])


def test_data_without_stokes_v_are_refused():
    with pytest.raises(dm.DopplermapError, match="no Stokes V"):
        dm.invert_field(target(), dm.simulate.profiles(target(), hours(4), snr=100), **SCALING)


def test_polarised_spectra_give_their_field_through_a_mask(tmp_path):
    rng = np.random.default_rng(0)
    nanometres = 500 * np.exp(np.arange(9000) * 1.8 / 299792.458)
    centres, depths, landes = np.sort(rng.uniform([501, 0.2, 0.5], [526, 0.6, 2.2], (80, 3)), axis=0).T
    landes = rng.permutation(landes)
    offset = 299792.458 * np.log(nanometres[:, None] / centres)
    lines = 0.3 * depths * np.exp(-0.5 * (offset / 6) ** 2)
    stokes_v = -4.6686e-12 * 299792.458 * 150 * (lines * offset / 36) @ (centres * landes)  # of 150 G
    columns = rng.normal([1 - lines.sum(axis=1), stokes_v, 0 * stokes_v, 0 * stokes_v], 1e-4)
    np.savetxt(tmp_path / "a.s", np.c_[nanometres, columns.T, np.full(9000, 1e-4)], header="***\n 9000 5", comments="")
    np.savetxt(
        tmp_path / "mask", np.c_[centres, [26] * 80, depths, [1] * 80, landes, [1] * 80], header="80", comments=""
    )
    series = dm.SpectralSeries.read(tmp_path / "a.s", hours(1))
    (row,) = dm.longitudinal_field(dm.LSD(dm.read_template(tmp_path / "mask"), [-40, 40] * KMS)(series))
    assert row["field"].value == pytest.approx(150, rel=0.04)
    assert abs(row["null_field"]) < 4 * row["uncertainty"]


def test_the_errors_of_a_brightness_map_reach_the_field(dipole):
    north = np.linspace(-85, 85, 18)[:, None] > np.full(36, 50)
    draws = 1 + north * np.linspace(-0.7, 0.7, 8)[:, None, None]
    errors = []
    for samples in (None, QTable({"brightness": draws})):
        brightness = dm.SurfaceMap(np.ones(north.shape), samples=samples)
        field = dm.invert_field(target(**BODY), dipole[::2], lmax=3, brightness=brightness, seed=1, **SCALING)
        errors.append(dict(field.summary().iterrows("parameter", "plus"))["dipole_tilt"])
    assert errors[1] > 2 * errors[0]


@pytest.mark.parametrize("contrast", [0.0, 0.7])
def test_spots_that_hide_a_part_of_the_field_are_warned_of(contrast):
    truth = target(spot(40, 30, 25, contrast), **BODY)
    profiles = dm.simulate.profiles(truth, hours(12, 48), np.linspace(-42, 42, 29) * KMS, snr=300, seed=0)
    with recording(muted=True) as warnings:
        warn_of_spots(target(**BODY), [profiles])
    assert len(warnings) == bool(contrast)
