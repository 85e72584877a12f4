"""Targets that are not alone, through every kind of inference."""

import io
import re

import asdf
import astropy.units as u
import numpy as np
import pytest
from common import KMS, PLAIN, assert_recovers, fit, hours, only, spot, target
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import dopplermap as dm
from dopplermap import simulate
from dopplermap.exceptions import recording
from dopplermap.geometry.sphere import Pixels, harmonics
from dopplermap.inference.company import with_measured_orbit
from dopplermap.inference.judgement import Judgement
from dopplermap.models.pixels import PixelSurface
from dopplermap.observations import line_checks
from dopplermap.observations.base import Context, Finding
from dopplermap.observations.company_checks import deepest_dip, warn_of_motion
from dopplermap.observations.datasets import observations_of
from dopplermap.observations.options import Options

SPOT = {"lon_0": 40, "lat_0": 30, "radius_0": 22, "contrast_0": 0.5}
VELOCITY = np.arange(-130, 131, 2.5) * KMS
PLANET = {"period": 1.3 * u.day, "conjunction": 0.4 * u.day, "radius": 0.12, "distance": 6}


def star(semi_amplitude=30, **more):
    return dm.Companion(9 * u.h, 1 * u.h, semi_amplitude=semi_amplitude * KMS, **more)


def binary(surface, companion, seed=1):
    return simulate.profiles(target(surface, companion=companion), hours(14, 10), VELOCITY, snr=200, seed=seed)


def warnings_of(call, *args, **kwargs):
    with recording(muted=True) as messages:
        call(*args, **kwargs)
    return " ".join(messages)


def test_spotless_binary_is_warned_of_without_its_orbit_and_blank_with_it():
    profiles = binary(None, star(10))
    assert "--companion-period" in warnings_of(dm.detect, target(), profiles, trials=2)
    assert dm.detect(target(companion=star(10)), profiles, trials=2).log_bayes_factor < 1
    assert "beyond the companion's orbit" in warnings_of(dm.detect, target(companion=star(14)), profiles, trials=2)
    unknown = star(0, fixed={"semi_amplitude": False})
    assert dm.detect(target(companion=unknown), profiles, trials=2).log_bayes_factor < 1


def test_orbit_over_many_nights_gets_one_warning_and_each_likely_cause_once():
    profiles = simulate.profiles(target(companion=star()), np.arange(10) * 1.03 * u.day, VELOCITY, snr=200, seed=1)
    said = warnings_of(dm.invert, target(), profiles, pixels=400, resolution=10 * u.deg, seed=1)
    assert float(re.search(r"moves by (\S+) km/s from peak to peak", said)[1]) == pytest.approx(
        np.ptp(star()(profiles.time)).value, abs=1
    )
    assert "nights' lines" not in said
    judgement = Judgement([Finding("The changes are unexplained.", line_checks._CHANGE_CAUSES)])
    judgement.add_map(np.array([-1.0]), np.array([0.1]), None)
    (sentence,) = judgement.sentences()
    assert sentence.count("wrong period") == sentence.count("transit") == 1


def flaring(seed, transits=()):
    """A spotted star over 27 days, with three flares a day and with transits of 1% and 2.4 h at these days."""
    rng = np.random.default_rng(seed)
    days = np.arange(0, 27, 10 / 1440)
    flux = rng.normal(1 + 0.005 * np.sin(2 * np.pi * days / 3.1), 4e-4)
    for start in rng.uniform(0, 27, 80):
        age = (days - start) / rng.uniform(0.01, 0.05)
        flux += min(0.002 / rng.uniform(), 0.3) * np.exp(np.where(age < 0, 3 * age, -0.7 * age))
    for middle in transits:
        flux -= 0.01 * (np.abs(days - middle) < 0.05)
    return days, flux, 4e-4, 3.1


def test_flares_are_no_transits_and_hide_none():
    assert sum(deepest_dip(*flaring(seed)) is not None for seed in range(30)) <= 1
    transits = np.arange(1.3, 27, 4.7)
    for seed in range(5):
        assert np.abs(deepest_dip(*flaring(seed, transits)).day - transits).min() < 0.05


