"""A Markov chain over surfaces of two states, by reversible jumps (Green 1995).

The spotted part is a union of discs, so it can have any outline. Under the prior, their number is geometric, their
centres are uniform, and their radii follow a power law whose slope is sampled too. Each pole may also have a cap.
A move changes few pixels, so it costs about a microsecond for each hundred numbers that the data hold.
"""

import math
from typing import NamedTuple

import numpy as np

from ...engines.jit import Array, helper, inline, kernel

CAPS = 2  # the first rows of the discs, which stay on the poles
MOST_DISCS = 400
MEAN_COUNT = 10.0  # one more disc then costs 0.1 in log probability, which is far less than placing it costs
GREATEST_RADIUS = math.radians(45)  # larger spots are made of several discs
SLOPES = 0.25, 4.0  # of the density of log(radius): from almost flat, to hardly any discs but the smallest
CAP_RADII = math.radians(-80), math.radians(40)  # uniform. A negative radius is no cap, so one pole in three has one
# Steps are log-uniform below the longest, since some discs are far better placed than others.
_STEP_RANGE = math.log(30)
_DIMMEST = 1e-3  # the disk's light, which keeps a surface that is black all over finite
# How often each move is tried, as running totals. The rest rescale all the discs, which is costly.
_BIRTH = 0.12
_DEATH = 0.24
_MIRROR = 0.26
_CAP = 0.30
_SHIFT = 0.92
_CONTRAST = 0.97
_SLOPE = 0.995
RADIUS = 3  # the column that follows a disc's unit vector


class Model(NamedTuple):
    """The data, and how they answer to spots.

    Attributes
    ----------
    places : ndarray
        3 x pixels: unit vectors, from south to north.
    width : float
        Of a pixel, in radians. It is also the least radius of a disc.
    table : ndarray
        Pixels x sums, in single precision. Where a pixel is spot, its row is added to the sums. They are: what a
        black spot adds to the ``data``; if spots have lines of their own, what those add at full brightness; and last,
        the share of the light that a black spot takes.
    contrasts : tuple of float
        The limits of the contrast's uniform prior. They are the same if it is fixed.
    """

    places: Array
    width: float
    table: Array
    data: Array
    contrasts: tuple[float, float]


class State(NamedTuple):
    """One surface, which the chain changes in place.

    Attributes
    ----------
    discs : ndarray
        A unit vector and a radius in each row, of which the first few are ``used``.
    used, contrast, slope : ndarray
        One number each.
    cover : ndarray
        How many discs lie on each pixel.
    sums : ndarray
        Of the spotted rows of the model's table.
    """

    discs: Array
    used: Array
    contrast: Array
    slope: Array
    cover: Array
    sums: Array


class _Trial(NamedTuple):
    """Room for a proposed state: the ``change`` of its cover, and of its sums; and those ``sums``."""

    change: Array
    added: Array
    sums: Array


@helper
def _rows_near(heights: Array, disc: Array, width: float) -> tuple[int, int]:
    """The range of pixels, sorted by their ``heights``, that a disc can touch."""
    if disc[RADIUS] <= 0:
        return heights.size, 0
    lat = math.asin(min(max(disc[2], -1.0), 1.0))
    reach = disc[RADIUS] + 0.5 * width
    south = math.sin(max(lat - reach, -0.5 * math.pi))
    north = math.sin(min(lat + reach, 0.5 * math.pi))
    return int(np.searchsorted(heights, south)), int(np.searchsorted(heights, north))


@helper
def _add_disc(places: Array, width: float, disc: Array, sign: float, cover: Array) -> tuple[int, int]:
    """Add the share of each pixel that a disc covers, and return their range. The soft edge keeps the disc's area."""
    first, last = _rows_near(places[2], disc, width)
    if first < last:
        edge = math.cos(disc[RADIUS])
        steepness = 1 / (width * math.sin(disc[RADIUS]))
        x = disc[0]
        y = disc[1]
        z = disc[2]
        xs = places[0, first:last]
        ys = places[1, first:last]
        zs = places[2, first:last]
        part = cover[first:last]
        for k in range(part.size):
            share = 0.5 + steepness * (x * xs[k] + y * ys[k] + z * zs[k] - edge)
            share = share if share > 0.0 else 0.0
            part[k] += sign * (share if share < 1.0 else 1.0)
    return first, last


@kernel
def filling(places: Array, width: float, discs: Array) -> Array:
    """The spotted share of each of some pixels, which run from south to north."""
    cover = np.zeros(places.shape[1])
    for row in range(len(discs)):
        _add_disc(places, width, discs[row], 1.0, cover)
    for pixel in range(cover.size):
        cover[pixel] = min(cover[pixel], 1.0)
    return cover


