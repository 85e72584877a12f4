"""Magnetic fields that change, observed by the study's plain sum over pixels."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from astropy.time import Time
from common import KMS, target
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import dopplermap as dm
from dopplermap.cli.main import main
from dopplermap.exceptions import recording
from dopplermap.geometry.sphere import Pixels, field_harmonics
from dopplermap.inference.inversion import field_history
from dopplermap.inference.inversion.field_history import HistoryModel, Measured
from dopplermap.inference.inversion.field_model import Departures, FieldBasis, FieldModel
from dopplermap.inference.inversion.field_prior import USUAL_PLACE, FieldPrior
from dopplermap.linear.markov_solver import MarkovSolver
from dopplermap.linear.model import LinearGaussian
from dopplermap.linear.shape import Shape
from dopplermap.observations.zeeman import StokesV
from dopplermap.validation.studies.fields import observe_field

SCALING = {"wavelength": 650 * u.nm, "lande": 1.2}
TILTS = (20, 80, 160)  # degrees, in each season


def star(period=3.0, **others):
    return target(
        vsini=8 * KMS, inclination=60 * u.deg, period=period * u.day, limb_darkening=0.6, broadening=0 * KMS, **others
    )


def dipole(tilt):
    """Of 100 G at its pole."""
    coefficients = np.zeros(9)
    coefficients[1:3] = 100 * np.sqrt(4 * np.pi / 3) * np.array([np.cos(np.radians(tilt)), np.sin(np.radians(tilt))])
    return coefficients


def campaign(tilts, period=3.0):
    """One set of profiles a year, each of eight nights."""
    rng = np.random.default_rng(0)
    seasons = []
    for year, tilt in enumerate(tilts):
        days = 365 * year + 1.13 * np.arange(8)
        seasons.append(observe_field(dipole(tilt), star(period), 8, rng, phases=days / period))
    return seasons


def joined(seasons):
    def stacked(name):
        return np.concatenate([getattr(season, name) for season in seasons])

    polarised = {name: stacked(name) for name in ("stokes_v", "stokes_v_uncertainty")}
    return dm.LineProfiles(
        stacked("time"), seasons[0].velocity, stacked("values"), 3e-4, kind="absorption", **polarised
    )


def evolving(*data, body=None, **options):
    options = {"evolving": True, "lmax": 3, "resolution": 15 * u.deg, "seed": 1} | options
    with recording(muted=True):
        return dm.invert_field(star() if body is None else body, *data, **SCALING, **options)


@pytest.fixture(scope="module")
def reversing():
    return evolving(joined(campaign(TILTS)))


def test_reversing_dipole_is_followed_through_the_seasons(reversing):
    assert reversing.meta["log_bayes_factor_of_change"] > 20
    assert reversing.meta["reduced_chi2"] < 1.2
    assert not any("drift" in text for text in reversing.meta["warnings"])
    seasons = QTable(reversing.meta["seasons"])
    assert_allclose(seasons["dipole_tilt"], TILTS, atol=10)
    assert_allclose(seasons["dipole_strength"], 100, rtol=0.2)
    for day, tilt in zip(seasons["day"], TILTS, strict=True):
        field = reversing.at(day * u.day)
        lon, lat = np.radians(np.meshgrid(field.lon.value, field.lat.value))
        truth = 100 * (np.cos(np.radians(tilt)) * np.sin(lat) + np.sin(np.radians(tilt)) * np.cos(lat) * np.cos(lon))
        assert np.mean(np.abs(field.radial.value - truth) < 2 * field.radial_uncertainty.value) > 0.9


def test_errors_grow_away_from_the_data_and_the_mean_fades(reversing):
    observed = reversing.at(4 * u.day)
    between = reversing.at(185 * u.day)
    long_after = reversing.at(1e7 * u.day)
    assert observed.radial_uncertainty.mean() < between.radial_uncertainty.mean() < long_after.radial_uncertainty.mean()
    assert np.abs(long_after.radial).max() < 0.01 * u.G


def test_fixed_field_shows_no_change():
    field = evolving(joined(campaign([50, 50, 50])))
    assert field.meta["log_bayes_factor_of_change"] < 0
    assert_allclose(QTable(field.meta["seasons"])["dipole_tilt"], 50, atol=8)


def test_change_that_a_wrong_period_causes_is_warned_of():
    field = evolving(joined(campaign([50, 50, 50], period=3.005)))
    assert field.meta["log_bayes_factor_of_change"] > 5
    assert any("steady drift" in text for text in field.meta["warnings"])


def test_evolving_field_is_stored_whole_and_drawn(reversing, tmp_path):
    reversing.write(tmp_path / "map.asdf")
    stored = dm.FieldMap.read(tmp_path / "map.asdf")
    assert stored.meta["seasons"] == reversing.meta["seasons"]
    for name in ("radial", "azimuthal_uncertainty"):
        assert_array_equal(getattr(stored.at(200 * u.day), name), getattr(reversing.at(200 * u.day), name))
    tilt_ax = stored.plot("seasons", figure=Figure()).axes[-1]
    assert_allclose(tilt_ax.lines[0].get_xydata()[:, 1], TILTS, atol=10)


def test_command_writes_the_seasons(tmp_path):
    profiles = joined(campaign(TILTS[::2]))
    profiles.time = Time("2020-01-01", scale="tdb") + profiles.time
    profiles.write(tmp_path / "star.asdf")
    body = ["--inclination", "60 deg", "--period", "3 d", "--vsini", "8 km/s", "--rv", "0 km/s"]
    line = ["--broadening", "0 km/s", "--limb-darkening", "0.6", "--wavelength", "650 nm", "--lande", "1.2"]
    command = ["field", "--profiles", str(tmp_path / "star.asdf"), *body, *line, "--lmax", "2", "--evolving"]
    assert main([*command, "--check", "--out", str(tmp_path / "out")]) == 2
    assert main([*command, "--out", str(tmp_path / "out")]) == 0
    assert u.allclose(QTable.read(tmp_path / "out/seasons.ecsv")["dipole_tilt"], TILTS[::2] * u.deg, atol=10 * u.deg)
    assert (tmp_path / "out/seasons.png").exists()


def test_what_an_evolving_field_cannot_do_is_refused(reversing):
    (season,) = campaign([50])
    for options in ({"target_chi2": 1}, {"amplitude": 50 * u.G}, {"evolving": -1 * u.day}):
        with pytest.raises(dm.DopplermapError, match="evolving"):
            evolving(season, **options)
    with pytest.raises(dm.DopplermapError, match="more than one time"):
        evolving(season[:1])
    with pytest.raises(dm.DopplermapError, match="cannot be checked"):
        dm.check(reversing, season)
    with pytest.raises(dm.DopplermapError, match="one finite time"):
        reversing.at([1, 2] * u.day)
    with pytest.raises(dm.DopplermapError, match="does not change"):
        dm.FieldMap(reversing.radial, reversing.azimuthal, reversing.meridional).at(1 * u.day)


def test_shear_is_counted_from_each_season():
    """A hundred rotations on, a season looks as it would have at t0."""
    body = star(shear=2 * u.deg / u.day)
    pixels = Pixels.fibonacci(300)
    responses = []
    for origin in (0.0, 300.0):
        profiles = observe_field(dipole(50), body, 8, np.random.default_rng(0), phases=(origin + np.arange(4)) / 3)
        stokes = StokesV(profiles, body, 1e-3)
        fields = field_harmonics(*pixels, 2)
        responses.append(
            stokes.binned(stokes.geometry, pixels, fields, np.ones(300), origins=np.array([origin])).values
        )
    assert_allclose(*responses, atol=1e-8)


def test_history_is_that_of_a_kalman_filter_on_all_the_data(monkeypatch):
    monkeypatch.setattr(field_history, "noise_scale", lambda chi2, freedom: 1.0)  # as the filter takes it
    stokes = StokesV(joined(campaign(TILTS[:2])), star(), 1.09e-3)
    prior = FieldPrior(2)
    model = FieldModel(FieldBasis([stokes], prior, None, 300), star().parameters)
    (block,) = model.blocks(Departures.none(1)._replace(misfit=0.17, unevenness=0.1))
    variances = prior.shape(USUAL_PLACE).variances
    history = HistoryModel(Measured.of(stokes, block, np.ones(variances.size)), variances, 400.0)
    kalman = LinearGaussian.of([block], Shape(variances, np.array([40.0]), timescale=400.0), solver=MarkovSolver)
    posterior = kalman.condition([stokes.residuals], 40.0)

    rng = np.random.default_rng(0)
    days = np.array([3.0, 200.0])
    draws = history.draws(40.0, 1.0, np.ones((2000, variances.size)), days, rng)
    for day, ours in zip(days, draws, strict=True):
        errors = posterior.errors(rng.standard_normal((2000, variances.size)), rng, day).std(axis=0)
        assert np.abs((ours.mean(axis=0) - posterior.mean(day)) / errors).max() < 0.15
        assert_allclose(ours.std(axis=0), errors, rtol=0.1)
    (log_evidence,), _ = history.log_evidences(np.array([40.0]))
    assert log_evidence + stokes.log_errors == pytest.approx(kalman.log_evidence([stokes.residuals])[0, 0], abs=0.3)