def test_thruster_firings_and_flares_of_a_k2_star_are_no_transits(real_data):
    with recording(muted=True):
        curve = dm.LightCurve.read(real_data / "formats" / "ktwo211117077-c04_llc.fits")
    level = np.median(curve.flux)
    error = np.median(curve.uncertainty / level).value
    assert deepest_dip(curve.time.jd, (curve.flux / level).value, error, 3.006) is None


def test_spot_and_orbit_are_recovered_from_a_poor_start():
    profiles = binary(spot(*SPOT.values()), star(45))
    guess = dm.Companion(9 * u.h, 3 * u.h, fixed={"semi_amplitude": False, "conjunction": False})
    result = fit(target(spot(), companion=guess), profiles, **PLAIN)
    assert_recovers(result, **SPOT, companion_semi_amplitude=45, companion_conjunction=1)
    assert result.samples["companion_semi_amplitude"].std() < 0.1 * KMS
    assert result.reduced_chi2 == pytest.approx(1, abs=0.15)


def test_given_velocities_do_what_the_orbit_does():
    profiles = binary(spot(*SPOT.values()), star())
    listed = dm.Companion(velocities=(profiles.time, star()(profiles.time)))
    by_orbit, by_list = (dm.detect(target(companion=each), profiles, trials=2) for each in (star(), listed))
    assert by_list.log_bayes_factor == pytest.approx(by_orbit.log_bayes_factor, rel=1e-3)
    fewer = dm.Companion(velocities=(profiles.time[:-1], star()(profiles.time[:-1])))
    with pytest.raises(dm.DopplermapError, match="none for profile 13"):
        dm.detect(target(companion=fewer), profiles)


def test_a_second_line_is_no_surface_and_hides_none():
    def double_lined(surface):
        profiles = binary(surface, star(light=0.4))
        other = target(vsini=14 * KMS, companion=dm.Companion(9 * u.h, 5.5 * u.h, semi_amplitude=42 * KMS))
        profiles.values = profiles.values + 0.4 / 1.4 * other(profiles.time[:, None], VELOCITY)
        return profiles

    model = target(spot(), companion=star(light=0.4))
    assert dm.detect(model, double_lined(None), trials=2).log_bayes_factor < 1
    assert_recovers(fit(model, double_lined(spot(*SPOT.values())), **PLAIN), **SPOT)


def test_the_brighter_line_is_followed_though_the_other_is_taller_and_lines_that_never_part_are_warned_of():
    def double_lined(speed):
        profiles = binary(None, star(speed, light=0.5))
        other = target(vsini=6 * KMS, companion=dm.Companion(9 * u.h, 5.5 * u.h, semi_amplitude=1.3 * speed * KMS))
        profiles.values = profiles.values + other(profiles.time[:, None], VELOCITY) / 3
        return profiles

    unknown = target(companion=star(0, light=0.5, fixed={"semi_amplitude": False, "conjunction": False}))
    assert with_measured_orbit(unknown, [double_lined(40)]).companion_semi_amplitude.value == pytest.approx(40, abs=0.5)
    assert "never leaves" in warnings_of(dm.detect, target(companion=star(3, light=0.5)), double_lined(3), trials=2)


def test_spectra_are_deconvolved_again_in_the_targets_frame():
    template = simulate.template([2.30, 2.315] * u.um, 80)
    truth = target(spot(*SPOT.values()), companion=star(40, light=0.2))
    profiles = dm.LSD(template)(simulate.spectra(truth, template, hours(10, 10), snr=150, seed=2))
    model = only(truth.copy(), "lon_0", "lat_0", "companion_semi_amplitude")
    model.companion_semi_amplitude = 30 * KMS
    assert_recovers(fit(model, profiles, **PLAIN), lon_0=40, lat_0=30, companion_semi_amplitude=40)
    profiles.meta["deconvolution"]["learned_template"] = {"vsini_kms": 30.0}
    with pytest.raises(dm.DopplermapError, match="lines are smeared"):
        dm.detect(truth, profiles)
    profiles.source = None
    with pytest.raises(dm.DopplermapError, match="no longer hold their spectra"):
        dm.detect(truth, profiles)


