"""Finds the moments when the plant's dynamics changed.

A load only moves the model's constant. So a change is sought with the constant left free from one
piece of the log to the next. Chow's test proposes a moment, and the pieces on both sides must then
bear it out. One odd manoeuvre cannot do that, and nor can a spell of rest.

None of this relies on α, which also moves with noise and with the size of the signals.
"""

from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from ...arrays import Array
from ...core.estimation.arx import Structure
from ...core.estimation.identification import NOISE_FLOOR, without_spikes
from .grid import Grid

FALSE_ALARM_CHANCE = 1e-6  # per candidate moment
# A block speaks for one of two models if the other's squared error is this much larger, and by
# this many times the variance.
LEAST_GROWTH, LEAST_EXCESS = 1.5, 16.0
LEAST_VOICES, MAJORITY = 3, 4  # on each side: blocks that speak for it, and per one against
CLEAR_GROWTH, SLIGHT_DISCOUNT = 1.25, 3  # below that growth, it takes this many times the voices
NEIGHBOURHOOD = 60  # blocks on each side that are asked
LEAST_BLOCK, MOST_BLOCKS, MOST_NUMBERS = 12, 400, 4_000_000
LOAD_ROWS = np.array([-2, 4])  # around the one at which a load is noticed


class _Blocks:
    """Per block of the log, the sums [regressor, output]ᵀ[regressor, output]: a fit is one solve.

    Each piece of a block's rows has lost its mean and its slope.
    """

    def __init__(self, grid: Grid, order: int) -> None:
        p = grid.outputs.shape[1]
        structure = Structure(p, grid.inputs.shape[1], order)
        log = without_spikes(grid.log(), p)
        spread = np.nanstd(log, axis=0)
        log = (log - np.nanmean(log, axis=0)) / np.where(spread > 0, spread, 1.0)
        gaps = np.flatnonzero(grid.skipped)
        width, self.size = structure.size + p, structure.size
        most = min(MOST_BLOCKS, MOST_NUMBERS // width**2)
        length = LEAST_BLOCK * max(-(-len(log) // (most * LEAST_BLOCK)), 1)
        starts = np.arange(order, len(log), length)
        self.times = np.insert(grid.time, gaps, grid.time[gaps])[starts]
        self.sums, self.rows = np.zeros((len(starts), width, width)), np.zeros(len(starts))
        trend = np.linalg.qr(np.vander(np.arange(LEAST_BLOCK), 2))[0]
        for block, start in enumerate(starts):
            window = log[start - order : start + length]
            count = (len(window) - order) // LEAST_BLOCK * LEAST_BLOCK
            regressors = window.ravel()[structure.regressor_indices(count)]
            pieces = np.hstack([regressors, window[order : order + count, :p]])
            pieces = pieces.reshape(-1, LEAST_BLOCK, width)
            pieces = pieces[np.isfinite(pieces).all(axis=(1, 2))]
            level = (pieces - trend @ (trend.T @ pieces)).reshape(-1, width)
            self.sums[block], self.rows[block] = level.T @ level, len(pieces) * (LEAST_BLOCK - 2)


def find_changes(grid: Grid, order: int, loads: Sequence[float] = ()) -> list[float]:
    """The moments, in seconds. A slow drift shows as a run of them.

    The blocks in which `loads` set in are left out, since no model fits those.
    """
    blocks = _Blocks(grid, order)
    for moment in loads:
        first, last = np.searchsorted(blocks.times, moment + grid.period * LOAD_ROWS, "right")
        blocks.sums[max(first - 1, 0) : last] = blocks.rows[max(first - 1, 0) : last] = 0
    edges, stretches = [], [(0, len(blocks.rows))]
    while stretches:
        first, last = stretches.pop()
        if (split := _best_split(blocks, first, last)) is not None:
            edges.append(split)
            # The change itself lies inside one of the two blocks that meet here.
            stretches += [(first, split - 1), (split + 1, last)]
    return [float(blocks.times[edge]) for edge in _borne_out(blocks, sorted(edges))]


class _Evidence(NamedTuple):
    voices: float
    growth: float  # one model's error on both sides, over that of two


def _borne_out(blocks: _Blocks, proposed: list[int]) -> list[int]:
    weigh = cache(partial(_evidence, blocks))

    def evidence(edges: list[int]) -> dict[int, _Evidence]:
        ends = [0, *edges, len(blocks.rows)]
        return {span[1]: weigh(*span) for span in zip(ends, ends[1:], ends[2:], strict=False)}

    kept, at_first = list(proposed), evidence(proposed)
    while weak := {edge: e for edge, e in evidence(kept).items() if e.voices < LEAST_VOICES}:
        kept.remove(min(weak, key=lambda edge: weak[edge].growth))
    # Within a drift no side has one model to speak for, so its marks lean on their neighbours.
    return [
        edge
        for k, edge in enumerate(proposed)
        if edge in kept
        or (
            at_first[edge].growth > CLEAR_GROWTH
            and set(proposed[max(k - 1, 0) : k + 2]) & set(kept)
        )
    ]


def _fit(sums: Array, size: int) -> Array:
    """Weights on [regressor, output] that give each output's error."""
    ridge = 1e-10 * (1 + np.trace(sums, axis1=-2, axis2=-1))[..., None, None] * np.eye(size)
    terms = np.linalg.solve(sums[..., :size, :size] + ridge, sums[..., :size, size:])
    own = np.eye(terms.shape[-1]) + np.zeros((*terms.shape[:-2], 1, 1))
    return np.concatenate([-terms, own], axis=-2)


def _misfit(sums: Array, weights: Array, rows: Array) -> Array:
    squares = (weights * (sums @ weights)).sum(axis=-2)
    return np.maximum(squares, 0.0) + NOISE_FLOOR * (1 + rows[..., None])


def _best_split(blocks: _Blocks, first: int, last: int) -> int | None:
    if last - first < 2:
        return None
    size, rows = blocks.size, np.cumsum(blocks.rows[first:last])
    splits = np.flatnonzero(np.minimum(rows, rows[-1] - rows) >= size + 10)
    if not len(splits):
        return None
    sums = np.cumsum(blocks.sums[first:last], axis=0)
    parts = (sums[-1], rows[-1]), (sums[splits], rows[splits])
    rest = sums[-1] - sums[splits], rows[-1] - rows[splits]
    whole, before, after = (_misfit(s, _fit(s, size), np.array(n)) for s, n in (*parts, rest))
    ratio, spare = whole / (before + after), rows[-1] - 2 * size
    significant = fdtrc(size, spare, max(ratio.max() - 1, 0.0) * spare / size) < FALSE_ALARM_CHANCE
    return first + 1 + int(splits[ratio.max(axis=1).argmax()]) if significant else None


def _evidence(blocks: _Blocks, first: int, edge: int, last: int) -> _Evidence:
    """A voice is a block that speaks for its side's model. The weaker side counts."""
    sides = (
        slice(max(first + (first > 0), edge - NEIGHBOURHOOD), edge - 1),
        slice(edge + 1, min(last - (last < len(blocks.rows)), edge + NEIGHBOURHOOD)),
    )
    totals = [blocks.sums[side].sum(axis=0) for side in sides]
    errors = []
    for side, total, other in zip(sides, totals, totals[::-1], strict=True):
        sums, rows = blocks.sums[side], blocks.rows[side]
        # Each block is left out of its own side's fit.
        fits = _fit(total - sums, blocks.size), _fit(other, blocks.size)
        errors.append([_misfit(sums, weights, rows) for weights in fits])
    variances = [
        _misfit(total, _fit(total, blocks.size), rows) / max(rows - blocks.size, 1)
        for total, rows in zip(totals, (np.array(blocks.rows[s].sum()) for s in sides), strict=True)
    ]
    excess = LEAST_EXCESS * np.maximum(*variances)

    support = []
    for ours, theirs in errors:
        in_favour, against = (
            (b > np.maximum(LEAST_GROWTH * a, a + excess)).sum(axis=0)
            for a, b in ((ours, theirs), (theirs, ours))
        )
        support.append(in_favour - MAJORITY * against)
    # Under smooth signals a fit follows their spectrum a little, which a few blocks can show.
    pooled, *apart = (
        _misfit(each, _fit(each, blocks.size), np.array(1))
        for each in (totals[0] + totals[1], *totals)
    )
    growth = pooled / (apart[0] + apart[1])
    voices = np.min(support, axis=0) / np.where(growth > CLEAR_GROWTH, 1, SLIGHT_DISCOUNT)
    return _Evidence(float(voices.max()), float(growth.max()))
