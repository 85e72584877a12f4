"""The commands as a user types them, for studies that need their results and not their files or figures."""

from argparse import Namespace

from ..inference.fitting.result import FitResult
from ..runs import fit
from ..runs.body import Observed


def fit_as_command(args: Namespace, observed: Observed) -> FitResult:
    """The fit of ``dopplermap fit``."""
    with fit.checkpoints(args) as fitter:
        fitter(fit.target_for(args, observed), *observed.data)
    return fitter.result
