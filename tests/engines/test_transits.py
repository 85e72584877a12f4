"""Orbits, transits, shadows and flattened bodies, against batman and against sums over points of the sky."""

import astropy.units as u
import numpy as np
import pytest
from common import KMS, hours, spot, target
from numpy.testing import assert_allclose

import dopplermap as dm
from dopplermap.engines.velocity_bins import FWHM, VelocityBins, broaden
from dopplermap.geometry.sphere import Pixels

ORBIT = {"period": 3 * u.day, "conjunction": 0.01 * u.day, "distance": 8.0}
VELOCITY = np.linspace(-45, 45, 46)


def sunflower(count):
    """Points that cover a unit disk evenly."""
    index = np.arange(count) + 0.5
    return np.sqrt(index / count) * np.array([np.cos(index * 2.399963229728653), np.sin(index * 2.399963229728653)])


def shine(model, x, y, day):
    """Intensity, and velocity, at points of the sky, by tracing each to an ellipsoid in the body's own axes."""
    tilt = np.radians(model.inclination.value)
    polar = 1 - (model.oblateness.value if "oblateness" in model.param_names else 0)
    sight = np.array([np.sin(tilt), 0, np.cos(tilt)])
    start = np.outer(x, [0, 1, 0]) + np.outer(y, [-np.cos(tilt), 0, np.sin(tilt)])
    metric = np.array([1, 1, polar**-2])
    a, b, c = sight**2 @ metric, start @ (metric * sight), start**2 @ metric - 1
    hits = b * b > a * c
    point = start[hits] + np.outer((np.sqrt((b * b - a * c)[hits]) - b[hits]) / a, sight)
    normal = point * metric
    mu = normal @ sight / np.linalg.norm(normal, axis=1)
    pull = -point / np.linalg.norm(point, axis=1, keepdims=True) ** 3 + (2 / polar - 2) * point * [1, 1, 0]
    darkening = model.gravity_darkening.value if polar < 1 else 0
    light = (1 - model.limb_darkening.value * (1 - mu)) * np.linalg.norm(pull, axis=1) ** darkening
    lat = np.arcsin(point[:, 2] / polar)
    rate = 2 * np.pi / model.period.quantity.to_value(u.day)
    lon = np.arctan2(point[:, 1], point[:, 0]) - rate * day
    dark = sum(feature(lon * u.rad, lat * u.rad) for feature in model.features)
    return light, light * (1 - dark), model.vsini.value * x[hits]


def profile_of(flux, velocity):
    counts, edges = np.histogram(velocity, np.arange(-40, 40, 0.02), weights=flux)
    sigma = 6 / FWHM
    return np.exp(-0.5 * ((VELOCITY[:, None] - edges[1:] + 0.01) / sigma) ** 2) @ counts / sigma / np.sqrt(2 * np.pi)


@pytest.mark.parametrize(
    ("radius", "inclination", "eccentricity", "periastron", "limb"),
    [
        (0.1, 90, 0, 90, [0.6]),
        (0.16, 83.2, 0, 90, [0.4, 0.25]),
        (0.12, 87, 0.4, 20, [0.4, 0.25]),
        (0.05, 88, 0.7, 250, [0.5, 0.1, 0.1, -0.1]),
        (1.3, 86, 0.2, 140, [0.4, 0.25]),
    ],
)
def test_transits_agree_with_batman(radius, inclination, eccentricity, periastron, limb):
    batman = pytest.importorskip("batman")
    theirs = batman.TransitParams()
    theirs.t0, theirs.per, theirs.rp, theirs.a, theirs.inc = 0.01, 3.0, radius, 8.0, inclination
    theirs.ecc, theirs.w, theirs.u = eccentricity, periastron, limb
    theirs.limb_dark = {1: "linear", 2: "quadratic", 4: "nonlinear"}[len(limb)]
    shape = {"eccentricity": eccentricity, "periastron": periastron * u.deg, "inclination": inclination * u.deg}
    model = target(limb_darkening=limb, companion=dm.Companion(**ORBIT, radius=radius, obliquity=40 * u.deg, **shape))
    days = np.append(np.linspace(-0.2, 0.2, 301), np.linspace(0.3, 2.8, 50))
    expected = batman.TransitModel(theirs, days, max_err=0.1).light_curve(theirs)
    assert expected.min() < 0.998
    assert_allclose(model.light_curve(days * u.day), expected, atol=1e-6, rtol=0)
    exposed = batman.TransitModel(
        theirs, days, max_err=0.1, supersample_factor=401, exp_time=0.02 * 400 / 401
    ).light_curve(theirs)
    assert_allclose(
        model.light_curve(days * u.day, 0.02 * u.day), exposed, atol=1e-4 * (1 - exposed.min()) + 5e-6, rtol=0
    )


