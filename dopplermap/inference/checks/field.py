"""The checks of a magnetic map: null trials, refits without each epoch, and injections."""

from collections.abc import Sequence

import astropy.units as u
import numpy as np
from scipy.special import chdtrc

from ...data.longitudinal import longitudinal_field, zeeman_speed
from ...data.profiles import LineProfiles
from ...exceptions import DopplermapError, recording
from ...geometry.sphere import turned
from ...linear.model import LinearGaussian
from ...linear.weights import log_mean
from ...maps.field import FieldMap
from ...observations.rest_frame import in_rest_frame
from ...observations.zeeman import LocalV, StokesV
from ..inversion.field import invert_field
from ..inversion.field_model import Departures, FieldBasis, FieldModel
from ..inversion.field_prior import USUAL_PLACE, FieldPrior
from .free_form import spread_injections
from .refits import Refit, changed, omissions, systematic_errors
from .result import CheckResult
from .verdict import Record, judge

UNCHECKED_EVOLUTION = "An evolving field cannot be checked. Map one season without evolving, and check that."
_COARSE = 10 * u.deg  # the pixels of a refit, which gives only totals
_QUOTED = ("mean_field", "poloidal", "axisymmetric", "dipolar", "dipole_strength", "dipole_tilt")


class _FieldChecker:
    """A map with the data that it came from."""

    def __init__(self, field: FieldMap, data: Sequence[LineProfiles], seed: int) -> None:
        self.field = field
        self.data = data
        self.seed = seed
        self.settings = field.meta["settings"]
        self.target = field.target.copy()
        for name in self.target.param_names:
            getattr(self.target, name).fixed = True
        nanometres = self.settings["wavelength_nm"]
        self.scaling = {"wavelength": nanometres and nanometres * u.nm, "lande": self.settings["lande"]}
        with recording(muted=True):  # the map has warned already
            self.sets = [StokesV(profiles, self.target, zeeman_speed(profiles, **self.scaling)) for profiles in data]
        prior = FieldPrior(self.settings["lmax"])
        model = FieldModel(FieldBasis(self.sets, prior, None), self.target.parameters)
        self.blocks = model.blocks(Departures((LocalV(),) * len(data), misfit=0.0))
        self.linear = LinearGaussian.of(self.blocks, prior.shape(USUAL_PLACE))

    def log_bayes_factors(self, rows: Sequence[np.ndarray]) -> list[float]:
        """For rows of each set's values over their errors, each with noise as large as its own rms."""
        rms = np.sqrt(np.mean(np.hstack(rows) ** 2, axis=1, keepdims=True))
        _, gains = self.linear.log_terms([part / np.maximum(rms, np.finfo(float).tiny) for part in rows])
        return log_mean(gains).tolist()

    def _noise(self, index: int) -> np.ndarray:
        """Epochs x velocities of one set's noise over its errors: the null, or else the residuals."""
        profiles = self.sets[index].data
        overlay = self.field.comparisons[index]
        if profiles.null is None:
            return np.nan_to_num((overlay.observed - overlay.model) / overlay.uncertainty)
        errors = overlay.uncertainty if profiles.null_uncertainty is None else profiles.null_uncertainty.value
        return np.nan_to_num(profiles.null.value / errors)

    def _resampled(self, index: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """Rows of noise that keep its correlation across the line, with each profile's place and sign at random."""
        noise = self._noise(index)
        stokes = self.sets[index]
        epochs, size = noise.shape
        rows = np.empty((count, stokes.residuals.size))
        for row in rows:
            bins = (np.arange(size) + rng.integers(size, size=(epochs, 1))) % size
            profiles = noise[rng.permutation(epochs)[:, None], bins] * rng.choice([-1, 1], (epochs, 1))
            row[:] = profiles[:, stokes.columns][stokes.used]
        return rows

    def null_trials(self, trials: int, rng: np.random.Generator) -> Record:
        """The record of the null trials, half by each method."""
        count = trials // 2
        methods = {
            "shuffled": [rng.permuted(stokes.residuals.repeat(count, axis=0), axis=1) for stokes in self.sets],
            "resampled": [self._resampled(index, count, rng) for index in range(len(self.sets))],
        }
        (observed,) = self.log_bayes_factors([stokes.residuals for stokes in self.sets])
        logs = {method: self.log_bayes_factors(rows) for method, rows in methods.items()}
        as_good = max(sum(log >= observed for log in values) for values in logs.values())
        return {
            "null_trials": [{"method": method, "log_bayes_factor": log} for method in logs for log in logs[method]],
            "false_alarm_probability": (as_good + 1) / (count + 1),
            "false_alarm_resolution": 1 / (count + 1),
            "detection": {"log_bayes_factor": observed, "reversed_log_bayes_factor": np.nan, "has_profiles": False},
        }

    def injections(self, count: int, rng: np.random.Generator) -> list[Record]:
        """The mean field, turned and scaled, in resampled noise."""
        wanted = spread_injections(count)
        if not wanted:
            return []
        assert self.field.samples is not None
        parts = np.split(self.field.samples["coefficients"].value.mean(axis=0, dtype=float), 3)
        fields = [
            row["factor"] * np.concatenate([turned(part, np.radians(row["turn"])) for part in parts]) for row in wanted
        ]
        rows = [fields @ block.response + self._resampled(index, count, rng) for index, block in enumerate(self.blocks)]
        return [row | {"log_bayes_factor": log} for row, log in zip(wanted, self.log_bayes_factors(rows), strict=True)]

    def _refit(self, data: Sequence[LineProfiles]) -> Refit:
        amplitude = self.settings["amplitude_gauss"]
        with recording(muted=True):
            field = invert_field(
                self.target,
                *data,
                **self.scaling,
                **{name: self.settings[name] for name in ("lmax", "filling_factor", "target_chi2")},
                amplitude=amplitude and amplitude * u.G,
                resolution=_COARSE,
                seed=self.seed,
            )
        rows = _quoted(field)
        return Refit(
            log_bayes_factor=field.log_bayes_factor,
            log_evidence=field.log_evidence,
            error=0.0,
            offsets=np.array([row["measured"] for row in rows]),
            widths=np.array([0.5 * (row["minus"] + row["plus"]) for row in rows]),
        )

    def refits(self) -> Record:
        """The tables of errors and of refits. They follow the mean map's numbers, which hardly depend on the draws."""
        changes = [change for change in omissions(self.data) if change.kind == "epochs"]
        done = [(change, self._refit(changed(self.data, change))) for change in changes]
        rows = _quoted(self.field)
        statistical = np.array([0.5 * (row["minus"] + row["plus"]) for row in rows])
        parts = systematic_errors(statistical, np.array([row["measured"] for row in rows]), done)
        errors = [
            {"parameter": row["parameter"], "median": row["median"], "statistical": float(statistical[index])}
            | {name: float(column[index]) for name, column in parts.items()}
            | {"unit": row["unit"]}
            for index, row in enumerate(rows)
        ]
        refits = [
            {"kind": change.kind, "change": change.label, "log_bayes_factor": refit["log_bayes_factor"]}
            | dict(zip(_QUOTED, refit["offsets"].tolist(), strict=True))
            for change, refit in done
        ]
        return {"errors": errors, "refits": refits}

    def residual_tests(self) -> list[Record]:
        """The chi-square of each set, and that of its null's worst epoch."""
        tests = []
        for index, (profiles, overlay) in enumerate(zip(self.data, self.field.comparisons, strict=True)):
            where = {"data": f"Stokes V {index}" if len(self.data) > 1 else "Stokes V"}
            tests.append(where | {"test": "chi-square", "p_value": float(chdtrc(overlay.size, overlay.chi2))})
            if profiles.null is not None:
                with recording(muted=True):
                    chances = longitudinal_field(profiles, **self.scaling)["null_false_alarm_probability"]
                tests.append(where | {"test": "null", "p_value": min(float(np.nanmin(chances)) * len(chances), 1.0)})
        return tests


def _quoted(field: FieldMap) -> list[Record]:
    return [row for row in field.meta["summary"] if row["parameter"] in _QUOTED]


def _require_own_data(field: FieldMap, data: Sequence[LineProfiles]) -> None:
    if field.evolution is not None:
        raise DopplermapError(UNCHECKED_EVOLUTION)
    if "lande" not in field.meta.get("settings", {}) or field.target is None or field.samples is None:
        raise DopplermapError("This field map does not record how it was made. Make it again with invert_field.")
    given = [in_rest_frame(profiles, field.target).stokes_v for profiles in data]
    pairs = zip(given, field.comparisons, strict=False)
    if len(given) != len(field.comparisons) or not all(
        values is not None
        and values.shape == overlay.observed.shape
        and np.allclose(values, overlay.observed, atol=0, equal_nan=True)
        for values, overlay in pairs
    ):
        raise DopplermapError("check needs the profiles that the field map was made from, in the same order.")


def check_field(
    field: FieldMap, data: Sequence[LineProfiles], trials: int, injections: int, log_searched: float, seed: int
) -> CheckResult:
    """`~dopplermap.check` for a magnetic map. ``log_searched`` is taken from its log Bayes factor."""
    _require_own_data(field, data)
    checker = _FieldChecker(field, data, seed)
    rng = np.random.default_rng(seed)
    record = checker.null_trials(trials, rng) | checker.refits()
    record["injections"] = checker.injections(injections, rng)
    record["residual_tests"] = checker.residual_tests()
    for row in record["refits"]:
        row["log_bayes_factor"] -= log_searched
    warnings = list(field.meta.get("warnings", ()))
    if field.meta["settings"]["weighted_by_brightness"]:
        warnings.append("The refits and the trials take the brightness as uniform.")
    verdict = judge(record, field.log_bayes_factor - log_searched, subject="field", rival="none")
    return CheckResult(field, verdict | {"warnings": warnings} | record)
