import io
import re
import subprocess
import sys
import warnings
from pathlib import Path

import asdf
import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import models
from astropy.time import Time
from common import KMS, hours, spot, target
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import dopplermap as dm

STORED = Path(__file__).parents[1] / "files" / "format-1.0.0.asdf"


def round_trip(value):
    buffer = io.BytesIO()
    asdf.AsdfFile({"mine": {"deep": [value]}}).write_to(buffer)
    buffer.seek(0)
    with asdf.open(buffer) as file:
        return file["mine"]["deep"][0]


def test_map_round_trips_whole(result, tmp_path):
    surface = result.surface_map()
    surface.write(tmp_path / "map.asdf")
    back = dm.SurfaceMap.read(tmp_path / "map.asdf")
    for name in ("lon", "lat", "brightness", "uncertainty", "log_evidence", "log_bayes_factor"):
        assert_array_equal(getattr(back, name), getattr(surface, name))
    assert back.meta == surface.meta
    assert {"seed", "settings", "priors", "versions", "inputs"} <= set(back.meta)
    assert np.all(back.samples["lat_0"] == surface.samples["lat_0"])
    assert_array_equal(back.target.parameters, surface.target.parameters)
    assert_array_equal(back.comparisons[0].model, surface.comparisons[0].model)


@pytest.mark.parametrize("view", [lambda m: m, lambda m: dm.LightCurveModel(m, 10 * u.min, "K")])
def test_target_round_trips_with_constraints_and_priors(view):
    surface = [
        spot(10, 20, 30, 0.4, dm.EllipticalSpot, lifetime=3 * u.day),
        dm.Band(),
        dm.Wave(wavenumber=3, drift=1 * u.rad / u.day),
    ]
    model = target(
        surface, bands=["J", "K"], limb_darkening=(0.3, 0.2), t0=Time(60000.1, format="mjd", scale="tdb"), name="x"
    )
    model.contrast_0_K, model.period.fixed, model.period.bounds = 0.7, False, (4, 6)
    model.lat_0.prior, model.radius_0.prior = dm.NormalPrior(1 * u.rad, 5 * u.deg), stats.beta(2, 3, scale=90)
    model = view(model)
    back = round_trip(model)
    assert repr(back) == repr(model)
    assert (dict(back.fixed), dict(back.bounds), back.t0) == (dict(model.fixed), dict(model.bounds), model.t0)
    assert (back.lat_0.prior, back.radius_0.prior.mean()) == (model.lat_0.prior, 36)


def test_other_objects_round_trip(profiles, result):
    pair = round_trip(spot(10, 20, fixed={"lon": True}) + spot(shape=dm.GaussianSpot))
    assert (type(pair[1]), pair.lon_0.fixed, pair.lat_0.quantity) == (dm.GaussianSpot, True, 20 * u.deg)
    blob = models.Gaussian2D(0.5, 0 * u.deg, 0 * u.deg, 9 * u.deg, 9 * u.deg)
    hot = target(spot(), bands={"J": 1.2 * u.um}, temperature=1000 * u.K, engine="plummer-wang", smoothing=5 * u.deg)
    for model in (target([blob, dm.SurfaceMap(np.arange(8).reshape(2, 4))]), hot):
        assert_array_equal(round_trip(model).light_curve(hours(2)), model.light_curve(hours(2)))
    back = round_trip(profiles)
    assert_array_equal(back.normal_equations.project(["depth"])[1], profiles.normal_equations.project(["depth"])[1])
    assert np.all(back.covariance == profiles.covariance)
    assert repr(round_trip(result)) == repr(result)
    assert round_trip(dm.LightCurve(hours(5), np.ones(5), 0.1, "J")).bands == ("J",)


