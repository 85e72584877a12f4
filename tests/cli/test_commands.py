import re
import shlex
import subprocess
import sys

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from common import hours, spot, target

import dopplermap as dm
from dopplermap.cli.main import main

BODY = [
    "--vsini",
    "30 km/s",
    "--inclination",
    "65 deg",
    "--period",
    "5 h",
    "--limb-darkening",
    "0.4",
    "--broadening",
    "6km/s",
]


@pytest.fixture
def folder(observed, tmp_path, monkeypatch):
    """The simulated spectra as files, in the working directory."""
    _, template, series = observed
    monkeypatch.chdir(tmp_path)
    for epoch, (order,) in enumerate(series.orders):
        table = Table({"wavelength": order.wavelength * u.um, "flux": order.flux, "error": order.sigma})
        table.meta = {"MJD-AVG": 60000 + series.times[epoch].to_value(u.day), "EXPTIME": 900, "OBJECT": "$x^$ <b>"}
        table.meta |= {"AIRORVAC": "vac", "SPECSYS": "BARYCENT"}
        table.write(f"e{epoch}.fits")
    Table({"wavelength": u.Quantity(template.spectral_axis), "flux": template.flux.value}).write("template.ecsv")
    return tmp_path


def fit_spectra(*extra):
    return main(
        [
            "fit",
            "--spectra",
            "e*.fits",
            "--template",
            "template.ecsv",
            *BODY,
            "--nlive",
            "50",
            "--seed",
            "1",
            "--out",
            "out",
            *extra,
        ]
    )


def test_help_does_not_import_the_scientific_stack():
    code = "import sys; import dopplermap.cli.main as m; m.parse(['info', 'x']); assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_joint_fit_of_files_then_info_and_compare(folder, capsys):
    curve = dm.simulate.light_curve(target(spot(-60, 30, 25, 0.4)), hours(30), snr=300, seed=0)
    np.savetxt("curve.txt", np.c_[60000 + curve.time.to_value(u.day), curve.flux.value, curve.uncertainty.value])
    assert (
        fit_spectra("--light-curve", "curve.txt", "--fix", "radius", "25deg", "--bounds", "lon_0", "-90deg", "0deg")
        == 0
    )
    surface = dm.SurfaceMap.read("out/map.asdf")
    assert surface.target.lon_0.value == pytest.approx(-60, abs=3)
    assert len(surface.meta["inputs"]) == 12
    assert (folder / "out" / "light_curve.png").exists()
    assert main(["info", "out/map.asdf"]) == main(["compare", "out/map.asdf", "out/map.asdf"]) == 0
    printed = capsys.readouterr().out
    assert all(part in printed for part in ("2023-02-25T00:00:00.000", "CircularSpot", "correlation  1.000"))


def test_line_far_from_rest_sets_rv(folder, capsys):
    table = Table.read("template.ecsv")
    table["wavelength"] *= np.exp(-40 / 299792.458)
    table.write("template.ecsv", overwrite=True)
    assert fit_spectra("--spots", "0") == 0
    assert dm.SurfaceMap.read("out/map.asdf").target.rv.value == pytest.approx(40, abs=0.5)
    assert "Measured: rv is" in capsys.readouterr().out


def test_regions_get_a_map_each(folder):
    regions = ["--region", "CO", "2.30 um", "2.31 um", "--region", "H2O", "2.31 um", "2.32 um"]
    assert (
        fit_spectra(*regions, "--fix", "lon", "-60deg", "--fix", "lat", "30deg", "--fix", "radius", "25deg", "-q") == 0
    )
    maps = [dm.SurfaceMap.read(f"out/{name}.asdf") for name in ("map", "map_H2O")]
    assert [(m.meta["band"], m.brightness.min()) for m in maps] == [
        (band, pytest.approx(0.6, abs=0.1)) for band in ("CO", "H2O")
    ]


def mask_all(folder):
    with fits.open("e3.fits", "update") as hdus:
        hdus[1].data["flux"] = np.nan


def shift_template(folder):
    table = Table.read("template.ecsv")
    table["wavelength"] /= 2
    table.write("template.ecsv", overwrite=True)


def earlier_run(folder):
    (folder / "out").mkdir()
    (folder / "out" / "map.asdf").write_text("precious")


