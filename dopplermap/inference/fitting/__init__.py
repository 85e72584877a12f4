"""Likelihoods, nested sampling, results and model comparison."""

# On import astropy loads `.fitter` as an entry point, so `.fitter` must not be the one to import it first.
import astropy.modeling.fitting  # noqa: F401
