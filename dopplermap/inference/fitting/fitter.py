"""The nested-sampling fitter.

astropy imports this module whenever its own fitters are imported, so it loads nothing heavy until a fit.
"""

import copy
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from astropy.modeling.fitting import Fitter

from ...exceptions import DopplermapError, recording, resolve_seed, whole_number
from ...observations.options import Options
from ...sampling.problem import Sampling

if TYPE_CHECKING:
    from .result import FitResult

_MOST_LIVE_POINTS = 100_000


class DynestyFitter(Fitter):
    """Posteriors and evidence by nested sampling with dynesty.

    Parameters
    ----------
    nlive : int, optional
        Live points.
    seed : int, optional
        The same seed gives the same result. Without one, a seed is drawn and stored in the result.
    dynamic : bool, optional
        Use dynamic nested sampling, which spends more on the posterior.
    pool : object with a ``map`` method, optional
        Workers for dynesty. They serve only likelihoods that are not compiled, such as the grid engine's.
    progress : bool, optional
        Show a progress bar; by default only on a terminal or in a notebook.
    checkpoint : path, optional
        A folder in which dynesty saves its state every 20 seconds. It serves one fit.
    resume : bool, optional
        Go on from the ``checkpoint``, if there is one. One from other data or settings is refused.
    likelihood : {"full", "diagonal"}, optional
        For profiles: the normal equations of the spectra, or the chi-square of Plummer & Wang (2022),
        which takes the errors of the deconvolved profiles as independent.
    mode : {"differential", "absolute"}, optional
        For profiles: fit only the epochs' deviations from their mean, which removes static errors of
        the template, or that mean as well. By default differential, and the mean informs a free vsini, rv,
        broadening or limb darkening through its prior. A steady `Band` shows only in the mean, so it needs absolute.
    nuisance : sequence of {"level", "slope", "depth", "shift"}, optional
        What is marginalised in each epoch and order: all four by default, none for "diagonal".
    noise_scale : bool, optional
        For profiles: fit a factor on the errors, log-uniform from 0.3 to 30.
    jitter : bool, optional
        For light curves: fit an extra error in each band, as a share of the flux.
    trend : int, optional
        For light curves: the degree of the polynomial marginalised in each band and night.
    correlated_noise : bool, optional
        Allow for drifts of the instrument and the sky, and for errors that are larger than stated. By default it
        is on if there are line profiles, except with the published engines. For light curves alone, True fits a
        Matern-3/2 process, which needs celerite2 and is slower.
    texture : bool, optional
        Allow for random structure on the surface beyond the fitted features. Its default is the same.

    Attributes
    ----------
    result : `FitResult`
        Of the last fit.
    fit_info : dict
        Its ``samples`` and ``log_evidence``, and dynesty's own ``results``, where other astropy code looks for them.
    """

    supported_constraints = ("fixed", "tied", "bounds")

    def __init__(
        self,
        nlive: int = 500,
        seed: int | None = None,
        *,
        dynamic: bool = False,
        pool: Any = None,
        progress: bool | None = None,
        checkpoint: Any = None,
        resume: bool = False,
        likelihood: str = "full",
        mode: str | None = None,
        nuisance: Sequence[str] | None = None,
        noise_scale: bool = False,
        jitter: bool = True,
        trend: int = 0,
        correlated_noise: bool | None = None,
        texture: bool | None = None,
    ) -> None:
        self.nlive: int = whole_number(nlive, "nlive", 20, _MOST_LIVE_POINTS)
        self.seed: int | None = None if seed is None else resolve_seed(seed)
        self.dynamic: bool = dynamic
        self.pool: Any = pool
        self.progress: bool | None = progress
        if resume and checkpoint is None:
            raise DopplermapError("resume needs the checkpoint folder of the earlier fit.")
        self.checkpoint: Path | None = None if checkpoint is None else Path(checkpoint).expanduser()
        self.resume: bool = resume
        self.options: Options = Options(
            likelihood,
            mode,
            nuisance,
            noise_scale,
            jitter,
            int(trend),
            correlated_noise,
            texture,
            bool(correlated_noise),
        )
        self._result: FitResult | None = None
        self.fit_info: dict[str, Any] = {}

    @property
    def result(self) -> "FitResult":
        """The `FitResult` of the last fit."""
        if self._result is None:
            raise AttributeError("There is no result yet. Call the fitter first.")
        return self._result

    def __repr__(self) -> str:
        return f"<DynestyFitter(nlive={self.nlive}, seed={self.seed}, dynamic={self.dynamic})>"

    def __call__(self, model: Any, *data: Any, weights: Any = None, inplace: bool = False) -> Any:
        """Fit a model.

        Parameters
        ----------
        model : `RotatingTarget` or any fittable astropy model
            It is not changed. A free parameter of another kind of model needs two bounds or a prior.
        *data
            Any number of `LineProfiles` and `LightCurve`; or astropy's ``x, y`` or ``x, y, z``.
        weights : array-like, optional
            With astropy's form: one over the standard errors. Without them, one error is fitted.
        inplace : bool, optional
            Also give ``model`` itself the best values.

        Returns
        -------
        model
            A copy at the highest likelihood, with each free parameter's ``std`` set.
        """
        from ..._tasks import shows_progress
        from .runner import run_fit

        data = data[:2] if len(data) == 3 and data[2] is None else data  # astropy's own z
        shown = shows_progress(self.progress)
        saving = self.checkpoint, self.resume, self.seed is None
        sampling = Sampling(self.nlive, resolve_seed(self.seed), self.dynamic, self.pool, shown, *saving)
        with recording() as messages:
            result, results = run_fit(model, data, weights, self.options, sampling)
        self._result = result
        result.meta["warnings"] = messages
        self.fit_info = {"samples": result.samples, "log_evidence": result.log_evidence, "results": results}
        if inplace:
            model.parameters = result.model.parameters
        return model if inplace else result.model.copy()


def given_or_made(fitter: DynestyFitter | None, arguments: dict[str, Any]) -> DynestyFitter:
    """A copy of ``fitter``, or a new one with these ``arguments``."""
    if fitter is not None and arguments:
        raise DopplermapError("Give either a fitter or its arguments, not both.")
    return DynestyFitter(**arguments) if fitter is None else copy.copy(fitter)
