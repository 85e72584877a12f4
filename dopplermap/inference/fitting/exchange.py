"""Features that can trade places without changing the prior or the likelihood."""

import numpy as np

from ...models.target import RotatingTarget
from ...sampling.space import Dimension


def exchangeable_groups(target: RotatingTarget, dimensions: list[Dimension]) -> list[np.ndarray]:
    """Sets of features that the data cannot tell apart, as `Space` takes them."""
    if any(target.tied.values()):
        return []
    body, index = target.body, {dimension.name: k for k, dimension in enumerate(dimensions)}

    def names(feature: int) -> list[str]:
        return [name for name, origin in body.origins.items() if origin.feature == feature]

    def alike(a: str, b: str) -> bool:
        if a in index and b in index:
            return dimensions[index[a]].matches(dimensions[index[b]])
        return a not in index and b not in index and getattr(target, a).value == getattr(target, b).value

    groups: list[list[int]] = []
    for feature, model in enumerate(body.features):
        if not any(name in index and body.origins[name].is_known for name in names(feature)):
            continue
        for group in groups:
            first = body.features[group[0]]
            same_kind = type(first) is type(model) and first.param_names == model.param_names
            if same_kind and all(map(alike, names(group[0]), names(feature))):
                group.append(feature)
                break
        else:
            groups.append([feature])
    return [np.array([[index[n] for n in names(f) if n in index] for f in group]) for group in groups if group[1:]]