def test_code_that_cannot_be_stored_is_named_on_writing_and_on_reading():
    model = target(spot() + spot(), tied={"lon_1": lambda m: m.lon_0}, prior={"lat_0": lambda x: 90 * x})
    with pytest.warns(dm.DopplermapWarning) as caught:
        back = round_trip(model)
    said = " ".join(str(warning.message) for warning in caught)
    assert all(part in said for part in ("tie of lon_1", "prior of lat_0", "lon_1 had a tie", "lat_0 had a prior"))
    assert back.lon_1.fixed


def test_existing_file_is_kept_and_a_failed_write_leaves_nothing(tmp_path):
    surface, path = dm.SurfaceMap(np.ones((2, 4))), tmp_path / "map.asdf"
    path.write_text("precious")
    with pytest.raises(FileExistsError, match="overwrite"):
        surface.write(path)
    surface.log_evidence = "not a number"
    with pytest.raises(asdf.ValidationError):
        surface.write(path, overwrite=True)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("map.asdf", "precious")]


@pytest.mark.filterwarnings("ignore::asdf.exceptions.AsdfPackageVersionWarning")  # from an older plain asdf
def test_first_format_version_still_opens_whole():
    surface = dm.SurfaceMap.read(STORED)
    assert surface.brightness.shape == (6, 12)
    assert (surface.t0.isot, surface.meta["seed"]) == ("2023-02-25T12:00:00.000", 1)
    assert surface.target.lon_0.value == pytest.approx(40, abs=5)
    assert surface.target.lat_0.prior == dm.NormalPrior(20 * u.deg, 5 * u.deg)
    with asdf.open(STORED) as file:
        assert file["result"].log_evidence == surface.log_evidence
        assert_allclose(file["profiles"].local_line.gaussian.to_value(KMS), 3)
        assert file["profiles"].normal_equations.matrix.shape == (2, 7, 7)
        assert len(file["curve"]) == 12
        assert file["mapped"].engine == "grid"


@pytest.mark.filterwarnings("ignore::asdf.exceptions.AsdfPackageVersionWarning")
def test_second_format_version_still_opens_whole():
    path = STORED.with_name("format-1.1.0.asdf")
    field, cube, surface = (kind.read(path) for kind in (dm.FieldMap, dm.SpectralMap, dm.SurfaceMap))
    assert (field.radial.shape, field.radial.unit, len(field.summary())) == ((6, 12), u.G, 8)
    assert field.samples["coefficients"].shape == (4, 9)
    assert (cube.brightness.shape, cube.bands, cube.folded.model.shape) == ((2, 6, 12), ("J", "H"), (6, 2))
    assert surface.at(100 * u.day).uncertainty.min() > surface.uncertainty.min()
    with asdf.open(path) as file:
        assert file["profiles"].null.shape == file["profiles"].stokes_v.shape == (4, 15)
        assert (file["profiles"].spot_strength, file["profiles"].spot_line.gaussian) == (1.5, 4 * KMS)
        assert file["result"].texture_amplitude >= 0
        assert file["result"].surface_map().uncertainty.min() > 0


@pytest.mark.filterwarnings("ignore::asdf.exceptions.AsdfPackageVersionWarning")
def test_third_format_version_still_opens_whole():
    path = STORED.with_name("format-1.2.0.asdf")
    surface = dm.SurfaceMap.read(path)
    assert surface.texture.shape == (4, 15)
    assert surface.average(lon=[-180, -90] * u.deg).error > 0
    with asdf.open(path) as file:
        assert file["result"].comparisons[0].whole.shape == (4, 15)


@pytest.mark.filterwarnings("ignore::asdf.exceptions.AsdfPackageVersionWarning")
def test_stored_null_with_its_own_errors_still_opens():
    profiles = dm.LineProfiles.read(STORED.with_name("line_profiles-1.2.0.asdf"))
    assert (profiles.stokes_v_uncertainty[0, 0], profiles.null_uncertainty[0, 0]) == (2e-5, 1e-5)


