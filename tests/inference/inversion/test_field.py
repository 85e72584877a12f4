"""Magnetic maps, against profiles that ZDIpy computed from a known field."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable
from common import KMS, hours, target
from numpy.testing import assert_allclose

import dopplermap as dm
from dopplermap.models.pixels import interpolate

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
    assert np.all(correlations > [0.98, 0.97, 0.9])
    assert covered.min() > 0.95
    numbers = dict(field.summary().iterrows("parameter", "median"))
    assert (numbers["dipole_strength"], numbers["dipole_tilt"]) == pytest.approx((200, 40), rel=0.06)
    with fits.open(tmp_path / "map.fits") as hdus:
        assert_allclose(hdus["AZIMUTHAL"].data, field.azimuthal.value, atol=1e-3)


def test_longitudinal_field_matches_the_noise_free_one_and_the_null_shows_nothing(dipole, real_data):
    table, truth = dm.longitudinal_field(dipole, **SCALING), QTable.read(real_data / "dipole/noise_free.ecsv")["B_l"]
    assert np.mean(((table["field"] - truth[::81]) / table["uncertainty"]) ** 2) < 2
    assert table["uncertainty"].max() < 0.2 * np.abs(truth).max()
    assert sum(table["detection"] == "definite") >= 12
    assert table["null_false_alarm_probability"].min() > 1e-3


def test_lo_peg_resembles_the_map_of_zdipy_and_its_totals_are_marked(real_data):
    loaded = dm.datasets.load("lo_peg", real_data / "lo_peg")
    with pytest.warns(dm.DopplermapWarning, match="poloidal.*mostly the prior"):
        field = dm.invert_field(loaded.target, loaded.profiles, seed=1)
    correlations = [pair[0] for pair in agreement(field, QTable.read(real_data / "lo_peg/zdipy_map.ecsv"))]
    assert np.all(correlations > np.array([0.85, 0.8, 0.6]))


def test_field_beyond_the_weak_limit_is_warned_of(dipole):
    with pytest.warns(dm.DopplermapWarning, match="weak-field limit"):
        dm.invert_field(target(**BODY), strong(dipole), lmax=3, seed=1, **SCALING)


def strong(profiles):
    profiles = profiles[:]
    profiles.stokes_v, profiles.stokes_v_uncertainty = 40 * profiles.stokes_v, 40 * profiles.stokes_v_uncertainty
    return profiles


def test_data_without_stokes_v_are_refused():
    with pytest.raises(dm.DopplermapError, match="no Stokes V"):
        dm.invert_field(target(), dm.simulate.profiles(target(), hours(4), snr=100), **SCALING)


def test_polarised_spectra_give_their_field_through_a_mask(tmp_path):
    rng, nanometres = np.random.default_rng(0), 500 * np.exp(np.arange(9000) * 1.8 / 299792.458)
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
