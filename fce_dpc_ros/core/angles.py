"""Outputs that repeat, such as angles. The controller sees them unwrapped."""

import numpy as np

from ..arrays import Array
from ..settings.parameters import Numbers


def nearest(values: Array, anchor: Array, periods: Numbers) -> Array:
    """`values`, moved by whole periods to lie nearest to `anchor`. A period of 0 moves nothing."""
    if not any(periods):
        return values
    with np.errstate(all="ignore"):
        turns = np.rint((anchor - values) / periods)
        return values + np.where(np.isfinite(turns), turns, 0.0) * periods


def unwrapped(rows: Array, anchor: Array, periods: Numbers) -> Array:
    """Rows that take the short way round, from `anchor` and from one another. NaN stays."""
    if not any(periods):
        return rows
    result = nearest(rows, anchor, periods)
    for channel, period in enumerate(periods):
        known = np.isfinite(result[:, channel])
        if period and len(rows) > 1:
            result[known, channel] = np.unwrap(result[known, channel], period=period)
    return result
