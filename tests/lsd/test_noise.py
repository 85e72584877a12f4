from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from common import KMS
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.ndimage import gaussian_filter1d

import dopplermap as dm
from dopplermap.data.pixel_noise import FilteredSegment
from dopplermap.validation import weather

TERMS = ["level", "slope", "depth", "shift"]


@pytest.fixture(scope="module")
def spotted():
    return weather.observe([weather.cap(-60, 30, 30, 0.25)], 80, 0)


def changed(series, change):
    epochs = [[change(number, order) for number, order in enumerate(orders)] for orders in series.orders]
    return dm.SpectralSeries(epochs, series.times)


def scatter(series, **options):
    """The variance of the profiles' changes over what their errors say, in the 12 best components."""
    matrix, data = dm.LSD(weather.template(), weather.GRID, **options)(series).normal_equations.project(TERMS)
    eigenvalues, eigenvectors = np.linalg.eigh(matrix.mean(axis=0))
    return np.mean((data[..., 0] @ eigenvectors[:, -12:]) ** 2 / eigenvalues[-12:]) / (1 - 1 / len(series))


def evidence(series, velocity=None, **options):
    profiles = dm.LSD(weather.template(), velocity, **options)(series)
    return dm.detect(weather.featureless(), profiles, trials=2).log_bayes_factor


@pytest.mark.parametrize("taps", [[1.0, -0.5], [1.2, -0.4, 0.1]])
def test_filter_weighs_as_the_inverse_of_its_covariance(taps):
    weight = np.random.default_rng(0).uniform(1, 2, 9)
    whiten = np.tril(toeplitz(np.pad(taps, (0, 9 - len(taps))))) * np.sqrt(weight)
    segment = FilteredSegment(np.arange(9.0), np.eye(9), np.zeros(9), weight, np.array(taps))
    assert_allclose(segment.gram(), whiten.T @ whiten, atol=1e-12)


@pytest.mark.parametrize(("width", "share"), [(0.8, 1.0), (3, 0.55)])
def test_errors_hold_when_pixels_share_their_noise(width, share):
    rng = np.random.default_rng(1)

    def noisy(_, order):
        shared = gaussian_filter1d(rng.standard_normal(order.flux.size), width)
        noise = share * shared / shared.std() + np.sqrt(1 - share**2) * rng.standard_normal(order.flux.size)
        return replace(order, flux=order.flux + noise / 80, sigma=np.full(noise.size, 1 / 80))

    series = changed(weather.observe([], 1e9, 0), noisy)
    assert scatter(series, clean=["noise"]) > 1.35
    assert scatter(series) == pytest.approx(1, abs=0.3)


def test_fault_of_one_order_gets_less_weight_and_shows_in_that_orders_evidence(spotted):
    blank, faulty = weather.observe([], 80, 1), weather.observe([weather.cap(-60, 30, 35, 0.8)], 80, 2)
    series = dm.SpectralSeries(
        [[*a[:2], b[2], a[3]] for a, b in zip(blank.orders, faulty.orders, strict=True)], blank.times
    )
    operator = dm.LSD(weather.template())
    assert [sentence[:29] for sentence in operator(series).meta["cleaning"]] == ["raised the errors of order 2,"]
    assert evidence(series) < 3
    with pytest.warns(dm.DopplermapWarning, match="rests on order 2 alone"):
        assert evidence(series, clean=False) > 10
    orders = dm.LSD(weather.template(), clean=False).by_order(series)
    logs = [dm.detect(weather.featureless(), orders[k], trials=2).log_bayes_factor for k in range(4)]
    assert logs[2] > 20 > 2 > max(logs[:2] + logs[3:])
    assert operator(spotted).meta["cleaning"] == ["nothing was needed"]


def test_window_and_bins_change_neither_the_pixels_nor_the_evidence(spotted):
    """The template ends within the data, as a model that was cut to the detector does."""
    template = [
        dm.SpectralSeries([each], spotted.times[:1]).select([o.wavelength[5], o.wavelength[-5]] * u.um)[0][0]
        for each, o in zip(weather.template(), spotted.orders[0], strict=True)
    ]
    results = []
    for reach, bins in ((38, 39), (70, 71), (50, 81)):
        profiles = dm.LSD(template, np.linspace(-reach, reach, bins) * KMS)(spotted)
        log_bayes_factor = dm.detect(weather.featureless(), profiles, trials=2).log_bayes_factor
        results.append([profiles.normal_equations.gram[0, :, 0, 0].sum(), log_bayes_factor])
    weights, logs = np.transpose(results)
    assert_allclose(weights, weights[0], rtol=1e-9)
    assert np.ptp(logs) < 0.05 * logs.min()


def test_dividing_by_a_fixed_telluric_spectrum_changes_nothing(spotted):
    rng = np.random.default_rng(0)
    lines = [
        gaussian_filter1d(rng.exponential(5, o.flux.size) * (rng.random(o.flux.size) < 0.02), 1.4)
        for o in spotted.orders[0]
    ]
    raw = changed(spotted, lambda k, order: order.divided(1 + 0.5 * lines[k]))
    divided = evidence(spotted)
    assert evidence(raw) == pytest.approx(divided, rel=0.05)
    assert evidence(raw, clean=["outliers"]) != pytest.approx(divided, rel=0.1)


def test_window_follows_rv_and_vsini_past_a_stronger_line_elsewhere():
    near, far = (weather.observe([], 80, 0, rv=rv * KMS) for rv in (-20, 200))
    others = iter([order for orders in far.orders for order in orders])

    def blended(_, order):
        other = next(others)
        return replace(order, flux=0.4 * order.flux + 0.6 * np.interp(order.wavelength, other.wavelength, other.flux))

    series = changed(near, blended)
    assert dm.LSD(weather.template(), clean=False)(series).velocity.value.mean() == pytest.approx(200, abs=8)
    velocity = dm.LSD(weather.template(), clean=False, rv=-20 * KMS, vsini=26 * KMS)(series).velocity.value
    assert -90 < velocity[0] < -54 < 14 < velocity[-1] < 50
    with pytest.raises(dm.DopplermapError, match=r"there is one near -[12]"):
        dm.LSD(weather.template(), rv=110 * KMS, vsini=26 * KMS)(near)


@pytest.mark.filterwarnings("ignore:period is given")
def test_luhman_16b_evidence_does_not_depend_on_the_window(real_data):
    folder = real_data / "luhman16" / "b"
    series, template = dm.SpectralSeries.read(folder / "epoch_*.fits"), dm.read_template(folder / "template.ecsv")
    profiles = (dm.LSD(template, [-reach, reach] * KMS)(series) for reach in (38, 50, 70))
    assert np.ptp([dm.detect(weather.featureless(), each, trials=2).log_bayes_factor for each in profiles]) < 1
