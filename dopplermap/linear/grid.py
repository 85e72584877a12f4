"""The linear model, averaged over the shapes of its prior and the settings of its noise.

The shapes, their amplitudes and one block's noise are summed over in full. The settings of several blocks would have
too many combinations. So each block's are varied with the others held at their most likely, the *centre*, and the
effects are multiplied. That is exact if the blocks' noises are independent a posteriori.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from .._progress import each_of
from .block import Block, Residuals, Settings
from .leading import LeadingSolver
from .model import LinearGaussian, whiten_all
from .noise import Noise
from .posterior import Posterior
from .shape import Shape
from .solver import EigenSolver, Solver, SolverType
from .weights import apportion, log_mean, log_sum, normalised, representatives

_HOPELESS = 8.0  # a fall of the log evidence past which a setting weighs under a thousandth
_BESIDE_A_SURFACE = 2 * _HOPELESS  # the same before a surface is added, which seldom costs more than one such fall
_STRIDE = 3  # settings between those that are tried on the way to a peak
_MOST_SWEEPS = 3  # over the blocks, in search of the centre; it rarely moves after the first


class Member(NamedTuple):
    """One model of a grid."""

    settings: Settings
    shape: int


class Focus(NamedTuple):
    """The only ``members`` that matter for rows like some earlier ones, and the ``centres`` that they lie round."""

    centres: Sequence[Settings]
    members: Collection[Member]


@dataclass
class Evidence:
    """The log evidence of some rows of residuals.

    Attributes
    ----------
    blank_settings : list of ndarray
        For each block, rows x settings: the log evidence without a surface, times the setting's prior.
    surface : ndarray
        Each row's log evidence with a surface.
    surface_settings : list of ndarray
        For each block, rows x settings: the log posterior of the settings, with a surface.
    surface_shapes : ndarray
        Rows x shapes: each shape's term in ``surface``.
    members : dict
        For the members that were tried, each row's log evidence times the member's prior.
    centres : list
        The centres that were used.
    """

    blank_settings: list[np.ndarray]
    surface: np.ndarray
    surface_settings: list[np.ndarray]
    surface_shapes: np.ndarray
    members: dict[Member, np.ndarray] = field(default_factory=dict)
    centres: Sequence[Settings] = ()

    @property
    def blank(self) -> np.ndarray:
        """Each row's log evidence without a surface."""
        return np.sum([log_sum(logs) for logs in self.blank_settings], axis=0)

    @property
    def log_bayes_factor(self) -> np.ndarray:
        """For each row, of a surface against none."""
        return self.surface - self.blank

    @property
    def best_blank_settings(self) -> Settings:
        """The first row's most likely noise without a surface."""
        return tuple(int(logs[0].argmax()) for logs in self.blank_settings)

    @property
    def best(self) -> Member:
        """The first row's most likely member."""
        return max(self.members, key=lambda member: self.members[member][0])

    @property
    def log_other_noises(self) -> float:
        """What all the other noise settings add to the first row's log evidence under the `best` member's."""
        pairs = zip(self.surface_settings, self.best.settings, strict=True)
        return -sum(float(logs[0, setting]) for logs, setting in pairs)

    def focus(self, left_out: float = 0.01) -> Focus:
        """Without the weakest members, which together hold a share ``left_out`` of these rows' evidence."""
        logs = np.array(list(self.members.values()))
        shares = np.exp(logs - log_sum(logs, 0)).mean(axis=1)
        rising = np.sort(shares)
        least = rising[np.argmax(np.cumsum(rising) > left_out)]
        kept = {member for member, share in zip(self.members, shares, strict=True) if share >= least}
        # The effects of several blocks are measured from the centre, which must hold every shape that is kept.
        kept |= {Member(centre, member.shape) for centre in self.centres for member in kept}
        return Focus(self.centres, kept)


class Node(NamedTuple):
    """One of the posteriors that stand for a whole grid's, with a ``weight`` in proportion to its probability."""

    model: LinearGaussian
    amplitude: float
    posterior: Posterior
    weight: int


class _Run(NamedTuple):
    """``settings`` in a row. A scan joins it where noise alone explains a row, and perhaps also at its start."""

    settings: Sequence[int]
    starts: Literal["always", "if the centre is likely", "never"]


class _Rows(NamedTuple):
    """Rows of ``residuals``, with each block's `blank_logs`."""

    residuals: Residuals
    blank: list[np.ndarray]


def _near_peak(noise: Noise, family: range, row: np.ndarray) -> int:
    """A setting near the one of a ``family`` that suits one row best."""
    best = family[0]
    height = -np.inf
    for setting in family[::_STRIDE]:
        (value,) = noise.log_probability(setting, noise.whiten(setting, row[None]))
        if not value > height:
            break
        best = setting
        height = value
    return best


