import os
import shutil

import astropy.units as u
import numpy as np
import pytest
from astropy.time import Time
from common import KMS, PLAIN, fit, hours, only, spot, target

import dopplermap as dm

T0 = Time(60000.0, format="mjd")
COARSE = {"pixels": 300, "resolution": 6 * u.deg, "seed": 1}
NAME = "</title></script><img src=x onerror=document.title=1><b>$x^$ & co"
DARKEST = """() => {
  const globe = document.getElementById("globe"), size = globe.width;
  const data = globe.getContext("2d").getImageData(0, 0, size, size).data, dark = [];
  for (let k = 0; k < size * size; k++)
    if (data[4 * k + 3] > 250 && data[4 * k] < 60) dark.push([2 * (k % size) / size - 1, 1 - 2 * k / size / size]);
  return dark;
}"""


@pytest.fixture
def page():
    sync_api = pytest.importorskip("playwright.sync_api")
    names = (os.environ.get("DOPPLERMAP_BROWSER", "chromium"), "chromium-browser", "google-chrome")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        stop = pytest.fail if os.environ.get("DOPPLERMAP_REQUIRE_DATA") else pytest.skip
        stop("there is no Chromium or Chrome on PATH; set DOPPLERMAP_BROWSER")
    with sync_api.sync_playwright() as playwright, playwright.chromium.launch(executable_path=program) as browser:
        yield browser.new_context(offline=True).new_page()


def test_report_works_offline_turns_the_globe_and_keeps_a_name_as_text(result, page, tmp_path):
    surface, path, troubles = result.surface_map(), tmp_path / "report.html", []
    surface.meta |= {"object": NAME, "warnings": [NAME]}
    dm.plotting.write_report(surface, path)
    page.on("request", lambda request: request.url in (path.as_uri(),) or troubles.append(request.url[:80]))
    page.on("pageerror", lambda error: troubles.append(error))
    page.on("console", lambda message: troubles.append(message.text) if message.type == "error" else None)
    page.goto(path.as_uri())

    assert page.inner_text("h1") == page.inner_text("#warnings li") == NAME
    assert page.title().startswith(NAME)
    assert page.locator("h2").all_inner_texts()[0] == "Findings"
    assert page.evaluate("[...document.images].map((image) => image.naturalWidth > 100)") == [True] * 5
    lon, lat, tilt = np.radians([result.model.lon_0.value, result.model.lat_0.value, 65])
    assert float(page.input_value("#phase")) == pytest.approx(-lon / (2 * np.pi), abs=0.02)
    for phase in (0.1, 0.25):
        page.fill("#phase", str(phase))
        turned = lon + 2 * np.pi * phase
        centre = np.cos(lat) * np.sin(turned), np.sin(lat) * np.sin(tilt) - np.cos(lat) * np.cos(turned) * np.cos(tilt)
        assert np.mean(page.evaluate(DARKEST), axis=0) == pytest.approx(centre, abs=0.08)
    assert troubles == []


def test_notebook_views_keep_a_name_as_text(result):
    surface = result.surface_map()
    surface.meta["object"] = NAME
    assert "&lt;img" in surface._repr_html_()
    assert "<img" not in surface._repr_html_()
    assert "<td>lon_0</td>" in result._repr_html_()


def field(request):
    loaded = dm.datasets.load("lo_peg", request.getfixturevalue("real_data") / "lo_peg")
    with pytest.warns(dm.DopplermapWarning, match="mostly the prior"), pytest.warns(match="shows spots"):
        return dm.invert_field(loaded.target, loaded.profiles, seed=1)


def two_bands(_):
    truth = target(spot(), bands=["J", "K"])
    curves = [dm.simulate.light_curve(truth, hours(20), snr=500, band=band, seed=1) for band in "JK"]
    return fit(only(truth.copy(), "contrast_0_J", "contrast_0_K"), *curves, nlive=20)


def lines_of(truth, times):
    return dm.simulate.profiles(truth, times, np.arange(-54, 55, 3) * KMS, snr=150, seed=1)


def combined(_):
    data = lines_of(target(spot(-60, 30, 25, 0.4), t0=T0), T0 + hours(12))
    return dm.combine_maps(*(dm.invert(target(t0=T0), half, **COARSE) for half in (data[::2], data[1::2])))


def two_states(_):
    data = lines_of(target(spot(-60, 30, 25, 0.4)), hours(6))
    return dm.invert(target(), data, method="spots", temperatures=[1500, 1340] * u.K, wavelength=2.3 * u.um, **COARSE)


def blend(_):
    pair = [only(target(spot(lon, 20, 20, 0.3), period=period * u.h), "lon_0") for lon, period in ((-70, 5), (100, 7))]
    model = dm.Blend(*pair, share=0.6)
    time = hours(80, 35)
    curve = dm.LightCurve(time, np.random.default_rng(1).normal(model.light_curve(time), 1e-3), 1e-3)
    return fit(model, curve, nlive=20)


def companion(_):
    truth = target(spot(-60, 30, 25, 0.4), companion=dm.Companion(9 * u.h, 1 * u.h, semi_amplitude=10 * KMS))
    return fit(only(truth.copy(), "lon_0"), lines_of(truth, hours(8)), nlive=20, **PLAIN)


# How each kind of result is made, whether its report has a globe, and words that its findings must hold.
KINDS = {
    "spots": (lambda request: request.getfixturevalue("result"), True, "favour this map"),
    "field": (field, True, "favour this field"),
    "wavelengths": (lambda request: request.getfixturevalue("cube"), False, "The wavelengths share"),
    "light curves": (two_bands, False, "times as much as in J"),
    "combined": (combined, True, "joins several maps"),
    "two states": (two_states, True, "Spots cover"),
    "blend": (lambda request: blend(request).split()[1], False, "shares its light curve"),
    "companion": (companion, True, "allows for a companion"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_report_fits_a_laptop_and_a_phone(kind, request, page, tmp_path):
    make, has_globe, words = KINDS[kind]
    dm.plotting.write_report(make(request), tmp_path / "report.html")
    page.on("pageerror", lambda error: pytest.fail(str(error)))
    for width in (1366, 375):
        page.set_viewport_size({"width": width, "height": 800})
        page.goto((tmp_path / "report.html").as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        sizes = page.evaluate("[...document.images].map((image) => image.naturalWidth && image.clientWidth)")
        assert len(sizes) >= 2
        assert 300 < min(sizes) <= max(sizes) < width
        assert page.is_visible("#globe") == has_globe
    assert words in page.inner_text("#findings")
