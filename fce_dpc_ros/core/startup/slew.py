"""Finds a driver's limit on the change of its command, such as a base's acceleration limit.

No linear model can describe one. Once it is known, the plan simply keeps within it.
"""

import numpy as np

from ...arrays import Array
from ..estimation.arx import Structure
from ..estimation.stride import strided

MIN_EVIDENCE = 25.0  # the gain in log likelihood that a limit must bring
MOST_ROWS, COARSE_TRIALS, FINE_TRIALS = 300, 9, 7


def slewed(log: Array, n_outputs: int, limits: Array) -> Array:
    """The log with its inputs as a driver with these limits would pass them on."""
    result = log.copy()
    for column, limit in zip(result.T[n_outputs:], limits.tolist(), strict=True):
        if limit < np.inf:
            values = column.tolist()
            for row in range(1, len(values)):
                last = values[row - 1]
                if abs(values[row] - last) > limit:
                    values[row] = last + (limit if values[row] > last else -limit)
            column[:] = values
    return result


def find_slew(log: Array, structure: Structure, stride: int, most_rows: int = MOST_ROWS) -> Array:
    """Per input and measurement; infinite where none shows."""
    p, log = structure.n_outputs, log[-most_rows * stride :]
    limits = np.full(structure.n_inputs, np.inf)

    def loss(channel: int, limit: float) -> float:
        tried = np.where(np.arange(len(limits)) == channel, limit, limits)
        rows = strided(slewed(log, p, tried), p, stride)
        spread = np.nanstd(rows, axis=0) + 1e-300
        regressors, outputs = structure.regression((rows - np.nanmean(rows, axis=0)) / spread)
        if len(outputs) < 2 * structure.size:
            return 0.0
        gram = regressors.T @ regressors + 1e-9 * np.eye(structure.size)
        errors = outputs - regressors @ np.linalg.solve(gram, regressors.T @ outputs)
        spare = len(outputs) - structure.size
        return float(spare / 2 * np.log((errors**2).mean(axis=0) + 1e-10).sum())

    for channel, largest in enumerate(np.nan_to_num(abs(np.diff(log[:, p:], axis=0))).max(axis=0)):
        if not largest > 0:
            continue
        unlimited = loss(channel, np.inf)
        trials = largest * np.geomspace(0.02 / stride, 0.8, COARSE_TRIALS)
        for _ in range(3):
            losses = [loss(channel, limit) for limit in trials]
            best, spacing = trials[np.less(losses, min(losses) + 2)][-1], trials[1] / trials[0]
            trials = best * np.geomspace(1 / spacing, spacing, FINE_TRIALS)
            gain = unlimited - min(losses)
            if gain < MIN_EVIDENCE / 3:
                break
        if gain > max(MIN_EVIDENCE, 0.15 * min(len(log) / stride, MOST_ROWS)):
            limits[channel] = best
    return limits
