"""The nested-sampling fitter.

astropy imports this module whenever its own fitters are imported, so it loads nothing heavy until a fit.
"""

import copy
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from astropy.modeling.core import Model
from astropy.modeling.fitting import Fitter
from numpy.typing import ArrayLike

from ..._progress import showing_progress
from ...exceptions import DopplermapError, recording, resolve_seed, whole_number
from ...observations.options import Options
from ...sampling.problem import Pool, Sampling

if TYPE_CHECKING:
    from .contract import Data
    from .result import FitResult

_FEWEST_LIVE_POINTS = 20  # with fewer, even one parameter is sampled poorly
_MOST_LIVE_POINTS = 100_000  # more would take days, and is taken for a mistake


class DynestyFitter(Fitter):
    """Posteriors and evidence by nested sampling with dynesty.

    Parameters
    ----------
    nlive : int, optional
        dynesty's live points. A run gives at least twice as many effective samples.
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
    mode : {"marginalised", "differential", "absolute"}, optional
        For profiles: what is made of their mean. By default it gives the local line, bands and caps, with all that
        could imitate those marginalised. "differential" leaves it out, and "absolute" takes the target's own line
        as exact. Unless it is absolute, the mean informs a free vsini, rv, broadening or limb darkening.
    nuisance : sequence of {"level", "slope", "depth", "shift"}, optional
        What is marginalised in each epoch and order: all four by default, none for "diagonal".
    noise_scale : bool, optional
        For profiles: fit a factor on the errors, of at least 0.3. Without texture and correlated noise it is sampled,
        log-uniform up to 30. With either, it is measured from the part of the data that no surface can change.
    jitter : bool, optional
        For light curves: fit an extra error in each band, as a share of the flux.
    trend : int, optional
        For light curves: the degree of the polynomial marginalised in each band and night.
    correlated_noise : bool, optional
        Allow for drifts of the instrument and the sky, and for errors that are larger than stated. By default it
        is on if there are line profiles, except with the published engines.
    texture : bool, optional
        Allow for random structure on the surface beyond the fitted features. Its default is the same.
    guide : bool, optional
        First find the posterior's peaks, and let dynesty start from a density that resembles them. If false, dynesty
        starts from the prior itself, as in Plummer & Wang (2022). That is slower, and is a check on the guide.

    Attributes
    ----------
    result : `FitResult`
        Of the last fit.
    fit_info : dict
        Its ``samples`` and ``log_evidence``, and the ``results`` of dynesty's run, with samples in the model's
        parameters. With texture or line noise, those are the samples before they were reweighted to the full
        likelihood; see :doc:`/sampling`.
    """

    supported_constraints = ("fixed", "tied", "bounds")

    def __init__(
        self,
        nlive: int = 500,
        seed: int | None = None,
        *,
        dynamic: bool = False,
        pool: Pool | None = None,
        progress: bool | None = None,
        checkpoint: str | Path | None = None,
        resume: bool = False,
        likelihood: str = "full",
        mode: str | None = None,
        nuisance: Sequence[str] | None = None,
        noise_scale: bool = False,
        jitter: bool = True,
        trend: int = 0,
        correlated_noise: bool | None = None,
        texture: bool | None = None,
        guide: bool = True,
    ) -> None:
        if resume and checkpoint is None:
            raise DopplermapError("resume needs the checkpoint folder of the earlier fit.")
        self.nlive: int = whole_number(nlive, "nlive", _FEWEST_LIVE_POINTS, _MOST_LIVE_POINTS)
        self.seed: int | None = None if seed is None else resolve_seed(seed)
        self.dynamic: bool = dynamic
        self.guide: bool = bool(guide)
        self.pool: Pool | None = pool
        self.progress: bool | None = progress
        self.checkpoint: Path | None = None if checkpoint is None else Path(checkpoint).expanduser()
        self.resume: bool = resume
        self.options: Options = Options(
            likelihood=likelihood,
            mode=mode,
            nuisance=nuisance,
            noise_scale=noise_scale,
            jitter=jitter,
            trend=int(trend),
            correlated_noise=correlated_noise,
            texture=texture,
            reports_noise=bool(correlated_noise),
        )
        self._result: FitResult | None = None
        self.fit_info: dict[str, object] = {}

    @property
    def result(self) -> "FitResult":
        """The `FitResult` of the last fit."""
        if self._result is None:
            raise AttributeError("There is no result yet. Call the fitter first.")
        return self._result

    def __repr__(self) -> str:
        return f"<DynestyFitter(nlive={self.nlive}, seed={self.seed}, dynamic={self.dynamic}, guide={self.guide})>"

    def _sampling(self, maxiter: int | None) -> Sampling:
        from ..._tasks import shows_progress

        return Sampling(
            nlive=self.nlive,
            seed=resolve_seed(self.seed),
            dynamic=self.dynamic,
            pool=self.pool,
            progress=shows_progress(self.progress),
            checkpoint=self.checkpoint,
            resume=self.resume,
            seed_is_drawn=self.seed is None,
            guide=self.guide,
            maxiter=None if maxiter is None else whole_number(maxiter, "maxiter", 1, sys.maxsize),
        )

    def __call__(
        self,
        model: Model,
        *data: "Data",
        weights: ArrayLike | None = None,
        inplace: bool = False,
        x: ArrayLike | None = None,
        y: ArrayLike | None = None,
        z: ArrayLike | None = None,
        maxiter: int | None = None,
        filter_non_finite: bool = True,
    ) -> Model:
        """Fit a model.

        Parameters
        ----------
        model : `RotatingTarget` or any fittable astropy model
            A free parameter of another kind of model needs two bounds or a prior. ``eqcons`` and ``ineqcons`` are
            refused.
        *data
            Any number of `LineProfiles` and `LightCurve`; or astropy's ``x, y`` or ``x, y, z``.
        weights : array-like, optional
            With astropy's form: one over the standard errors. Without them, one error is fitted.
        inplace : bool, optional
            Give the results to ``model`` itself, and return it. Otherwise it is not changed.
        x, y, z : array-like, optional
            astropy's form, by name.
        maxiter : int, optional
            Stop dynesty after so many iterations, with a warning. A whole run takes several times ``nlive``.
        filter_non_finite : bool, optional
            With astropy's form: leave out points that are NaN or infinite. If false, they are refused.

        Returns
        -------
        model
            A copy at the highest likelihood, with each free parameter's ``std`` set.
        """
        from .contract import check_finite, copy_results, gather_data
        from .log_posterior import LogPosterior
        from .runner import run_fit

        data, weights = gather_data(model, data, {"x": x, "y": y, "z": z}, weights)
        if not filter_non_finite:
            check_finite(data, weights)
        with recording() as messages, showing_progress(self.progress):
            posterior = LogPosterior(model, *data, weights=weights, fitter=self)
            result, results = run_fit(model, data, posterior, self.options, self._sampling(maxiter))
        result.meta["warnings"] = messages
        self._result = result
        self.fit_info = {"samples": result.samples, "log_evidence": result.log_evidence, "results": results}
        if not inplace:
            return result.model.copy()
        copy_results(result.model, model)
        return model


def given_or_made(fitter: DynestyFitter | None, arguments: Mapping[str, object]) -> DynestyFitter:
    """A copy of ``fitter``, or a new one with these ``arguments``."""
    if fitter is not None and arguments:
        raise DopplermapError("Give either a fitter or its arguments, not both.")
    return DynestyFitter(**arguments) if fitter is None else copy.copy(fitter)  # type: ignore[arg-type]