def blank_logs(noise: Noise, rows: np.ndarray) -> np.ndarray:
    """Rows x settings: the log evidence without a surface. Noise far from the likeliest is not tried."""
    logs = np.full((len(rows), noise.log_priors.size), -np.inf)

    def fill(setting: int, active: np.ndarray) -> np.ndarray:
        some = rows if active.size == len(rows) else rows[active]
        logs[active, setting] = noise.log_probability(setting, noise.whiten(setting, some))
        return logs[active, setting]

    def walk(start: int, settings: range, fall: float) -> None:
        """For each row, as long as its evidence rises or lies within a ``fall`` of its best."""
        active = np.arange(len(rows))
        before = logs[:, start]
        for setting in settings:
            values = fill(setting, active)
            goes_on = (values > before) | (values > logs[active].max(axis=1) - fall)
            active = active[goes_on]
            before = values[goes_on]
            if not active.size:
                break

    starts = [_near_peak(noise, family, rows[0]) if len(family) > 1 else family[0] for family in noise.families]
    for start in starts:
        fill(start, np.arange(len(rows)))
    for start, family in zip(starts, noise.families, strict=True):
        walk(start, range(start + 1, family.stop), _HOPELESS)
        walk(start, range(start - 1, family.start - 1, -1), _BESIDE_A_SURFACE)
    return logs


def _replaced(settings: Settings, block: int, setting: int) -> Settings:
    return (*settings[:block], setting, *settings[block + 1 :])