@pytest.mark.parametrize(
    ("flags", "prepare", "message"),
    [
        (["--period", "5"], None, "--period needs a number with its unit"),
        (["--vsini", "30 deg"], None, "--vsini needs"),
        (["--inclination", "200 deg"], None, "inclination must be between 0 and 180"),
        (["--spots", "auto", "--waves", "1"], None, "counts spots alone"),
        (["--free", "colour"], None, "the parameters are"),
        (["--template", "nowhere.ecsv"], None, "nowhere.ecsv: there is no such file"),
        (
            ["--times", "times.txt"],
            lambda folder: (folder / "times.txt").write_text("mjd\n60000.1\n60000.2\n"),
            "2 times for 10 files",
        ),
        ([], shift_template, "template does not cover the data"),
        ([], mask_all, "e3.fits: all pixels are masked"),
        (
            [],
            lambda folder: (folder / "e4.fits").write_bytes((folder / "e4.fits").read_bytes()[:9000]),
            "e4.fits is damaged",
        ),
        ([], earlier_run, "map.asdf exists already"),
    ],
)
def test_mistake_gets_one_line_and_changes_no_file(flags, prepare, message, folder, capsys):
    if prepare:
        prepare(folder)
    before = sorted(folder.rglob("*"))
    assert fit_spectra(*flags) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert sorted(folder.rglob("*")) == before


def test_inspect_describes_every_sample(real_data, capsys):
    assert main(["inspect", str(real_data / "formats" / "*"), str(real_data / "lo_peg" / "*16aug*")]) == 0
    printed = capsys.readouterr().out
    assert all(kind in printed for kind in ("IGRINS", "CRIRES+", "PDCSAP_FLUX", "line mask", "absorption", "masked"))


def test_map_takes_the_data_flags_of_fit_and_scans(folder):
    flags = ["--pixels", "500", "--scan", "period", "4 h", "6 h", "3", "--out", "out"]
    assert main(["map", "--spectra", "e*.fits", "--template", "template.ecsv", *BODY, *flags]) == 0
    summary = Table.read("out/summary.ecsv")
    assert summary["period"][np.argmax(summary["log_evidence"])] == 5
    surface = dm.SurfaceMap.read("out/map.asdf")
    assert surface.log_bayes_factor > 5
    assert surface.significance.min() < -2


def test_map_of_spots_takes_temperatures_and_a_tabulated_line(folder, capsys):
    velocity = np.linspace(-3, 3, 25)
    np.savetxt("line.txt", np.column_stack([velocity, 1 - 0.5 * np.exp(-(velocity**2))]))
    data = ["map", "--spectra", "e*.fits", "--template", "template.ecsv", *BODY, "--rv", "0 km/s", "--out", "out"]
    flags = ["--pixels", "500", "--temperatures", "1500 K", "1340 K", "--wavelength", "2.3 um", "--seed", "1"]
    assert main([*data, *flags]) != 0
    assert "need --method spots" in capsys.readouterr().err
    assert main([*data, *flags, "--method", "spots", "--local-line", "line.txt"]) == 0
    (row,) = Table.read("out/summary.ecsv")
    assert row["spotted_share_low"] < (1 - np.cos(np.radians(25))) / 2 + 0.005 < row["spotted_share_high"]
    assert dm.SurfaceMap.read("out/map.asdf").temperature.min() < 1360 * u.K
    assert "line.txt" in (folder / "out" / "settings.toml").read_text()


def test_map_frees_a_parameter_within_bounds(folder):
    flags = ["--pixels", "500", "--rv", "0 km/s", "--bounds", "period", "4 h", "6 h", "--out", "out"]
    assert main(["map", "--spectra", "e*.fits", "--template", "template.ecsv", *BODY, *flags]) == 0
    (row,) = Table.read("out/summary.ecsv")
    assert abs(row["period"] - 5) < 3 * row["period_error"] < 1


def test_settings_repeat_a_run_from_another_directory_and_a_flag_overrides_them(folder, monkeypatch, capsys):
    assert fit_spectra("--quiet", "--mask", "2.305 um", "2.306 um") == 0
    assert capsys.readouterr() == ("", "")
    monkeypatch.chdir(folder / "out")
    assert main(["fit", "--settings", "settings.toml", "--out", "again", "--name", "Other", "--verbose"]) == 0
    first, second = (dm.SurfaceMap.read(path) for path in ("map.asdf", "again/map.asdf"))
    assert np.array_equal(first.brightness, second.brightness)
    assert (first.meta["object"], second.meta["object"]) == ("$x^$ <b>", "Other")
    assert re.search(r"\[\d\d:\d\d:\d\d\] sampling 5 parameters", capsys.readouterr().out)


def test_check_stores_its_verdict_and_plot_and_report_need_only_the_map(folder, capsys):
    flags = ["--nlive", "30", "--trials", "2", "--injections", "1", "--jobs", "1", "--seed", "1", "--out", "out"]
    flags += ["--fix", "radius", "25deg", "--other-templates", "template.ecsv"]
    assert main(["check", "--spectra", "e[0-7].fits", "--template", "template.ecsv", *BODY, *flags]) == 0
    assert "too few null trials" in " ".join(capsys.readouterr().out.split())
    assert "systematic" in Table.read("out/summary.ecsv").colnames
    assert not (folder / "out" / "checkpoint").exists()
    (folder / "sent").mkdir()
    (folder / "out" / "map.asdf").rename("sent/map.asdf")
    assert main(["plot", "sent/map.asdf", "--format", "pdf"]) == main(["report", "sent/map.asdf"]) == 0
    assert {path.stem for path in folder.glob("sent/figures/*.pdf")} | {"spectra"} == {
        path.stem for path in folder.glob("out/*.png")
    }
    assert "too few null trials" in (folder / "sent" / "report.html").read_text()
    assert main(["report", "sent/map.asdf"]) == 2