def test_shadow_gives_the_obliquity():
    planet = dm.Companion(**PLANET, inclination=86 * u.deg, obliquity=-50 * u.deg)
    truth = target(companion=planet, period=2 * u.day)
    profiles = simulate.profiles(
        truth, (0.4 + np.linspace(-0.06, 0.06, 16)) * u.day, snr=400, exposure=8 * u.min, seed=4
    )
    model = only(truth.copy(), "companion_obliquity")
    model.companion_obliquity = 0 * u.deg
    with recording(muted=True):  # most of the rotation is not observed
        result = fit(model, profiles, **PLAIN)
    assert_recovers(result, companion_obliquity=-50)
    assert result.samples["companion_obliquity"].std() < 2 * u.deg


def test_transit_is_warned_of_or_else_is_no_surface():
    truth = target(companion=dm.Companion(**PLANET), period=1.1 * u.day)
    curve = simulate.light_curve(truth, simulate.schedule(4 * u.day, 6 * u.min), snr=2000, exposure=6 * u.min, seed=5)
    assert "a transit would" in warnings_of(dm.detect, target(period=1.1 * u.day), curve, trials=2)
    assert dm.detect(truth, curve, trials=2).log_bayes_factor < 1
    assert (
        dm.detect(
            target(period=1.1 * u.day), curve[~truth.companion.in_transit(curve.time, 2.5 * u.h)], trials=2
        ).log_bayes_factor
        < 1
    )


@pytest.mark.parametrize("kind", ["profiles", "light_curve"])
def test_linear_response_holds_the_transit_the_light_and_the_flattening(kind):
    planet = dm.Companion(**PLANET | {"radius": 0.4}, inclination=87 * u.deg, obliquity=30 * u.deg, light=0.3)
    body = {"companion": planet, "oblateness": 0.15, "gravity_darkening": 0.7}
    coefficients = 0.01 * np.random.default_rng(1).standard_normal(15)
    lon, lat = np.arange(-179.0, 180, 2), np.arange(-89.0, 90, 2)
    pattern = harmonics(*np.radians(np.meshgrid(lon, lat)).reshape(2, -1), 3) @ coefficients
    truth = target(PixelSurface(lon, lat, 1 + pattern.reshape(lat.size, -1)), **body)
    data = getattr(simulate, kind)(truth, (0.4 + np.linspace(-0.06, 0.06, 7)) * u.day, snr=1e6, seed=1)
    model = target(**body)
    (observation,) = observations_of([data], Context(model, Options(mode="differential", nuisance=(), texture=True)))

    def centred(row):
        if kind == "light_curve":
            return row - row.mean()
        # The pattern also changes the line's fitted strength a little, which scales the shadow.
        shadow = observation.components.centred(observation.components.whitened)
        row = observation.components.centred(row)
        return row - shadow * (shadow @ row) / (shadow @ shadow)

    expected = centred(observation.residuals(observation.packing.scenes(model.parameters)).turning[0][0])
    pixels = Pixels.fibonacci(6000)
    by_harmonics = coefficients @ observation.blocks(observation.geometry, 3)[0].response
    by_pixels = (
        harmonics(*pixels, 3) @ coefficients @ observation.pixel_blocks(observation.geometry, pixels)[0].response
    )
    without = coefficients @ observation.blocks(observation.geometry.alone, 3)[0].response
    errors = [
        np.linalg.norm(centred(row) - expected) / np.linalg.norm(expected) for row in (by_harmonics, by_pixels, without)
    ]
    assert max(errors[:2]) < 0.06
    assert errors[2] > 0.2