class ModelGrid:
    """Blocks under one surface, whose prior is one of ``shapes``."""

    def __init__(self, blocks: Sequence[Block], shapes: Sequence[Shape], solver: SolverType = EigenSolver) -> None:
        self.blocks = blocks
        self.shapes = shapes
        weights = np.array([shape.weight for shape in shapes])
        self.log_priors = np.log(weights / weights.sum())
        self._solver = solver(blocks, shapes)
        self._varied = [k for k, block in enumerate(blocks) if block.noise.log_priors.size > 1] or [0]

    def model(self, member: Member) -> LinearGaussian:
        """One of its models."""
        return LinearGaussian(self.blocks, self.shapes[member.shape], member.settings, self._solver, member.shape)

    def rough_models(self, member: Member) -> list[LinearGaussian]:
        """One of its models with only the strongest patterns, the quickest first. They give evidence, but no map."""
        tiers = self._leading.tiers_for(member.shape) if isinstance(self._leading, LeadingSolver) else []
        return [replace(self.model(member), solver=tier) for tier in tiers]

    def release(self) -> None:
        """Free the memory that only speeds up further calls."""
        if isinstance(self._solver, EigenSolver):
            self._solver.release()

    @cached_property
    def _leading(self) -> Solver:
        return LeadingSolver(self._solver) if isinstance(self._solver, EigenSolver) else self._solver

    def _log_gains(self, settings: Settings, whitened: Residuals, shapes: Sequence[int]) -> np.ndarray:
        """Rows x ``shapes``: the log Bayes factor of each, times its prior."""
        gains = self._solver.log_gains(settings, shapes, whitened)
        is_even = len({logs.shape for logs in gains}) == 1
        means = log_mean(np.array(gains)) if is_even else np.array([log_mean(logs) for logs in gains])
        return means.T + self.log_priors[list(shapes)]

    def log_evidence_at(self, residuals: Residuals, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
        """Each row's log evidence under one noise: without a surface, and with one of any shape."""
        whitened, blank = whiten_all(self.blocks, settings, residuals)
        return blank, blank + log_sum(self._log_gains(settings, whitened, range(len(self.shapes))))

    def _runs(self, noise: Noise, centre: int) -> list[_Run]:
        """The sequences of settings along which a scan goes, after the centre."""
        return [_Run(family, "always") for family in noise.families]

    def _scan(
        self, rows: _Rows, centre: Settings, block: int, shapes: Sequence[int], focus: Focus | None
    ) -> np.ndarray:
        """Rows x settings x all shapes: the log evidence of some ``shapes``, as one block's noise varies."""
        noise = self.blocks[block].noise
        at_centre, log_centre = whiten_all(self.blocks, centre, rows.residuals)
        log_others = log_centre - noise.log_probability(centre[block], at_centre[block])
        blank = log_others[:, None] + rows.blank[block]
        least_blank = blank.max(axis=1) - _BESIDE_A_SURFACE
        logs = np.full((*blank.shape, len(self.shapes)), -np.inf)
        best = np.full(len(blank), -np.inf)

        def visit(setting: int, active: np.ndarray) -> np.ndarray | None:
            """Fill in one setting for some rows, and return their greatest terms, unless it is out of focus."""
            settings = _replaced(centre, block, setting)
            wanted = [shape for shape in shapes if focus is None or (settings, shape) in focus.members]
            if not (wanted and active.size):
                return None
            if (new := active[np.isneginf(logs[active, setting, wanted[0]])]).size:
                whitened = [values[new] for values in at_centre]
                if setting != centre[block]:
                    whitened[block] = noise.whiten(setting, rows.residuals[block][new])
                without = log_others[new] + noise.log_probability(setting, whitened[block])
                logs[new[:, None], setting, wanted] = without[:, None] + self._log_gains(settings, whitened, wanted)
            top = logs[active, setting].max(axis=1)
            best[active] = np.maximum(best[active], top)
            return top

        visit(centre[block], np.arange(len(blank)))
        for run in each_of(self._runs(noise, centre[block]), "weighing the noise"):
            is_rising = np.full(len(blank), run.starts == "always")
            if run.starts == "if the centre is likely":
                is_rising = logs[:, centre[block]].max(axis=1) > best - _HOPELESS
            before = np.full(len(blank), -np.inf)
            for setting in run.settings:
                # The surface and the noise can each explain the data, with a valley between them.
                active = np.flatnonzero(is_rising | (blank[:, setting] > np.maximum(best - _HOPELESS, least_blank)))
                if (top := visit(setting, active)) is not None:
                    is_rising[active] = (top > before[active]) | (top > best[active] - _HOPELESS)
                    before[active] = top
        return logs

    def _at(self, rows: _Rows, settings: Settings) -> np.ndarray:
        """Rows x shapes: the log evidence under one noise."""
        whitened, blank = whiten_all(self.blocks, settings, rows.residuals)
        return blank[:, None] + self._log_gains(settings, whitened, range(len(self.shapes)))

    def _climb(self, row: _Rows, centre: Settings) -> Settings:
        """The most likely settings for one row, uphill from ``centre``."""
        for _ in range(_MOST_SWEEPS):
            start = centre
            shape = int(self._at(row, centre).argmax())
            for block in each_of(self._varied, "finding the noise of each data set"):
                logs = self._scan(row, centre, block, [shape], None)[0, :, shape]
                centre = _replaced(centre, block, int(logs.argmax()))
            if centre == start:
                break
        return centre

    def _centres(self, rows: _Rows) -> list[Settings]:
        """The first row's peaks: from a start where the surface explains all, and one where the noise does."""
        plainest = (0,) * len(self.blocks)
        if len(self._varied) == 1:
            return [plainest]
        first = _Rows([values[:1] for values in rows.residuals], [logs[:1] for logs in rows.blank])
        quiet = self._climb(first, plainest)
        noisy = tuple(int(logs[0].argmax()) for logs in rows.blank)
        is_rival = log_sum(self._at(rows, noisy)) > log_sum(self._at(rows, quiet)) - _HOPELESS * len(self._varied)
        return list(dict.fromkeys([quiet, self._climb(first, noisy)])) if is_rival.any() else [quiet]

    def _plausible_shapes(self, rows: _Rows, centre: Settings) -> list[int]:
        """Those to be tried round a centre. With one block's noise varied, the centre is no peak, so all are."""
        if len(self._varied) == 1:
            return list(range(len(self.shapes)))
        logs = self._at(rows, centre)
        return np.flatnonzero(np.any(logs > logs.max(axis=1, keepdims=True) - _HOPELESS, axis=0)).tolist()

    def _round(self, rows: _Rows, centre: Settings, focus: Focus | None) -> tuple[Evidence, np.ndarray]:
        """The evidence from the settings round one centre, and each row's log evidence at that centre."""
        shapes = self._plausible_shapes(rows, centre)
        blocks = each_of(self._varied, "weighing the noise of each data set")
        scans = {block: self._scan(rows, centre, block, shapes, focus) for block in blocks}
        first, *others = self._varied
        at_centre = scans[first][:, centre[first]]
        by_shape = log_sum(scans[first], 1)
        with np.errstate(invalid="ignore"):  # a shape that was not tried
            for block in others:
                by_shape = by_shape + np.nan_to_num(log_sum(scans[block], 1) - at_centre)

        settings = [np.zeros((len(by_shape), 1)) for _ in self.blocks]
        members = {}
        for block, logs in scans.items():
            settings[block] = log_sum(logs) - log_sum(logs, (1, 2))[:, None]
            for setting, shape in np.argwhere(np.isfinite(logs).any(axis=0)).tolist():
                members[Member(_replaced(centre, block, setting), shape)] = logs[:, setting, shape]
        return Evidence(rows.blank, log_sum(by_shape), settings, by_shape, members), log_sum(at_centre)

    def log_evidence(self, residuals: Residuals, focus: Focus | None = None) -> Evidence:
        """Weigh the members, or only those in ``focus``, for rows of residuals."""
        blank = [blank_logs(block.noise, rows) for block, rows in zip(self.blocks, residuals, strict=True)]
        rows = _Rows(residuals, blank)
        centres = self._centres(rows) if focus is None else focus.centres
        evidence, height = self._round(rows, centres[0], focus)
        for centre in centres[1:]:  # each row goes by the centre that suits it best
            other, other_height = self._round(rows, centre, focus)
            better = other_height > height
            height = np.maximum(height, other_height)
            evidence.surface[better] = other.surface[better]
            evidence.surface_shapes[better] = other.surface_shapes[better]
            for own, new in zip(evidence.surface_settings, other.surface_settings, strict=True):
                own[better] = new[better]
            evidence.members |= other.members
        evidence.centres = centres
        return evidence

    def log_amplitudes(self, residuals: Residuals, settings: Settings) -> list[np.ndarray]:
        """For one row and each shape, the log posterior of each amplitude, but for a common constant."""
        whitened, _ = whiten_all(self.blocks, settings, residuals)
        gains = self._solver.log_gains(settings, range(len(self.shapes)), whitened)
        return [logs[0] + prior - np.log(logs.size) for logs, prior in zip(gains, self.log_priors, strict=True)]

    def _nodes(self, residuals: Residuals, settings: Settings, counts: np.ndarray) -> list[Node]:
        """The posteriors under one noise, with ``counts`` for the amplitudes of all the shapes in a row."""
        choices = [(k, amplitude) for k, shape in enumerate(self.shapes) for amplitude in shape.amplitudes.tolist()]
        nodes = []
        for place in np.flatnonzero(counts):
            shape, amplitude = choices[place]
            model = self.model(Member(settings, shape))
            nodes.append(Node(model, amplitude, model.condition(residuals, amplitude), int(counts[place])))
        return nodes

    def most_likely(self, residuals: Residuals, settings: Settings) -> Node:
        """The posterior of one row, with the most likely shape and amplitude under this noise."""
        logs = np.concatenate(self.log_amplitudes(residuals, settings))
        return self._nodes(residuals, settings, np.arange(logs.size) == logs.argmax())[0]

    def condition(self, residuals: Residuals, evidence: Evidence, noises: int = 3, each: int = 4) -> list[Node]:
        """Posteriors that together stand for that of one row: ``each`` of them for each of so many ``noises``."""
        columns = []
        for block, logs in zip(self.blocks, evidence.surface_settings, strict=True):
            tried = np.flatnonzero(np.isfinite(logs[0]))
            quiet_first = tried[np.argsort([-block.noise.log_norm(setting) for setting in tried.tolist()])]
            columns.append(quiet_first[representatives(logs[0, quiet_first], noises)].tolist())
        nodes = []
        for settings, share in Counter(zip(*columns, strict=True)).items():
            weights = normalised(np.concatenate(self.log_amplitudes(residuals, settings)))
            nodes += self._nodes(residuals, settings, apportion(weights, share * each))
        return nodes


class NullGrid(ModelGrid):
    """A quicker form of a ``grid``, for rows that noise is expected to explain, such as null trials.

    It goes down from the noise that would explain them, and not up from none. It also looks round the ``known``
    settings, under which a surface explains some like data. Its log evidence is within about 0.2 of the grid's.
    """

    def __init__(self, grid: ModelGrid, known: Settings) -> None:
        vars(self).update(vars(grid))
        self._solver = self._leading
        self._known = known

    def _runs(self, noise: Noise, centre: int) -> list[_Run]:
        runs = [_Run(family[::-1], "never") for family in noise.families]
        for family in noise.families:
            if centre in family:
                runs.append(_Run(range(centre, family.stop), "if the centre is likely"))
                runs.append(_Run(range(centre, family.start - 1, -1), "if the centre is likely"))
            elif not centre:
                runs.append(_Run(family, "if the centre is likely"))
        return runs

    def _centres(self, rows: _Rows) -> list[Settings]:
        if len(self._varied) == 1:
            return [self._known]
        noisy = tuple(int(logs[0].argmax()) for logs in rows.blank)
        is_rival = log_sum(self._at(rows, self._known)) > log_sum(self._at(rows, noisy)) - _HOPELESS * len(self._varied)
        return list(dict.fromkeys([noisy, self._known])) if is_rival.any() else [noisy]
