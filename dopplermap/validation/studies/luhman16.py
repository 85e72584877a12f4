"""Luhman 16B from the published settings and from ours, changing one thing at a time."""

from astropy.table import Table
from matplotlib.figure import Figure

from ..luhman import OURS, PUBLISHED, data_folder, fit_luhman
from ..retrieval import SPOT
from ..study import Case, Settings, Study

_PAPER = {"lat": (29.0, 8.7), "lon": (-160.4, 2.2), "radius": (36.8, 7.2), "contrast": (0.10, 0.035)}
_EITHER: dict[str, Case] = {
    "two spots": {"spots": 2},
    "period 4.87 h": {"period": 4.87},
    "period 5.28 h": {"period": 5.28},
    "BT-Settl template": {"template": "template_bt_settl"},
    "control: Luhman 16A": {"star": "a", "period": 7.0},
}
_FROM_PUBLISHED: dict[str, Case] = {
    "exact geometry": {"engine": "exact"},
    "full likelihood": {"likelihood": "full"},
    "nuisance terms": {"nuisance": True},
    "exposure": {"exposure": True},
    "pixel weights": {"weighted": True, "regularization": 0.0},
    "regularisation 50": {"regularization": 50.0},
    "regularisation 5000": {"regularization": 5000.0},
    "61 bins": {"bins": 61},
    "125 bins": {"bins": 125},
}
_FROM_OURS: dict[str, Case] = {
    "cleaning": {"clean": True},
    "cleaning, texture and line noise": {"clean": True, "texture": True},
    "published geometry": {"engine": "plummer-wang"},
    "diagonal likelihood": {"likelihood": "diagonal"},
    "no nuisance terms": {"nuisance": False},
    "no exposure": {"exposure": False},
    "93 bins": {"bins": 93},
    "control, no nuisance terms": {"star": "a", "period": 7.0, "nuisance": False},
}


def _cases(settings: Settings) -> list[Case]:
    shared = {"data": data_folder(settings), "nlive": 60 if settings.small else 250}
    return [
        {"start": start, "change": name} | base | change | shared
        for start, base, own in (("published", PUBLISHED, _FROM_PUBLISHED), ("ours", OURS, _FROM_OURS))
        for name, change in settings.pick((("none", {}), *own.items(), *_EITHER.items()))
    ]


def _summarize(table: Table) -> Table:
    spot = [column for name in SPOT for column in (name, f"{name}_error")]
    return table["start", "change", *spot, "log_bayes_factor", "reduced_chi2"]


def _draw(table: Table, figure: Figure) -> None:
    table = table[table["star"] == "b"]
    figure.set_size_inches(12, 1.8 + 0.25 * len(table))
    for ax, (name, (value, error)) in zip(figure.subplots(1, 4, sharey=True), _PAPER.items(), strict=True):
        ax.axvspan(value - error, value + error, color="0.85", label="Plummer & Wang (2022)")
        for index, row in enumerate(table):
            middle = row[name] - 360 if name == "lon" and row[name] > 0 else row[name]
            ax.errorbar(middle, index, xerr=row[f"{name}_error"], fmt="o", color=f"C{int(row['start'] == 'ours')}")
        ax.set_xlabel(name if name == "contrast" else f"{name} (deg)")
    ax.set_yticks(range(len(table)), [f"{row['start']}: {row['change']}" for row in table])
    ax.invert_yaxis()
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center")


STUDY = Study("Luhman 16B: what moves the spot", _cases, fit_luhman, _summarize, _draw)
