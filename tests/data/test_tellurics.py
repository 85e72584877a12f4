from dataclasses import replace

import numpy as np
import pytest
from common import KMS
from numpy.testing import assert_allclose

import dopplermap as dm
from dopplermap.data.order import Order
from dopplermap.validation import sky, weather


class Observation:
    """Two orders through the air, and the same light without air, noise or drift."""

    def __init__(self, vsini=26, deepest=0.7, focus=0.03, motion=None, spots=()):
        rng = np.random.default_rng(0)
        truth = dm.RotatingTarget(list(spots), **weather.BODY | {"vsini": vsini * KMS})
        self.sharp = sky.sharp_spectra(truth, weather.template()[:2], weather.ONE_ROTATION)
        self.opacities = sky.transmissions(self.sharp, deepest, rng)
        self.night = sky.Night.draw(14, rng, focus)
        if motion:
            self.night = replace(self.night, velocity=np.linspace(-motion, motion, 14))
        self.series = sky.observe_through(self.sharp, self.opacities, self.night, 80, rng)
        self.clear = sky.observe_through(self.sharp, self.opacities, sky.calm(self.night), 1e9, rng)

    def errors(self, series):
        """The rms error that all epochs share, and that of their changes in units of the noise."""
        misses = []
        for orders, rights in zip(series.orders, self.clear.orders[: len(series)], strict=True):
            pairs = list(zip(orders, rights, strict=True))
            miss = np.concatenate([o.flux - np.interp(o.wavelength, r.wavelength, r.flux) for o, r in pairs])
            misses.append([miss, np.concatenate([o.sigma for o in orders])])
        miss, sigma = np.swapaxes(misses, 0, 1)
        return miss.mean(axis=0).std(), np.std((miss - miss.mean(axis=0)) / sigma)


@pytest.fixture(scope="module")
def night():
    return Observation(focus=0.12, spots=[weather.cap(-60, 30, 30, 0.5)])


@pytest.fixture(scope="module")
def removed(night):
    return night.series.remove_tellurics()


def test_lines_are_divided_out_with_no_model_airmass_or_vsini(night, removed):
    before, after = night.errors(night.series), night.errors(removed)
    assert before[1] > 1.15
    assert after[0] < 0.25 * before[0]
    assert after[1] == pytest.approx(0.97, abs=0.05)
    assert "telluric lines up to" in removed.meta["steps"][-1]
    with pytest.raises(dm.DopplermapError, match="removed already"):
        removed.remove_tellurics()


def test_lines_give_each_epochs_drift_and_resolution(night, removed):
    miss = (removed.meta["drift"] - night.night.drift) / removed.meta["drift_error"]
    assert 0.3 < miss.std() < 1.5
    assert np.median(removed.meta["drift_error"]) < 0.06
    assert_allclose(removed.meta["resolution_change"], night.night.focus - 1, atol=0.5 * np.ptp(night.night.focus))
    assert np.corrcoef(removed.meta["resolution_change"], night.night.focus)[0, 1] > 0.9
    assert len(removed[2:5].meta["drift"]) == 3


def test_measured_drift_replaces_the_free_shift_only_once_the_earths_motion_is_out(removed):
    def shift_information(series, **options):
        profiles = dm.LSD(weather.template(), weather.GRID, **options)(series)
        slope = np.gradient(profiles.values.value.mean(axis=0))
        matrix = profiles.normal_equations.project(["level", "slope", "depth", "shift"])[0][0]
        return slope @ matrix @ slope / (slope @ profiles.normal_equations.matrix[0] @ slope)

    assert shift_information(removed.to_barycentric()) > 0.3
    assert shift_information(removed) < 0.05
    assert shift_information(removed.to_barycentric(), clean=["outliers"]) < 0.05


def test_wrong_and_shifted_transmission_is_scaled_to_a_single_spectrum(night):
    pairs = zip(night.sharp.orders[0], night.opacities, strict=True)
    model = [Order.clean(o.wavelength * (1 + 2 / 3e5), np.exp(-0.5 * dry - 0.3 * wet)) for o, (dry, wet) in pairs]
    one = night.series[:1]
    assert night.errors(one.remove_tellurics(model, vsini=26 * KMS))[0] < 0.4 * night.errors(one)[0]
    with pytest.raises(dm.DopplermapError, match="does not cover"):
        one.remove_tellurics([replace(order, wavelength=order.wavelength / 2) for order in model])


def test_narrow_lined_star_needs_the_airmass():
    slow = Observation(vsini=4)
    with pytest.raises(dm.DopplermapError, match="give the airmass"):
        slow.series.remove_tellurics(vsini=4 * KMS)
    with pytest.raises(dm.DopplermapError, match="for each of the 14"):
        slow.series.remove_tellurics(airmass=[1, 2])
    assert slow.errors(slow.series.remove_tellurics(airmass=slow.night.airmass, vsini=4 * KMS))[1] < 1.1


def test_lines_are_divided_out_while_the_earths_motion_carries_the_star_across_them():
    weeks = Observation(motion=15)
    static, changing = weeks.errors(weeks.series.remove_tellurics(vsini=26 * KMS))
    assert static < 0.3 * weeks.errors(weeks.series)[0]
    assert changing < 1.1


@pytest.mark.parametrize(("vsini", "motion"), [(3, None), (3, 10), (26, None)])
def test_targets_own_lines_are_not_taken_for_the_airs(vsini, motion):
    clear = Observation(vsini, deepest=0, focus=0.1, motion=motion, spots=[weather.cap(0, 30, 30, 0.5)])
    with pytest.raises(dm.DopplermapError, match="No telluric lines"):
        clear.series.remove_tellurics(airmass=clear.night.airmass)
