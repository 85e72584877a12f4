import contextlib
import io
import logging
from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from common import KMS, fit, hours, spot, target
from numpy.testing import assert_allclose

import dopplermap as dm
from dopplermap.data.order import Order
from dopplermap.inference.fitting.problem import TargetProblem
from dopplermap.observations.options import Options

C = 299792.458
LINES = np.random.default_rng(5).uniform([-3000, 0.02], [3000, 0.2], (150, 2))  # km/s from 2.3 microns, depth
GRID = np.linspace(-45, 45, 46)


def gaussian(x, sigma):
    return np.exp(-0.5 * (x / sigma) ** 2) / sigma


def two_gaussians(x, extra=0.0):
    return 0.7 * gaussian(x + 8, np.hypot(7, extra)) + 0.3 * gaussian(x - 14, np.hypot(5, extra))


def order(shape, step, reach, sigma=None):
    """Lines whose convolution with the known kernel has a closed form."""
    x = np.arange(-reach, reach, step)
    return Order.clean(2.3 * np.exp(x / C), 1 - 2 * shape(x[:, None] - LINES[:, 0]) @ LINES[:, 1], sigma)


TEMPLATE = order(lambda x: gaussian(x, 2.0), 0.5, 3200).to_spectrum()
CLEAN = order(lambda x: two_gaussians(x, 2.0), 1.5, 3000, 1e-3)
KERNEL = two_gaussians(GRID) / np.sqrt(2 * np.pi)


@pytest.mark.parametrize("scale", [1.0, 3e4])
def test_known_kernel_is_recovered_on_any_flux_scale(scale):
    profile = dm.LSD(TEMPLATE, GRID * KMS)(CLEAN.divided(1 / scale).to_spectrum())
    assert_allclose(profile.spectral_axis.to_value(KMS), GRID)
    assert_allclose(profile.flux.to_value(1 / KMS), KERNEL, atol=0.01 * KERNEL.max())


def test_covariance_is_the_scatter_of_noisy_profiles():
    rng = np.random.default_rng(0)
    noisy = [replace(CLEAN, flux=rng.normal(CLEAN.flux, 1e-3)) for _ in range(150)]
    profiles = dm.LSD(TEMPLATE, GRID * KMS, 1e6)(dm.SpectralSeries(noisy, hours(150)))
    residual = (profiles.values - profiles.values.mean(axis=0)).value
    chi2 = np.einsum("ei,ij,ej->e", residual, np.linalg.inv(profiles.covariance[0].value), residual)
    assert chi2.mean() / GRID.size == pytest.approx(1, abs=0.06)
    assert abs(profiles.covariance[0, 20, 21] / profiles.covariance[0, 20, 20]) > 0.1


def test_automatic_grid_holds_the_line_and_is_reported(caplog):
    shifted = replace(CLEAN, wavelength=CLEAN.wavelength * np.exp(120 / C))
    with caplog.at_level(logging.INFO, "dopplermap"):
        profile = dm.LSD(TEMPLATE)(shifted)
    assert np.average(profile.spectral_axis.value, weights=profile.flux.value) == pytest.approx(120 - 1.4, abs=0.5)
    assert "regularization" in caplog.text
    assert profile.meta["deconvolution"]["bins"] < 80


def test_published_settings_solve_the_papers_equation():
    profile = dm.LSD(TEMPLATE, GRID * KMS, 500, weighted=False, continuum=False)(CLEAN)
    x = C * np.log(CLEAN.wavelength / 2.3)
    design = np.column_stack(
        [1 - 2 * gaussian(x[:, None] - v - LINES[:, 0], np.hypot(2, 2 / 12**0.5)) @ LINES[:, 1] for v in GRID]
    )
    design = design / design.mean() - 1
    penalty = 500 * (2 * np.eye(46) - np.eye(46, k=1) - np.eye(46, k=-1))
    expected = np.linalg.solve(design.T @ design + penalty, design.T @ (CLEAN.flux / CLEAN.flux.mean() - 1))
    assert_allclose(2 * profile.flux.value, expected, atol=2e-3 * expected.max())


def test_template_that_misses_the_data_is_refused():
    with pytest.raises(dm.DopplermapError, match="template does not cover the data"):
        dm.LSD(TEMPLATE, GRID * KMS)(replace(CLEAN, wavelength=CLEAN.wavelength / 10))


def test_posterior_does_not_move_when_regularisation_changes_a_hundredfold(observed):
    _, template, series = observed
    light, heavy = (dm.LSD(template, GRID * KMS, strength)(series) for strength in (3e3, 3e5))
    assert light.uncertainty.mean() > 3 * heavy.uncertainty.mean()
    first, second = (fit(target(spot()), profiles) for profiles in (light, heavy))
    assert_allclose(first.summary()["median"], second.summary()["median"], rtol=1e-6)
    assert first.log_evidence == pytest.approx(second.log_evidence)


def test_cross_correlation_is_blurred_but_fits_alike(observed):
    _, template, series = observed
    both = [operator(template, GRID * KMS)(series) for operator in (dm.LSD, dm.CCF)]
    means = [profiles.values.value.mean(axis=0) for profiles in both]
    assert np.corrcoef(means)[0, 1] > 0.98
    assert means[1].max() == pytest.approx(means[0].max(), rel=0.4)
    values = [TargetProblem(target(spot()), [profiles], Options())(np.array([-60, 30, 25, 0.4])) for profiles in both]
    assert values[0] == pytest.approx(values[1])


def test_mask_lsd_agrees_with_lsdpy(tmp_path, real_data, monkeypatch):
    lsdpy = pytest.importorskip("LSDpy")
    path = real_data / "formats" / "mask-4500g40-0.1-trim3.dat"
    with pytest.warns(dm.DopplermapWarning, match="at rest in air"):
        mask = dm.read_template(path, medium="vacuum")  # LSDpy converts nothing
    lines = mask.wavelength.to_value(u.nm)
    wavelength = 500 * np.exp(np.arange(20_000) * 1.8 / C)
    flux = np.ones(wavelength.size)
    for line, depth in zip(lines[lines < 565], mask.depth, strict=False):
        flux -= 0.2 * depth * np.exp(-0.5 * ((C * (wavelength / line - 1) - 5) / 9) ** 2)
    flux = np.random.default_rng(0).normal(flux, 0.005)
    np.savetxt(
        tmp_path / "star.s",
        np.c_[wavelength, flux, np.full(flux.size, 0.005)],
        header="*** star\n 20000 2",
        comments="",
    )
    monkeypatch.chdir(tmp_path)
    with contextlib.redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
        options = {"trimMask": 0, "sigmaClipIter": 0, "interpMode": 1, "fLSDPlotImg": 0, "fSavePlotImg": 0}
        velocity, expected, errors, *_ = lsdpy.lsd(
            "star.s", str(path), "", -54, 54, 1.8, mask.depth.mean(), 1, 500, **options
        )
    ours = dm.LSD(mask, velocity * KMS, 0, continuum=False)(dm.SpectralSeries.read("star.s", medium="vacuum"))
    assert ours.kind == "absorption"
    assert_allclose(ours.values[0].value, expected, atol=1e-3 * (1 - expected.min()))
    assert_allclose(ours.uncertainty[0].value[1:-1], errors[1:-1], rtol=0.03)
