"""Surface maps of rotating brown dwarfs, giant planets and stars.

The names in ``__all__`` are the public interface. Each is imported on first use, so that the
command line starts without loading astropy.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "DopplermapError": "exceptions",
    "DopplermapWarning": "exceptions",
    "SpectralSeries": "data.series",
    "LineProfiles": "data.profiles",
    "LightCurve": "data.lightcurve",
    "LineMask": "data.linemask",
    "LocalLine": "data.localline",
    "read_template": "io.readers.templates",
    "LSD": "lsd.operator",
    "learn_template": "lsd.learning",
    "LearnedTemplate": "data.learned",
    "CCF": "lsd.ccf",
    "Feature": "models.feature",
    "CircularSpot": "models.features",
    "GaussianSpot": "models.features",
    "EllipticalSpot": "models.features",
    "Band": "models.features",
    "Wave": "models.features",
    "RotatingTarget": "models.target",
    "Blend": "models.blend",
    "Companion": "models.companion",
    "LightCurveModel": "models.lightcurve",
    "NormalPrior": "models.priors",
    "LogUniformPrior": "models.priors",
    "InclinationPrior": "models.priors",
    "DynestyFitter": "inference.fitting.fitter",
    "LogPosterior": "inference.fitting.log_posterior",
    "FitResult": "inference.fitting.result",
    "compare_models": "inference.fitting.compare",
    "detect": "inference.checks.detect",
    "Detection": "inference.checks.detect",
    "measure_rotation": "inference.checks.measure",
    "Rotation": "inference.checks.measure",
    "check": "inference.checks.check",
    "CheckResult": "inference.checks.result",
    "plan": "simulate.planning",
    "Plan": "simulate.outlook",
    "run_batch": "runs.batch",
    "run_study": "validation.runner",
    "SurfaceMap": "maps.surface",
    "invert_field": "inference.inversion.field",
    "FieldMap": "maps.field",
    "longitudinal_field": "data.longitudinal",
    "invert_spectra": "inference.inversion.spectral",
    "SpectralMap": "maps.spectral",
    "invert": "inference.inversion.invert",
    "combine_maps": "inference.inversion.combine",
    "compare_maps": "maps.compare_maps",
}
_MODULES = ("datasets", "plotting", "simulate")

__all__ = sorted([*_HOMES, *_MODULES])


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
