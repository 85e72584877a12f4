"""Long series are computed at evenly spaced phases. Each such model is held against the one at its own times."""

import astropy.units as u
import numpy as np
import pytest
from common import KMS, spot, target

import dopplermap as dm
from dopplermap.observations import line_response
from dopplermap.observations.base import Context
from dopplermap.observations.datasets import observations_of
from dopplermap.observations.options import Options

SURFACES = [spot(170, 20, 25, 0.5), spot(-30, 40, 3, 0.9)]


def scenes_of(observation, body, periods):
    numbers = np.tile(body.parameters, (len(periods), 1))
    numbers[:, body.param_names.index("period")] = periods
    return observation.packing.scenes(numbers)


@pytest.fixture(scope="module")
def profiles():
    rng = np.random.default_rng(0)
    days = rng.uniform(-40, 60, 130) * u.day
    made = dm.simulate.profiles(target(SURFACES[0]), days, np.linspace(-42, 42, 21) * KMS, snr=100, seed=0)
    errors = made.uncertainty * rng.uniform(1, 2, made.uncertainty.shape)
    return dm.LineProfiles(days, made.velocity, made.values, errors, exposure=rng.uniform(5, 25, 130) * u.min)


@pytest.mark.parametrize("surface", SURFACES, ids=["large", "small"])
def test_profiles_by_phase_are_those_at_the_epochs(monkeypatch, profiles, surface):
    body = target(surface)
    (observation,) = observations_of([profiles], Context(body, Options(mode="marginalised")))
    scenes = scenes_of(observation, body, [5.0, 5.3])
    assert observation.response.goes_by_phase(scenes)
    by_phase = observation.misfits(scenes, {})
    monkeypatch.setattr(line_response, "_LEAST_SAVING", np.inf)
    direct = observation.misfits(scenes, {})
    signal = direct - observation.misfits(scenes.featureless(), {})
    assert np.all(np.sum((by_phase - direct) ** 2, axis=1) < 1e-4 * np.sum(signal**2, axis=1))


@pytest.mark.parametrize(
    "body",
    [
        target(spot(lifetime=3 * u.day)),
        target(spot(), shear=0.1 * u.rad / u.day),
        target(dm.Wave(drift=5 * u.deg / u.day)),
        target(spot(), companion=dm.Companion(period=3 * u.day, conjunction=0 * u.day, semi_amplitude=1 * KMS)),
    ],
    ids=["evolving", "sheared", "drifting", "in orbit"],
)
def test_a_surface_that_does_not_repeat_is_computed_at_its_own_times(body):
    assert not body.body.packing(None).scenes(body.parameters).only_turn


@pytest.mark.parametrize("surface", SURFACES, ids=["large", "small"])
def test_a_light_curve_from_its_table_is_that_at_its_own_times(surface):
    rng = np.random.default_rng(0)
    days = np.sort(rng.uniform(-300, 900, 5000)) * u.day
    exposure = rng.uniform(0, 20, days.size) * u.min
    curve = dm.LightCurve(days, np.ones(days.size), 0.01, exposure=exposure, meta={"compress": False})
    body = target(surface)
    (observation,) = observations_of([curve], Context(body, Options()))
    scenes = scenes_of(observation, body, [5.0, 7.3])
    for index, model in enumerate(observation._table.light_curves(scenes)):
        exact = scenes[index].light_curve(observation.days, observation.exposure)
        assert np.mean((model - exact) ** 2) < 1e-5 * exact.var()
