"""Stokes V, the longitudinal field and the false-alarm probability, beside LSDpy and specpolFlow."""

import contextlib
import io

import astropy.units as u
import numpy as np
import pytest
from common import KMS
from numpy.testing import assert_allclose

import dopplermap as dm

C = 299792.458
NM = 500 * np.exp(np.arange(9000) * 1.8 / C)
VELOCITY = np.arange(-30, 31) * 1.8
NOISE = 2e-4
CENTRES, DEPTHS, LANDES = np.random.default_rng(0).uniform([501, 0.2, 0.5], [526, 0.6, 2.2], (80, 3)).T
CENTRES = np.sort(CENTRES).round(4)


def write_mask(path, landes=LANDES):
    ones = np.ones(CENTRES.size)
    np.savetxt(
        path, np.c_[CENTRES, 26 * ones, DEPTHS, ones, landes, ones], "%.5f " * 5 + "%d", header="80", comments=""
    )
    return path


def write_star(path, gauss, seed=0, true_noise=NOISE, constant=0.0, leak=0.0, landes=LANDES):
    """A spectrum in the weak-field limit, with any continuum polarisation, whose errors say NOISE."""
    offset = C * np.log(NM[:, None] / CENTRES)
    lines = 0.3 * DEPTHS * np.exp(-0.5 * (offset / 6) ** 2)
    flux = 1 - lines.sum(axis=1)
    stokes_v = -4.6686e-12 * C * gauss * (lines * offset / 36) @ (CENTRES * landes) + constant + leak * flux
    columns = np.random.default_rng(seed).normal([flux, stokes_v, 0 * NM, 0 * NM], true_noise)
    np.savetxt(path, np.c_[NM, columns.T, NOISE + 0 * NM], "%.9g", header=f"***\n {NM.size} 5", comments="")
    return path


def deconvolve(stars, mask):
    series = dm.SpectralSeries.read(stars, np.arange(len(stars)) * u.h, medium="vacuum")
    operator = dm.LSD(dm.read_template(mask, medium="vacuum"), VELOCITY * KMS, 0, continuum=False, clean=False)
    return operator(series)


def test_lines_of_unknown_lande_factor_do_not_dilute_the_field(tmp_path):
    is_unknown = np.arange(CENTRES.size) % 4 > 0
    mask = write_mask(tmp_path / "mask", np.where(is_unknown, 99, LANDES))
    for true_factors in (LANDES, np.where(is_unknown, 0, LANDES)):  # atomic lines, and molecular ones
        (row,) = dm.longitudinal_field(deconvolve([write_star(tmp_path / "a.s", 100, landes=true_factors)], mask))
        assert abs(row["field"] - 100 * u.G) < 3 * row["uncertainty"] < 30 * u.G
    with pytest.warns(dm.DopplermapWarning, match="known Lande factor"):
        deconvolve([tmp_path / "a.s"], write_mask(mask, 99 + 0 * LANDES))


@pytest.mark.parametrize("fault", [{"true_noise": 1.5 * NOISE}, {"constant": 2e-4}, {"leak": 2e-3}], ids=str)
def test_star_without_a_field_is_not_detected(fault, tmp_path):
    stars = [write_star(tmp_path / f"{seed}.s", 0, seed, **fault) for seed in range(6)]
    table = dm.longitudinal_field(deconvolve(stars, write_mask(tmp_path / "mask")))
    assert set(table["detection"]) == {"none"}
    assert table["null_false_alarm_probability"].min() > 1e-3
    assert np.abs(table["field"] / table["uncertainty"]).max() < 3


@pytest.fixture
def ours_and_lsdpy(tmp_path, monkeypatch):
    """Our profiles of a weak field with errors that are too small, and the path of LSDpy's."""
    lsdpy = pytest.importorskip("LSDpy")
    monkeypatch.chdir(tmp_path)
    mask = write_mask(tmp_path / "mask")
    ours = deconvolve([write_star(tmp_path / "a.s", 2, true_noise=1.5 * NOISE)], mask)
    scaling = DEPTHS.mean(), ours.meta["lande"], ours.meta["wavelength_nm"]
    options = {"trimMask": 0, "sigmaClipIter": 0, "interpMode": 1, "fLSDPlotImg": 0, "fSavePlotImg": 0}
    with contextlib.redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
        lsdpy.lsd("a.s", "mask", "theirs.lsd", -54, 54, 1.8, *scaling, removeContPol=1, **options)
    return ours, tmp_path / "theirs.lsd"