def test_velocity_is_that_of_two_bodies_under_newtons_law():
    from scipy.integrate import solve_ivp

    eccentricity, periastron = 0.6, np.radians(35)
    # Unit semi-major axis and mean motion. The second axis points away from us, so the target is on it at conjunction.
    anomaly = np.pi / 2 - periastron
    latus = 1 - eccentricity**2
    start = [0, latus / (1 + eccentricity * np.cos(anomaly))]
    start += [-(1 + eccentricity * np.cos(anomaly)) / latus**0.5, eccentricity * np.sin(anomaly) / latus**0.5]
    phases = np.linspace(0, 7, 30)
    path = solve_ivp(
        lambda _, s: [*s[2:], *(-s[:2] / np.hypot(*s[:2]) ** 3)], (0, 7), start, t_eval=phases, rtol=1e-10, atol=1e-12
    )
    star = dm.Companion(2 * np.pi * u.h, 1 * u.h, semi_amplitude=20 * KMS, eccentricity=0.6, periastron=35 * u.deg)
    assert_allclose(star((1 + phases) * u.h).value, 20 * latus**0.5 * path.y[3], atol=1e-5)


SURFACES = {
    "circles": [spot(10, -5, 8, 0.6), spot(-55, -25, 30, 0.3)],
    "gaussian and band": [spot(5, -10, 5, 0.5, dm.GaussianSpot), dm.Band(-5 * u.deg, 12 * u.deg, 0.3)],
    "ellipse": [dm.EllipticalSpot(10 * u.deg, -5 * u.deg, 15 * u.deg, 0.6, axis_ratio=0.4, angle=30 * u.deg)],
    "wave": [dm.Wave(lat=-10 * u.deg, width=25 * u.deg, contrast=0.4, wavenumber=3)],
}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in SURFACES),
        ("circles", {"oblateness": 0.2, "gravity_darkening": 0.8}),
        ("circles", {"engine": "grid"}),
    ],
)
def test_shadow_and_crossed_features_agree_with_brute_force(name, options):
    planet = dm.Companion(**ORBIT, radius=0.15, inclination=86.5 * u.deg, obliquity=25 * u.deg)
    body = {"period": 4 * u.day} | options
    alone, crossed = (target(SURFACES[name], companion=each, **body) for each in (None, planet))
    days = 0.01 + np.array([-0.052, -0.03, 0.0, 0.012, 0.056])
    total = shine(alone, *sunflower(400_000), 0)[0].sum() / 400_000
    fluxes, profiles = [], []
    for day in days:
        phase = 2 * np.pi * (day - 0.01) / 3
        centre = 8 * (np.sin(phase) - 1j * np.cos(phase) * np.cos(np.radians(86.5))) * np.exp(1j * np.radians(25))
        x, y = 0.15 * sunflower(60_000)
        _, light, velocity = shine(alone, x + centre.real, y + centre.imag, day)
        light *= 0.15**2 / 60_000 / total
        fluxes.append(light.sum())
        profiles.append(profile_of(light, velocity))
    time = days * u.day
    assert_allclose(alone.light_curve(time) - crossed.light_curve(time), fluxes, atol=1e-3 * max(fluxes), rtol=0)
    shadow = (alone(time[:, None], VELOCITY * KMS) - crossed(time[:, None], VELOCITY * KMS)).value
    assert_allclose(shadow, profiles, atol=1e-3 * np.max(profiles), rtol=0)


def test_aligned_planet_covers_the_approaching_side_first():
    model = target(companion=dm.Companion(**ORBIT, radius=0.1))
    early, late = model([[-0.02], [0.04]] * u.day, VELOCITY * KMS).value @ VELOCITY
    assert early > 0 > late


