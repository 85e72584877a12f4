"""What astropy expects of any fitter: its arguments, its refusals, and a fit in place."""

from collections.abc import Iterator, Mapping, Sequence
from typing import cast

from astropy.modeling import CompoundModel, Model
from astropy.modeling.fitting import NonFiniteValueError, UnsupportedConstraintError
from numpy.typing import ArrayLike

from ...data.lightcurve import LightCurve
from ...data.profiles import LineProfiles
from ...exceptions import DopplermapError
from ...models.blend import Blend
from ...models.rotator import Rotator
from .generic import has_non_finite

Data = LineProfiles | LightCurve | ArrayLike


class ConstraintError(DopplermapError, UnsupportedConstraintError):
    """A constraint that nested sampling cannot honour."""


class NonFiniteError(DopplermapError, NonFiniteValueError):
    """Data that are NaN or infinite, and may not be left out."""


def _with_submodels(model: object) -> Iterator[Model]:
    if isinstance(model, Model):
        yield model
    if isinstance(model, CompoundModel):
        yield from _with_submodels(model.left)
        yield from _with_submodels(model.right)
    elif isinstance(model, Rotator):
        for feature in model.body.features:
            yield from _with_submodels(feature)


def check_constraints(model: Model) -> None:
    """Refuse equality and inequality constraints anywhere in the model."""
    for part in _with_submodels(model):
        if part.eqcons or part.ineqcons:
            kind = "equality constraints (eqcons)" if part.eqcons else "inequality constraints (ineqcons)"
            raise ConstraintError(f"Nested sampling cannot handle {kind}. Use bounds, a prior or a tie instead.")


def _has_datasets(data: Sequence[Data | None]) -> bool:
    return any(isinstance(item, LineProfiles | LightCurve) for item in data)


def gather_data(
    model: Model, positional: Sequence[Data | None], named: Mapping[str, ArrayLike | None], weights: ArrayLike | None
) -> tuple[tuple[Data, ...], ArrayLike | None]:
    """The data and the weights, from any mix of astropy's ``x, y, z, weights`` by position and by name."""
    data = list(positional)
    for place, (name, array) in enumerate(named.items()):
        if array is None:
            continue
        if len(data) != place:
            cause = "twice" if len(data) > place else "without the arguments that come before it"
            raise DopplermapError(f"{name} was given {cause}. Call the fitter with x, y or with x, y, z.")
        data.append(array)
    is_astropy_form = getattr(model, "n_inputs", 0) < len(named) and not _has_datasets(data)
    if is_astropy_form and len(data) == len(named) + 1 and weights is None:
        weights = cast(ArrayLike | None, data.pop())
    return tuple(item for item in data if item is not None), weights  # astropy's own z may be None


def check_finite(data: Sequence[Data], weights: ArrayLike | None) -> None:
    """Refuse arrays that hold NaN or infinity."""
    arrays = [] if _has_datasets(data) else [*data, *([] if weights is None else [weights])]
    if any(map(has_non_finite, arrays)):
        raise NonFiniteError("The data or the weights hold NaN or infinity. Remove those, or set filter_non_finite.")


def copy_results(fitted: Model, model: Model) -> None:
    """Give ``model`` the values and errors of its ``fitted`` copy, and the ``t0`` that its longitudes refer to."""
    model.parameters = fitted.parameters
    for name in model.param_names:
        getattr(model, name).std = getattr(fitted, name).std
    if isinstance(model, (Rotator, Blend)):  # between model classes, astropy takes | as a pipe
        model.t0 = fitted.t0
