"""Companions and blends from the command line."""

import shlex

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table
from astropy.time import Time
from common import KMS, hours, spot, target
from numpy.testing import assert_allclose

import dopplermap as dm
from dopplermap import simulate
from dopplermap.cli.main import main
from dopplermap.runs import settings
from dopplermap.runs.body import read_and_measure

START = Time(2460000.5, format="jd", scale="tdb")
BODY = ["--inclination", "65 deg", "--period", "5 h", "--limb-darkening", "0.4"]
STAR = dm.Companion(9 * u.h, START + 1 * u.h, semi_amplitude=35 * KMS)
PROFILES = ["--profiles", "binary.asdf", "--vsini", "30 km/s", "--broadening", "6 km/s", *BODY]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dates = START + hours(12, 10)
    simulate.profiles(target(spot(40, 30, 22, 0.5), companion=STAR), dates, snr=150, seed=1).write("binary.asdf")
    Table({"bjd": dates.jd, "rv": STAR(dates).to(u.m / u.s)}).write("rv.ecsv")
    return tmp_path


def write_curve(model, duration, cadence):
    time = START + simulate.schedule(duration, cadence)
    flux = np.random.default_rng(1).normal(model.light_curve(time), 1e-3)
    Table({"bjd": time.jd, "flux": flux, "error": np.full(flux.size, 1e-3)}).write("curve.csv")


def test_orbit_is_found_fitted_and_stored(folder, capsys):
    orbit = ["--companion-period", "9 h", "--companion-conjunction", "auto", "--companion-semi-amplitude", "auto"]
    plain = ["--rv", "0 km/s", "--no-texture", "--no-correlated-noise", "--nlive", "60", "--seed", "1"]
    assert not main(["fit", *PROFILES, *orbit, *plain, "--out", "out"])
    assert not capsys.readouterr().err
    stored = dm.SurfaceMap.read("out/map.asdf")
    assert stored.target.companion_semi_amplitude.value == pytest.approx(35, abs=0.2)
    assert stored.target.companion_conjunction.quantity.to_value(u.h) == pytest.approx(1, abs=0.01)
    assert stored.target.lon_0.value == pytest.approx(40, abs=3)
    assert np.abs(stored.predict(hours(5))["velocity"]).max() < 3 * KMS  # the spot's, without the orbit


def test_velocities_or_a_date_give_the_same_rv(folder, capsys):
    dated = ["--companion-period", "9 h", "--companion-conjunction", str(STAR.epoch.jd)]
    found = []
    for flags in (["--companion-velocities", "rv.ecsv"], [*dated, "--companion-semi-amplitude", "35 km/s"]):
        assert not main(["measure", *PROFILES, *flags, "--out", "out", "--overwrite"])
        found.append(Table.read("out/rotation.ecsv")["rv"][0])
    assert found == pytest.approx([0, 0], abs=0.3)
    assert "--companion-semi-amplitude" in capsys.readouterr().out.partition("Next:")[2]


def test_transits_are_skipped_from_the_ephemeris_alone(folder, capsys):
    write_curve(
        target(companion=dm.Companion(9 * u.h, 4 * u.h, radius=0.15, distance=7), t0=START), 20 * u.h, 2 * u.min
    )
    command = ["detect", "--light-curve", "curve.csv", *BODY, "--trials", "2"]
    assert not main(command)
    assert "--skip-transits" in capsys.readouterr().err
    assert not main([*command, "--companion-period", "9 h", "--companion-conjunction", "4 h", "--skip-transits", "1 h"])
    assert not capsys.readouterr().err


def test_blend_writes_a_map_and_an_amplitude_of_each(folder, capsys):
    pair = target(spot(-70, 20, 20, 0.3), period=5 * u.h, t0=START), target(spot(100, 20, 20, 0.3), period=6.9 * u.h)
    write_curve(dm.Blend(*pair), 2 * u.day, 30 * u.min)
    fixed = ["--fix", "lat", "20 deg", "--fix", "radius", "20 deg", "--bounds", "contrast", "0", "1", "--nlive", "50"]
    assert not main(["fit", "--light-curve", "curve.csv", *BODY, "--blend-period", "6.9 h", *fixed, "--out", "out"])
    lons = [dm.SurfaceMap.read(f"out/{name}.asdf").target.lon_0.value for name in ("map", "map_second")]
    assert lons == pytest.approx([-70, 100], abs=5)
    assert capsys.readouterr().out.count("assumed share of 50%") == 2
    table = Table.read("out/amplitudes.ecsv")
    own = np.array([100 * np.ptp(each.light_curve(hours(200, 7)).value) for each in pair])
    assert list(table["target"]) == ["first", "second"]
    assert_allclose(table["peak_to_peak"], own, rtol=0.05)
    assert_allclose(table["peak_to_peak_in_blend"], own / 2, rtol=0.05)

    assert not main(["measure", "--light-curve", "curve.csv", "--shortest", "4 h", "--longest", "6 h"])
    words = shlex.split(capsys.readouterr().out.partition("Next:")[2])
    assert u.Quantity(words[words.index("--blend-period") + 1]).to_value(u.h) == pytest.approx(6.9, abs=0.1)


def test_t0_moves_the_longitudes_and_leaves_the_conjunction_where_it_was(folder):
    orbit = ["--companion-period", "9 h", "--companion-conjunction", "1 h", "--companion-semi-amplitude", "35 km/s"]
    t0 = START - 501.25 * u.h  # the spot was then a quarter of a turn further back
    flags = ["--rv", "0 km/s", "--t0", str(t0.jd), "--out", "out"]
    observed = read_and_measure(settings.parse(["map", *PROFILES, *orbit, *flags]))
    surface = dm.invert(dm.RotatingTarget(None, **observed.body), *observed.data, pixels=400, resolution=6 * u.deg)
    assert abs(surface.t0 - t0) < 1 * u.s
    assert surface.guess_spots()[0].lon.value == pytest.approx(40 - 90, abs=8)


def test_distant_t0_with_a_free_period_is_warned_of(folder):
    flags = ["--rv", "0 km/s", "--t0", "2020-01-01T00:00", "--free", "period", "--out", "out"]
    with pytest.warns(dm.DopplermapWarning, match="far from t0"):
        read_and_measure(settings.parse(["map", *PROFILES, *flags]))


def test_t0_that_is_no_date_is_refused(folder, capsys):
    assert main(["map", *PROFILES, "--t0", "12.5", "--out", "out"])
    assert "--t0 needs a Julian date" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--companion-radius", "0.1"], "needs both --companion-period and --companion-conjunction"),
        (["--companion-period", "9 h", "--companion-conjunction", "12.5"], "needs a Julian date"),
        (["--companion-period", "9", "--companion-conjunction", "1 h"], "--companion-period needs a number with"),
        (["--skip-transits", "1 h"], "--skip-transits needs"),
        (["--companion-velocities", "binary.asdf"], "binary.asdf"),
        (["--oblateness", "0.6"], "oblateness must be between"),
    ],
)
def test_bad_flags_are_named(folder, capsys, flags, words):
    assert main(["detect", *PROFILES, *flags])
    assert words in capsys.readouterr().err