@helper
def log_likelihood(model: Model, sums: Array, contrast: float) -> float:
    """Minus half the chi-square. Spots dim the disk, which makes all that they do to normalised data larger."""
    size = model.data.size
    light = max(1 - contrast * sums[-1], _DIMMEST)
    dimming = contrast / light
    has_own_lines = sums.size > size + 1
    shining = (1 - contrast) / light if has_own_lines else 0.0
    own_lines = sums[size:] if has_own_lines else sums
    chi2 = 0.0
    for k in range(size):
        chi2 += (model.data[k] - dimming * sums[k] - shining * own_lines[k]) ** 2
    return -0.5 * chi2


@inline
def _copy(source: Array, destination: Array) -> None:
    for k in range(source.size):
        destination[k] = source[k]


@helper
def _try_cover(model: Model, state: State, trial: _Trial, first: int, last: int) -> None:
    """Work out the trial's sums, from its change of the cover in a range of pixels."""
    table = model.table
    cover = state.cover
    change = trial.change
    added = trial.added
    added[:] = 0
    for pixel in range(first, last):
        if change[pixel] != 0:
            step = np.float32(min(cover[pixel] + change[pixel], 1.0) - min(cover[pixel], 1.0))
            if step != 0:
                for k in range(added.size):
                    added[k] += step * table[pixel, k]
    for k in range(added.size):
        trial.sums[k] = state.sums[k] + added[k]


@helper
def _settle(state: State, trial: _Trial, first: int, last: int, is_accepted: bool) -> None:
    if is_accepted:
        _copy(trial.sums, state.sums)
        for pixel in range(first, last):
            state.cover[pixel] += trial.change[pixel]
    trial.change[first:last] = 0


@helper
def log_radius_prior(radius: float, slope: float, least: float) -> float:
    """The log density of log(radius)."""
    if not least <= radius <= GREATEST_RADIUS:
        return -math.inf
    return math.log(slope / (least**-slope - GREATEST_RADIUS**-slope)) - slope * math.log(radius)


@helper
def draw_disc(disc: Array, slope: float, least: float, rng: np.random.Generator) -> None:
    """From the prior."""
    lon = 2 * math.pi * rng.random()
    disc[2] = 2 * rng.random() - 1
    disc[0] = math.sqrt(1 - disc[2] ** 2) * math.cos(lon)
    disc[1] = math.sqrt(1 - disc[2] ** 2) * math.sin(lon)
    disc[RADIUS] = (least**-slope - rng.random() * (least**-slope - GREATEST_RADIUS**-slope)) ** (-1 / slope)


@inline
def _jump(rng: np.random.Generator, size: float) -> float:
    return size * (2 * rng.random() - 1)


@helper
def _shift(disc: Array, step: float, rng: np.random.Generator) -> None:
    """Move a disc and resize it. Both are symmetric: on the sphere, and in log(radius)."""
    length = 0.0
    for axis in range(3):
        disc[axis] += 0.5 * step * rng.standard_normal()
        length += disc[axis] ** 2
    for axis in range(3):
        disc[axis] /= math.sqrt(length)
    disc[RADIUS] *= math.exp(_jump(rng, 2 * step))


@helper
def _propose_disc(
    state: State, width: float, move: float, step: float, new: Array, rng: np.random.Generator
) -> tuple[int, float]:
    """Fill in a ``new`` disc. Return the row that it replaces, and the log of the priors' and proposals' ratio."""
    count = state.used[0]
    slope = state.slope[0]
    log_one_more = math.log(MEAN_COUNT / (1 + MEAN_COUNT))
    if move < _BIRTH:
        draw_disc(new, slope, width, rng)
        return count, log_one_more if count < len(state.discs) else -math.inf
    if _MIRROR <= move < _CAP:
        row = int(CAPS * rng.random())
        _copy(state.discs[row], new)
        new[RADIUS] += _jump(rng, step if rng.random() < 0.5 else CAP_RADII[1] - CAP_RADII[0])
        return row, 0.0 if CAP_RADII[0] < new[RADIUS] < CAP_RADII[1] else -math.inf
    if count == CAPS:
        return 0, -math.inf
    row = CAPS + int((count - CAPS) * rng.random())
    _copy(state.discs[row], new)
    if move < _DEATH:
        new[RADIUS] = 0.0
        return row, -log_one_more
    if move < _MIRROR:  # the data hardly tell the hemispheres apart
        new[2] = -new[2]
        return row, 0.0
    _shift(new, step, rng)
    return row, log_radius_prior(new[RADIUS], slope, width) - log_radius_prior(state.discs[row, RADIUS], slope, width)


@helper
def _replace_disc(model: Model, state: State, trial: _Trial, row: int, new: Array, least: float) -> bool:
    """Put a ``new`` disc in a row, if the log-likelihood is then over ``least``."""
    count = state.used[0]
    first, last = _add_disc(model.places, model.width, new, 1.0, trial.change)
    if row < count:
        old_first, old_last = _add_disc(model.places, model.width, state.discs[row], -1.0, trial.change)
        first = min(first, old_first)
        last = max(last, old_last)
    _try_cover(model, state, trial, first, last)
    is_accepted = log_likelihood(model, trial.sums, state.contrast[0]) > least
    _settle(state, trial, first, last, is_accepted)
    if is_accepted and row >= CAPS and new[RADIUS] == 0:
        _copy(state.discs[count - 1], state.discs[row])
        state.used[0] -= 1
    elif is_accepted:
        _copy(new, state.discs[row])
        state.used[0] += row == count
    return is_accepted