def test_what_cannot_allow_for_a_companion_refuses_it():
    model = target(spot(), companion=star())
    with pytest.raises(dm.DopplermapError, match="lone target"):
        dm.plan(model, cadence=10 * u.min, duration=5 * u.h, snr=100)
    with pytest.raises(dm.DopplermapError, match="cannot allow for a companion"):
        dm.invert_spectra(model, simulate.light_curve(target(spot(), bands=["J", "H"]), hours(20), snr=100))


def test_blend_gives_both_periods_and_both_longitudes():
    first = target(spot(-70, 20, 20, 0.3), period=5.3 * u.h)
    second = target(spot(100, 35, 20, 0.3), period=6.9 * u.h)
    time = simulate.schedule(3 * u.day, 20 * u.min)
    flux = dm.Blend(first, second, share=0.6).light_curve(time)
    assert_allclose(flux, 0.6 * first.light_curve(time) + 0.4 * second.light_curve(time))
    curve = dm.LightCurve(time, np.random.default_rng(3).normal(flux, 1e-3), 1e-3)

    rotation = dm.measure_rotation(curve)
    assert abs(rotation.period - 5.3 * u.h) < 3 * rotation.period_error < 0.05 * u.h
    assert abs(rotation.second_period - 6.9 * u.h) < 3 * rotation.second_period_error < 0.1 * u.h
    assert "--blend-period" in warnings_of(dm.detect, first, curve, trials=2)

    blend = dm.Blend(*(only(each, "lon_0", "contrast_0", "period") for each in (first, second)), share=0.6)
    blend.first_contrast_0.bounds = blend.second_contrast_0.bounds = (0, 1)
    result = fit(blend, curve)
    assert_recovers(result, first_period=5.3, second_period=6.9, first_lon_0=-70, second_lon_0=100)
    assert result.log_bayes_factor > 100
    assert_allclose(result.model(time), result.model.light_curve(time))
    for own, lon in zip(result.split(), (-70, 100), strict=True):
        surface = own.surface_map()
        assert (
            "the other target's model"
            in own.plot("light_curve", figure=Figure(), disks=0).legends[0].texts[-1].get_text()
        )
        assert surface.lon[surface.brightness.sum(axis=0).argmin()].value == pytest.approx(lon, abs=8)

    buffer = io.BytesIO()
    asdf.AsdfFile({"result": result}).write_to(buffer)
    buffer.seek(0)
    with asdf.open(buffer, lazy_load=False) as file:
        assert_allclose(file["result"].model.light_curve(time), result.model.light_curve(time))
        assert file["result"].model.fixed == result.model.fixed
    for data, options, words in (
        (binary(None, None), {}, "light curves alone"),
        (curve, {"texture": True}, "Leave out"),
    ):
        with pytest.raises(dm.DopplermapError, match=words):
            fit(blend, data, **options)


def test_a_search_of_the_period_names_an_orbit_that_hides_it():
    star = dm.Companion(9 * u.day, 0 * u.day, semi_amplitude=15 * KMS)
    truth = target(spot(40, 30, 20, 0.5), period=2 * u.day, companion=star)
    profiles = dm.simulate.profiles(truth, np.arange(10) * 0.93 * u.day, snr=100, seed=1)
    with recording(muted=True) as warnings:
        dm.measure_rotation(profiles, shortest=1 * u.day)
    assert any("--companion-period" in warning for warning in warnings)


def test_a_blended_pair_whose_line_only_breathes_is_named():
    velocity = np.linspace(-90, 90, 91)
    speeds = 18 * np.sin(np.arange(10))[:, None]
    depths = sum(np.sqrt(np.maximum(1 - ((velocity - sign * speeds) / 30) ** 2, 0)) for sign in (1, -1))
    values = np.random.default_rng(0).normal(1 - 0.03 * depths, 5e-4)
    with recording(muted=True) as warnings:
        warn_of_motion(dm.LineProfiles(np.arange(10) * u.day, velocity * KMS, values, 5e-4, kind="absorption"), False)
    assert ["widens and narrows" in warning for warning in warnings] == [True]