@pytest.mark.parametrize("engine", ["exact", "grid"])
def test_flattened_body_agrees_with_brute_force(engine):
    model = target(
        [spot(30, 40, 25, 0.7)], oblateness=0.25, gravity_darkening=1.0, inclination=50 * u.deg, engine=engine
    )
    blank = target(oblateness=0.25, gravity_darkening=1.0, inclination=50 * u.deg)
    time = hours(4)
    tolerance = 1e-3 if engine == "exact" else 5e-3
    sums = [shine(model, *sunflower(400_000), day) for day in time.to_value(u.day)]
    dips = np.array([1 - light.sum() / whole.sum() for whole, light, _ in sums])
    assert_allclose(1 - model.light_curve(time), dips, atol=tolerance * dips.max(), rtol=0)
    disk = profile_of(sums[0][0] / sums[0][0].sum(), sums[0][2])
    assert_allclose(blank(time[0], VELOCITY * KMS).value, disk, atol=3e-4 * disk.max(), rtol=0)
    bumps = np.array([profile_of((whole - light) / whole.sum(), velocity) for whole, light, velocity in sums])
    ours = (blank(time[0], VELOCITY * KMS) - model(time[:, None], VELOCITY * KMS)).value
    assert_allclose(ours, bumps, atol=tolerance * bumps.max(), rtol=0)


def test_view_sees_the_same_flattened_transit():
    planet = dm.Companion(**ORBIT, radius=0.2, inclination=87 * u.deg, obliquity=60 * u.deg)
    model = target(companion=planet, oblateness=0.2, gravity_darkening=1.0)
    days = np.linspace(-0.06, 0.08, 9)
    pixels = Pixels.fibonacci(20_000)
    view = model.body.scenes(model.parameters).geometry.view(*pixels, days[:, None], np.sqrt(pixels.area))
    assert_allclose(pixels.area * view.flux.sum(axis=1), model.light_curve(days * u.day), atol=2e-4)


def test_light_dilutes_the_curve_and_goes_behind_the_target():
    lone = target(spot(0, 20, 30, 0.5))
    pair = target(spot(0, 20, 30, 0.5), companion=dm.Companion(**ORBIT, radius=0.3, light=0.25))
    time = [0.7, 0.8, 1.51, 1.51 + 3 * np.arcsin(1 / 8) / (2 * np.pi)] * u.day
    x, y = 0.3 * sunflower(100_000)
    seen = np.array([1, 1, 0, np.mean(np.hypot(x + 1, y) > 1)])
    assert_allclose(pair.light_curve(time), (lone.light_curve(time) + 0.25 * seen) / 1.25, atol=2e-5)


def test_bins_follow_the_orbit_through_long_exposures():
    star = dm.Companion(5 * u.h, 0.3 * u.h, semi_amplitude=40 * KMS, eccentricity=0.2)
    lone, model = (target(spot(20, 30, 25, 0.6), companion=each) for each in (None, star))
    days = hours(6).to_value(u.day)
    offsets, weights = np.polynomial.legendre.leggauss(12)
    instants = days[:, None] + 0.005 * offsets
    frame = star(days * u.day).value - 3.3
    moving = VELOCITY + frame[:, None, None] - star(instants * u.day).value[..., None]
    expected = np.einsum("k,ekv->ev", weights / 2, lone(instants[..., None] * u.day, moving * KMS).value)
    exposed = model(days[:, None] * u.day, (VELOCITY + frame[:, None]) * KMS, exposure=0.01 * u.day).value
    assert_allclose(exposed, expected, atol=2e-4 * expected.max())
    bins = VelocityBins.covering(-60, 60, 6 / FWHM / 1.5, 0.5)
    (changes,), (disk,) = model.body.scenes(model.parameters).binned_flux(bins, instants, weights / 2, frame=frame)
    epoch = np.repeat(np.arange(6), VELOCITY.size)
    binned = broaden(bins, changes + disk, epoch, np.tile(VELOCITY, 6), 6 / FWHM).reshape(6, -1)
    assert_allclose(binned, expected, atol=2e-4 * expected.max())