@pytest.mark.filterwarnings("ignore::asdf.exceptions.AsdfPackageVersionWarning")
def test_stored_companion_and_blend_still_open():
    with asdf.open(STORED.with_name("company-1.2.0.asdf")) as file:
        host, pair = file["target"], file["blend"]
        assert (host.companion_radius.value, host.companion_period.quantity) == (0.1, 3 * u.day)
        assert host.oblateness.value == 0.1
        assert_allclose(host.light_curve(file["time"]), file["target_flux"], rtol=1e-6)
        assert_allclose(pair.light_curve(file["time"]), file["blend_flux"], rtol=1e-6)


@pytest.mark.filterwarnings("ignore::asdf.exceptions.AsdfPackageVersionWarning")
def test_stored_evolving_field_still_opens():
    field = dm.FieldMap.read(STORED.with_name("field_map-1.1.0.asdf"))
    tilts = [dict(field.at(day * u.day).summary().iterrows("parameter", "measured"))["dipole_tilt"] for day in (0, 365)]
    assert_allclose(tilts, [0, 180], atol=0.1)


def test_plain_asdf_reaches_the_arrays_and_conventions():
    code = f"""
import sys, warnings, asdf
warnings.simplefilter("ignore")
sys.modules["dopplermap"] = sys.modules["astropy"] = sys.modules["asdf_astropy"] = None
with asdf.open({str(STORED)!r}) as file:
    node = file["surface_map"]
    print(node["brightness"].shape, float(node["lon"][0]), node["t0"]["isot"], node["conventions"]["velocity"])
"""
    printed = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout
    assert printed.startswith("(6, 12) -165.0 2023-02-25T12:00:00.000 rv + vsini")


def extra(text):
    return lambda raw: raw.replace(b"\nsurface_map:", b"\nextra: " + text + b"\nsurface_map:")


LAUGHS = b"[&a0 [x, x]" + b"".join(b", &a%d [*a%d, *a%d]" % (k + 1, k, k) for k in range(40)) + b"]"
TAMPERED = {
    "newer format": lambda raw: raw.replace(b"tags/surface_map-1.0.0", b"tags/surface_map-2.0.0"),
    "array beyond the limit": lambda raw: raw.replace(b"shape: [6, 12]", b"shape: [600000, 1200000]"),
    "another file": lambda raw: re.sub(rb"source: \d+", b"source: other.asdf", raw, count=1),
    "refers to another file": lambda raw: re.sub(rb"source: \d+", b"source: '0'", raw, count=1),
    "merge keys": lambda raw: re.sub(rb"source: \d+", b"<<: {source: other.asdf}", raw, count=1),
    "another file or address": extra(b"{$ref: 'other.asdf#/x'}"),
    "64 levels": extra(b"[" * 200 + b"]" * 200),
    "entries": extra(LAUGHS),
    "2 GiB": lambda raw: re.sub(rb"(?s)(\xd3BLK.{26}).{8}", lambda m: m[1] + (2**50).to_bytes(8), raw, count=1),
    "cut short": lambda raw: raw[:900],
    "damaged": lambda raw: re.sub(rb"(?s)(\xd3BLK.{52}).", lambda m: m[1] + b"!", raw),
}


@pytest.mark.parametrize("cause", TAMPERED)
def test_hostile_or_damaged_map_is_refused_by_its_cause(cause, tmp_path):
    (tmp_path / "map.asdf").write_bytes(TAMPERED[cause](STORED.read_bytes()))
    with pytest.raises(dm.DopplermapError, match=rf"map\.asdf.*{cause}"):
        dm.SurfaceMap.read(tmp_path / "map.asdf")


@given(st.integers(0, 10**6), st.binary(min_size=1, max_size=3))
def test_mangled_map_yields_only_our_errors(tmp_path, place, replacement):
    raw = bytearray(STORED.read_bytes())
    raw[place % len(raw) : place % len(raw) + len(replacement)] = replacement
    (tmp_path / "map.asdf").write_bytes(raw)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            assert dm.SurfaceMap.read(tmp_path / "map.asdf").brightness.ndim == 2
        except dm.DopplermapError as error:
            assert "map.asdf" in str(error)
