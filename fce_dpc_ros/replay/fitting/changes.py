"""Finds the moments when the plant changed, by splitting the recording again and again at the point
where two models fit far better than one (Chow's test). A slow drift shows as a run of such moments.

It does not rely on α, which also moves with noise and with the size of the signals.
"""

import numpy as np
from scipy.special import fdtrc

from ...arrays import Array
from ...core.estimation.arx import Structure
from ...core.estimation.identification import NOISE_FLOOR, without_spikes
from .grid import Grid

FALSE_ALARM_CHANCE = 1e-6  # per candidate moment
LEAST_GROWTH = 1.15  # of the residual variance around the moment, so that trifles are not marked
NEIGHBOURHOOD = 20  # blocks on each side over which that growth is measured
LEAST_BLOCK, MOST_BLOCKS, MOST_NUMBERS = 10, 400, 4_000_000


def find_changes(grid: Grid, order: int) -> list[float]:
    """The moments, in seconds."""
    p = grid.outputs.shape[1]
    structure = Structure(p, grid.inputs.shape[1], order, constant=True)
    log = without_spikes(grid.log(), p)
    spread = np.nanstd(log, axis=0)
    log = (log - np.nanmean(log, axis=0)) / np.where(spread > 0, spread, 1.0)
    blocks = min(MOST_BLOCKS, MOST_NUMBERS // (structure.size + p) ** 2)
    length = max(LEAST_BLOCK, len(log) // blocks)
    starts = np.arange(order, len(log), length)

    # Running sums of [regressor, output]ᵀ[regressor, output] make any stretch's fit one solve.
    sums = np.zeros((len(starts) + 1, structure.size + p, structure.size + p))
    for block, start in enumerate(starts):
        rows = np.hstack(structure.regression(log[start - order : start + length]))
        sums[block + 1] = sums[block] + rows.T @ rows

    edges, stretches = [], [(0, len(starts))]
    while stretches:
        first, last = stretches.pop()
        if (split := _best_split(sums[first : last + 1], structure.size)) is not None:
            edges.append(first + split)
            # The change itself lies inside one of the two blocks that meet here.
            stretches += [(first, first + split - 1), (first + split + 1, last)]
    gaps = np.flatnonzero(grid.skipped)
    time = np.insert(grid.time, gaps, grid.time[gaps])
    return [
        float(time[starts[edge]])
        for edge in sorted(edges)
        if _growth(sums, edge, structure.size) > LEAST_GROWTH
    ]


def _rows(sums: Array, size: int) -> Array:
    return sums[..., size - 1, size - 1, None]  # the constant regressor counts them


def _misfit(sums: Array, size: int) -> Array:
    ridge = 1e-10 * (1 + _rows(sums, size))[..., None] * np.eye(size)
    cross = sums[..., :size, size:]
    explained = (np.linalg.solve(sums[..., :size, :size] + ridge, cross) * cross).sum(axis=-2)
    total = np.diagonal(sums, axis1=-2, axis2=-1)[..., size:]
    return np.maximum(total - explained, 0.0) + NOISE_FLOOR * (1 + _rows(sums, size))


def _best_split(sums: Array, size: int) -> int | None:
    before, after, whole = sums - sums[0], sums[-1] - sums, sums[-1] - sums[0]
    splits = np.flatnonzero(np.minimum(_rows(before, size), _rows(after, size)) >= size + 10)
    if not len(splits):
        return None
    ratio = _misfit(whole, size) / (_misfit(before[splits], size) + _misfit(after[splits], size))
    spare = _rows(whole, size).item() - 2 * size
    significant = fdtrc(size, spare, max(ratio.max() - 1, 0.0) * spare / size) < FALSE_ALARM_CHANCE
    return int(splits[ratio.max(axis=1).argmax()]) if significant else None


def _growth(sums: Array, edge: int, size: int) -> float:
    first, last = sums[max(edge - NEIGHBOURHOOD, 0)], sums[min(edge + NEIGHBOURHOOD, len(sums) - 1)]
    apart = _misfit(sums[edge] - first, size) + _misfit(last - sums[edge], size)
    rows = _rows(last - first, size).item()
    ratio = (_misfit(last - first, size) / apart).max()
    return float(ratio * (rows - 2 * size) / max(rows - size, 1))
