"""Features that can trade places without changing the prior or the likelihood."""

import numpy as np

from ...models.target import RotatingTarget
from ...sampling.space import Dimension


def exchangeable_groups(target: RotatingTarget, dimensions: list[Dimension]) -> list[np.ndarray]:
    """Sets of features that the data cannot tell apart, as `Space` takes them."""
    if any(target.tied.values()):
        return []
    body = target.body
    axis_of = {dimension.name: axis for axis, dimension in enumerate(dimensions)}

    def names(feature: int) -> list[str]:
        return [name for name, origin in body.origins.items() if origin.feature == feature]

    def same_prior(first: str, second: str) -> bool:
        if first in axis_of and second in axis_of:
            return dimensions[axis_of[first]].matches(dimensions[axis_of[second]])
        both_fixed = first not in axis_of and second not in axis_of
        return both_fixed and getattr(target, first).value == getattr(target, second).value

    def are_twins(first: int, second: int) -> bool:
        one = body.features[first]
        other = body.features[second]
        same_kind = type(one) is type(other) and one.param_names == other.param_names
        return same_kind and all(map(same_prior, names(first), names(second)))

    def axes(feature: int) -> list[int]:
        return [axis_of[name] for name in names(feature) if name in axis_of]

    groups: dict[int, list[int]] = {}  # by their first member
    for feature in range(len(body.features)):
        if any(name in axis_of and body.origins[name].is_known for name in names(feature)):
            first = next((first for first in groups if are_twins(first, feature)), feature)
            groups.setdefault(first, []).append(feature)
    return [np.array([axes(feature) for feature in group]) for group in groups.values() if len(group) > 1]
