"""Progress bars for the stages of a fit."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

from .._progress import TIME_LEFT

Tell = Callable[[float], None]  # takes the share of the work that is done
_REPORT_EVERY = 50  # iterations; a few times a second


@contextmanager
def progress_bar(label: str, shown: bool) -> Iterator[Tell]:
    """A function that moves the bar, which never goes back."""
    with tqdm(total=1.0, desc=label, disable=not shown, leave=False, bar_format=TIME_LEFT, smoothing=0) as bar:
        yield lambda share: bar.update(max(share - bar.n, 0.0))


def dynesty_reporter(tell: Tell) -> Callable[..., None]:
    """A function for dynesty to report to. The work counts as done as the evidence still missing shrinks."""
    most = 1.0

    def report(state: object, iteration: int, *_: object, **__: object) -> None:
        nonlocal most
        missing = getattr(state, "delta_logz", math.inf)
        if iteration % _REPORT_EVERY == 0 and missing < 1e30:
            remaining = math.log1p(max(missing, 0.0))
            most = max(most, remaining)
            tell(1 - remaining / most)

    return report