def test_polarised_profiles_and_their_errors_agree_with_lsdpy(ours_and_lsdpy):
    ours, path = ours_and_lsdpy
    theirs = dm.LineProfiles.read(path)
    inner = np.s_[0, 1:-1]  # the two codes end the grid differently
    for name in ("stokes_v", "null"):
        errors = getattr(theirs, f"{name}_uncertainty")[inner]
        assert_allclose(getattr(ours, f"{name}_uncertainty")[inner], errors, rtol=0.02)
        assert np.abs((getattr(ours, name)[inner] - getattr(theirs, name)[inner]) / errors).max() < 0.3


def by_specpolflow(path, ends, nanometres, lande):
    specpolflow = pytest.importorskip("specpolFlow")
    return specpolflow.read_lsd(str(path)).calc_bz(lambda0=nanometres, geff=lande, velrange=ends, plot=False)


def test_field_and_detection_from_spectra_agree_with_lsdpy_and_specpolflow(ours_and_lsdpy):
    ours, path = ours_and_lsdpy
    theirs = by_specpolflow(path, [-20, 20], ours.meta["wavelength_nm"], ours.meta["lande"])
    (row,) = dm.longitudinal_field(ours, velocity=[-20, 20] * KMS, continuum="outside")
    assert row["field"].value == pytest.approx(theirs["V bz (G)"], abs=0.05 * theirs["V bz sig (G)"])
    assert row["uncertainty"].value == pytest.approx(theirs["V bz sig (G)"], rel=0.02)
    assert np.log10(row["false_alarm_probability"]) == pytest.approx(np.log10(theirs["V FAP"]), abs=0.1)


def test_usual_continuum_gives_specpolflows_numbers_on_real_profiles(real_data):
    paths = sorted(real_data.glob("lo_peg/*.prof"))
    profiles = dm.LineProfiles.read(paths, np.arange(len(paths)) * u.h)
    table = dm.longitudinal_field(profiles, 650 * u.nm, 1.195, velocity=[-100, 60] * KMS, continuum="outside")
    theirs = [by_specpolflow(path, [-100, 60], 650, 1.195) for path in paths]
    assert table.meta["continuum"] == "the median outside the range"
    assert_allclose(table["field"].value, [each["V bz (G)"] for each in theirs], rtol=1e-4)
    assert_allclose(table["null_field"].value, [each["N1 bz (G)"] for each in theirs], rtol=1e-4)
    assert_allclose(table["uncertainty"].value, [each["V bz sig (G)"] for each in theirs], rtol=0.01)
    assert_allclose(table["false_alarm_probability"], [each["V FAP"] for each in theirs], rtol=1e-6, atol=1e-14)
    assert_allclose(table["null_false_alarm_probability"], [each["N1 FAP"] for each in theirs], rtol=1e-6)


@pytest.mark.parametrize("name", ["donati", "columns", "a.ecsv", "a.asdf"])
def test_null_keeps_its_own_errors_in_every_format(name, tmp_path):
    line = 1 - 0.1 * np.exp(-((VELOCITY / 20) ** 2))
    polarised = {"stokes_v": 1e-4 * line, "stokes_v_uncertainty": 2e-5, "null": 1e-5 * line, "null_uncertainty": 1e-5}
    path = tmp_path / name
    profiles = dm.LineProfiles([0] * u.h, VELOCITY * KMS, line, 1e-3, kind="absorption", **polarised)
    profiles.write(path, format=None if path.suffix else name)
    back = dm.LineProfiles.read(path if path.suffix else path / "epoch*")
    for key, values in polarised.items():
        assert_allclose(getattr(back, key)[0], values)
