"""Fits of Luhman 16 under any mixture of the published settings and ours."""

from pathlib import Path

import astropy.units as u
import numpy as np

from .._units import KMS
from ..data.normal import NUISANCE
from ..data.profiles import LineProfiles
from ..data.series import SpectralSeries
from ..exceptions import DopplermapError
from ..io.readers.templates import read_template
from ..lsd.operator import LSD
from ..models.features import CircularSpot
from ..models.target import RotatingTarget
from .retrieval import estimates, fit
from .study import Case, Settings

_SHARED = {"star": "b", "spots": 1, "period": 5.0, "template": "template"}
PUBLISHED = _SHARED | {"engine": "plummer-wang", "likelihood": "diagonal", "nuisance": False, "exposure": False}
PUBLISHED |= {"bins": 93, "regularization": 500.0, "weighted": False, "clean": False, "texture": False}
OURS = _SHARED | {"engine": "exact", "likelihood": "full", "nuisance": True, "exposure": True}
OURS |= {"bins": 0, "regularization": 0.0, "weighted": True, "clean": False, "texture": False}  # zero is automatic
DEFAULTS = OURS | {"clean": True, "texture": True}
_VSINI = {"a": 17.6 * KMS, "b": 26.1 * KMS}


def data_folder(settings: Settings) -> str:
    """The checked folder of spectra."""
    if settings.data is None or not (Path(settings.data) / "b" / "template.ecsv").is_file():
        raise DopplermapError(
            "This study needs --data: a folder whose a/ and b/ hold epoch_*.fits and template.ecsv, "
            "and b/ also template_bt_settl.ecsv."
        )
    return str(Path(settings.data).resolve())


def lsd_for(template: object, case: Case, vsini: u.Quantity) -> LSD:
    """The operator with a case's settings."""
    velocity = np.linspace(-3, 3, case["bins"]) * vsini if case["bins"] else None
    return LSD(template, velocity, case["regularization"] or None, weighted=case["weighted"], clean=case["clean"])


def luhman_problem(case: Case) -> tuple[RotatingTarget, LineProfiles]:
    """The target and the profiles of a case."""
    folder = Path(case["data"]) / case["star"]
    vsini = _VSINI[case["star"]]
    series = SpectralSeries.read(folder / "epoch_*.fits", exposure=None if case["exposure"] else 0 * u.s)
    profiles = lsd_for(read_template(folder / f"{case['template']}.ecsv"), case, vsini)(series)
    target = RotatingTarget(
        [CircularSpot()] * case["spots"],
        vsini=vsini,
        inclination=70 * u.deg,
        period=case["period"] * u.h,
        limb_darkening=0.4,
        broadening=6 * KMS,
        engine=case["engine"],
    )
    return target, profiles


def fit_luhman(case: Case) -> Case:
    """The best-located spot, and the evidence."""
    target, profiles = luhman_problem(case)
    nuisance = NUISANCE if case["nuisance"] else ()
    result = fit(
        target,
        profiles,
        nlive=case["nlive"],
        seed=1,
        likelihood=case["likelihood"],
        nuisance=nuisance,
        texture=case["texture"],
        correlated_noise=case["texture"],
    )
    spot = min((estimates(result, suffix=f"_{k}") for k in range(case["spots"])), key=lambda spot: spot["lon_error"])
    return spot | {"log_bayes_factor": result.log_bayes_factor, "reduced_chi2": result.reduced_chi2}
