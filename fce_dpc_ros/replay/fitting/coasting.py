"""Predicts a stretch of a long recording at once, with the model as it stands, while that holds."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...core.model import Model
from .grid import Grid

LONG = 50_000  # samples; a shorter recording is learnt from sample by sample
FIRST_LEARNT, LEARNT, LEAST_COASTED, MOST_COASTED = 5000, 100, 60, 900
# In deviations of the error: one that ends the stretch, and the allowance of a running sum.
SURPRISE, USUAL_SQUARE, MOST_EXCESS = 4.5, 1.5, 25.0


class Coasted(NamedTuple):
    """In the model's units."""

    innovation: Array  # one row per sample
    variance: Array  # σ², since by now the model's own uncertainty is slight


def coast(model: Model, grid: Grid, start: int) -> Coasted | None:
    """Up to the first gap or surprise, so where it ends does not depend on what comes after."""
    order, end = model.structure.order, start + MOST_COASTED
    gaps = np.flatnonzero(grid.skipped[start - order : end])
    # The last sample is always learnt from, so that the model ends up to date.
    end = min(start - order + gaps[0] if len(gaps) else end, len(grid.time) - 1)
    if end - start < LEAST_COASTED:
        return None
    log = np.hstack([grid.outputs[start - order : end], grid.inputs[start - order : end]])
    regressors, outputs = model.structure.regression((log - model.centre) / model.scale)
    innovation = outputs - regressors @ model.estimator.coefficients().T
    squares = innovation**2 / model.noise
    excess = np.cumsum(squares.mean(axis=1) - USUAL_SQUARE)
    ends = excess - np.minimum.accumulate(excess) > MOST_EXCESS
    ends |= squares.max(axis=1) > SURPRISE**2
    count = int(ends.argmax()) if ends.any() else len(ends)
    return Coasted(innovation[:count], model.noise.copy()) if count >= LEAST_COASTED else None
