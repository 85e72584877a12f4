"""Five spots found from many seeds, and the number of spots on random surfaces."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure

from ... import simulate
from ...data.profiles import LineProfiles
from ...inference.fitting.compare import TEXTURE_ALONE, compare_models
from ...inference.fitting.fitter import DynestyFitter
from ...io.readers.templates import read_template
from ...lsd.operator import LSD
from ...models.features import CircularSpot
from ...models.target import RotatingTarget
from ...sampling.labels import wrap
from ..luhman import data_folder
from ..study import Case, Settings, Study, combinations, grouped, where
from ..weather import BODY, GRID, ONE_ROTATION, cap, featureless, template

FIVE = ((-150, 10, 14, 0.6), (-80, 50, 16, 0.5), (-10, -5, 12, 0.7), (60, 35, 15, 0.5), (130, 20, 13, 0.6))


def _cases(settings: Settings) -> list[Case]:
    """With ``--data`` the template is Luhman 16B's."""
    shared = {"data": (settings.data and data_folder(settings),)}
    five = combinations(
        test=("five spots",), seed=settings.repeats(10), nlive=(100 if settings.small else 500,), **shared
    )
    return five + combinations(test=("count",), seed=settings.repeats(50), nlive=(100,), **shared)


def _profiles(spots: Iterable[Sequence[float]], seed: int, data: str | None) -> LineProfiles:
    lines = read_template(f"{data}/b/template.ecsv") if data else template()
    truth = RotatingTarget([cap(*spot) for spot in spots], engine="grid", **BODY)
    return LSD(lines, GRID)(simulate.spectra(truth, lines, ONE_ROTATION, snr=100, seed=seed))


def _run(case: Case) -> Case:
    seed = case["seed"]
    fitter = DynestyFitter(case["nlive"], seed, progress=False)
    if case["test"] == "count":
        rng = np.random.default_rng([seed, 3])
        count = seed % 7
        spots = rng.uniform([-12, -10, 11, 0.45], [12, 55, 17, 0.8], (count, 4))
        spots[:, 0] = wrap(spots[:, 0] + rng.uniform(0, 360) + np.linspace(0, 360, count, endpoint=False), 360)
        table = compare_models(featureless(), _profiles(spots, seed, case["data"]), n_spots="auto", fitter=fitter)
        result = table.results[table.meta["best"]]
        found = -1 if table.meta["best"] == TEXTURE_ALONE else len(result.model.features)
    else:
        fitter(RotatingTarget([CircularSpot()] * 5, **BODY), _profiles(FIVE, 1, case["data"]))
        result = fitter.result
        count = 5
        places = np.asarray(result.summary()["median"][:20]).reshape(5, 4)[:, None, :2]
        found = int(np.sum(np.abs(wrap(places - np.array(FIVE)[:, :2], 360)).max(axis=2).min(axis=0) < 10))
    return {"spots": count, "found": found, "log_evidence": result.log_evidence, "error": result.log_evidence_error}


def _summarize(table: Table) -> Table:
    def of_five(statistic: Callable[[np.ndarray], float], column: str) -> Callable[[Table], float]:
        return lambda group: statistic(group[column]) if group["test"][0] == "five spots" else np.nan

    evidence = {"scatter": of_five(np.std, "log_evidence"), "stated_error": of_five(np.median, "error")}
    return grouped(table, ["test"], runs=len, right=lambda group: sum(group["spots"] == group["found"]), **evidence)


def _draw(table: Table, figure: Figure) -> None:
    figure.set_size_inches(9, 4)
    left, right = figure.subplots(1, 2)
    five = where(table, test="five spots")
    counted = where(table, test="count")
    left.errorbar(five["seed"], five["log_evidence"], five["error"], fmt="o")
    left.set(xlabel="seed", ylabel="log evidence of five spots")
    right.plot(counted["spots"] + counted["seed"] // 7 * 0.05 - 0.2, counted["found"], "o", alpha=0.6)
    right.set(xlabel="true number of spots", ylabel="most probable number; -1 is texture alone")


STUDY = Study("Many spots (simulated)", _cases, _run, _summarize, _draw)