@helper
def _log_radii_prior(state: State, factor: float, slope: float, width: float) -> float:
    total = 0.0
    for row in range(CAPS, state.used[0]):
        total += log_radius_prior(factor * state.discs[row, RADIUS], slope, width)
    return total


@helper
def _rescale(model: Model, state: State, trial: _Trial, factor: float, least: float, heat: float) -> None:
    """Grow all the discs by a ``factor`` and lower the contrast to match, which is what the data tell worst."""
    contrast = state.contrast[0] / factor**2
    slope = state.slope[0]
    log_ratio = _log_radii_prior(state, factor, slope, model.width) - _log_radii_prior(state, 1.0, slope, model.width)
    if not (model.contrasts[0] < contrast < model.contrasts[1] and log_ratio > -math.inf):
        return
    discs = state.discs[: state.used[0]].copy()
    for row in range(len(discs)):
        discs[row, RADIUS] *= factor if row >= CAPS else 1.0
        _add_disc(model.places, model.width, discs[row], 1.0, trial.change)
        _add_disc(model.places, model.width, state.discs[row], -1.0, trial.change)
    _try_cover(model, state, trial, 0, state.cover.size)
    log_ratio -= 2 * math.log(factor)  # the contrast's prior is uniform, and its step is in the logarithm
    is_accepted = log_likelihood(model, trial.sums, contrast) > least - heat * log_ratio
    _settle(state, trial, 0, state.cover.size, is_accepted)
    if is_accepted:
        state.contrast[0] = contrast
        for row in range(len(discs)):
            _copy(discs[row], state.discs[row])


@helper
def _move_slope(state: State, width: float, rng: np.random.Generator) -> None:
    slope = SLOPES[0] + (SLOPES[1] - SLOPES[0]) * rng.random()
    log_ratio = _log_radii_prior(state, 1.0, slope, width) - _log_radii_prior(state, 1.0, state.slope[0], width)
    if math.log(rng.random()) < log_ratio:
        state.slope[0] = slope


@kernel
def advance(
    model: Model, state: State, heat: float, longest_step: float, moves: int, rng: np.random.Generator
) -> tuple[float, float]:
    """Sample the prior times the likelihood to the power ``1 / heat``.

    Return the mean log-likelihood along the way, and the share of the discs' shifts that were accepted.
    """
    trial = _Trial(np.zeros(state.cover.size), np.zeros(state.sums.size, np.float32), np.zeros(state.sums.size))
    new = np.zeros(RADIUS + 1)
    current = log_likelihood(model, state.sums, state.contrast[0])
    total = 0.0
    shifts = 0
    accepted = 0
    for _ in range(moves):
        move = rng.random()
        step = longest_step * math.exp(-_STEP_RANGE * rng.random())
        least = current + heat * math.log(rng.random())
        has_changed = True
        if move < _SHIFT:
            row, log_ratio = _propose_disc(state, model.width, move, step, new, rng)
            is_allowed = log_ratio > -math.inf
            has_changed = is_allowed and _replace_disc(model, state, trial, row, new, least - heat * log_ratio)
            shifts += move >= _CAP and is_allowed
            accepted += move >= _CAP and has_changed
        elif _CONTRAST <= move < _SLOPE:
            _move_slope(state, model.width, rng)
        elif move < _CONTRAST:
            contrast = state.contrast[0] + _jump(rng, step)
            if (
                model.contrasts[0] < contrast < model.contrasts[1]
                and log_likelihood(model, state.sums, contrast) > least
            ):
                state.contrast[0] = contrast
        else:
            _rescale(model, state, trial, math.exp(_jump(rng, step)), least, heat)
        if has_changed:
            current = log_likelihood(model, state.sums, state.contrast[0])
        total += current
    return total / moves, (accepted + 1) / (shifts + 2)


def draw_state(model: Model, rng: np.random.Generator) -> State:
    """From the prior."""
    count = CAPS + min(rng.geometric(1 / (1 + MEAN_COUNT)) - 1, MOST_DISCS)
    slope = rng.uniform(*SLOPES)
    discs = np.zeros((CAPS + MOST_DISCS, RADIUS + 1))
    discs[:CAPS, 2] = -1, 1
    discs[:CAPS, RADIUS] = rng.uniform(*CAP_RADII, CAPS)
    for disc in discs[CAPS:count]:
        draw_disc(disc, slope, model.width, rng)
    cover = np.sum([filling(model.places, model.width, disc[None]) for disc in discs[:count]], axis=0)
    contrast = rng.uniform(*model.contrasts)
    sums = np.minimum(cover, 1) @ model.table
    return State(discs, np.array([count]), np.array([contrast]), np.array([slope]), cover, sums)