def test_measure_prints_a_command_that_finds_the_spot_and_detect_agrees(folder, capsys):
    files = ["--spectra", *sorted(path.name for path in folder.glob("e*.fits")), "--template", "template.ecsv"]
    assert main(["measure", *files, "--inclination", "65 deg", "--out", "rotation"]) == 0
    assert Table.read("rotation/rotation.ecsv")["vsini"][0] == pytest.approx(30, abs=1)
    words = shlex.split(capsys.readouterr().out.splitlines()[-1])
    assert words[:4] == ["dopplermap", "fit", "--spectra", "e*.fits"]
    assert main([*words[1:], "--nlive", "60", "--seed", "1"]) == main(["detect", *files, "--out", "found"]) == 0
    summary = Table.read("spot/summary.ecsv")[:2]
    assert np.all(np.abs(summary["median"] - [-60, 30]) < 3 * summary["plus"])
    assert Table.read("found/detection.ecsv")["verdict"][0] == "detected"


def test_fit_measures_what_is_left_out_carries_its_error_and_leads_with_the_verdict(folder):
    files = ["--spectra", "e*.fits", "--template", "template.ecsv"]
    assert main(["fit", *files, "--inclination", "65 deg", "--nlive", "60", "--seed", "1", "--out", "out"]) == 0
    samples = dm.SurfaceMap.read("out/map.asdf").samples
    for name, truth in {"lon_0": -60, "lat_0": 30, "vsini": 30, "period": 5, "rv": 0}.items():
        assert abs(samples[name].value.mean() - truth) < 3.5 * samples[name].value.std()
    report = (folder / "out" / "report.html").read_text()
    assert "<ul><li>A rotating surface is detected" in report
    assert all(words in report for words in ("Measured from these data: vsini", "Cleaning of the spectra"))


def test_auto_spots_and_the_plain_fit(folder):
    plain = ["--no-texture", "--no-correlated-noise", "--no-clean", "--rv", "0 km/s"]
    assert fit_spectra("--spots", "auto", *plain) == 0
    table, meta = Table.read("out/models.ecsv"), dm.SurfaceMap.read("out/map.asdf").meta
    assert table["model"][table["probability"].argmax()] == "1 spot"
    assert ("texture" in meta, meta["data"][0]["cleaning"]) == (False, ["off"])


def test_field_and_maps_by_wavelength_from_files(folder, real_data, capsys):
    star = ["--profiles", str(real_data / "dipole/*.prof"), "--times", str(real_data / "dipole/epochs.csv")]
    star += ["--inclination", "60 deg", "--period", "2 d", "--vsini", "30 km/s", "--rv", "0 km/s", "--lmax", "4"]
    assert main(["field", *star, "--out", "field"]) == 2
    assert "--wavelength, --lande" in capsys.readouterr().err
    assert main(["field", *star, "--wavelength", "650 nm", "--lande", "1.195", "--out", "field"]) == 0
    assert len(Table.read("field/longitudinal.ecsv")) == 16
    curve = dm.simulate.light_curve(target(spot(70, 20, 25, 0.4), bands=["J", "H"]), hours(30, 10), snr=900, seed=0)
    Table({"time": curve.time, "flux": curve.flux, "error": curve.uncertainty, "band": curve.band}).write("c.ecsv")
    assert main(["map", "--by-wavelength", "--light-curve", "c.ecsv", *BODY, "--out", "cube"]) == 0
    assert list(Table.read("cube/regions.ecsv")["band"]) == ["J", "H"]
    assert main(["info", "field/map.asdf"]) == main(["plot", "cube/map.asdf"]) == 0
    assert (folder / "cube" / "figures" / "regions.png").exists()


def test_plan_prints_and_writes_its_forecast(folder, capsys):
    flags = ["--instrument", "crires+", "--magnitude", "10", "--cadence", "30 min", "--duration", "5 h", "--out", "out"]
    assert main(["plan", "--template", "template.ecsv", *BODY, *flags, "--simulations", "0"]) == 0
    assert (folder / "out" / "plan.png").exists()
    assert "Smallest detectable radius" in capsys.readouterr().out
    assert np.all(np.diff(Table.read("out/detectable.ecsv")["radius"]) < 0)
