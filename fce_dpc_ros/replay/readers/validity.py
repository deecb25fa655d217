"""Which of a channel's values are readings, and which only say that there was none."""

import re

import numpy as np

from ...arrays import Array
from ...settings.parameters import MAX_MAGNITUDE
from .series import Series

# −127 is a one-wire thermometer's; the others are loggers' habits.
_CUSTOMARY = re.compile(r"-127|-3276[78]|-?9{3,}(\.9*)?")
# How far from all other values it must lie, in their spans.
APART_IF_CUSTOMARY, APART_IN_COMMANDS, APART = 0.5, 2.0, 5.0
LEAST_LEVELS = 10  # an output with fewer may simply switch between them


def valid_values(series: Series, is_output: bool, notes: list[str]) -> Array:
    """With NaN for each that is no reading."""
    values = np.where(abs(series.values) < MAX_MAGNITUDE, series.values, np.nan)
    if invalid := np.count_nonzero(np.isnan(values)):
        notes.append(f"{series.name}: {invalid} values are not finite")
    for placeholder in placeholders(values, is_output):
        rows = values == placeholder
        notes.append(
            f"{series.name}: {rows.sum()} values of {placeholder:g} were taken for 'no reading', "
            "and are gaps"
        )
        values[rows] = np.nan
    return values


def placeholders(values: Array, is_output: bool) -> list[float]:
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    ends = {*range(len(levels))[:2], *range(len(levels))[-2:]}
    customary = {k for k in ends if _CUSTOMARY.fullmatch(f"{levels[k]:.10g}")}
    rest, found = np.delete(levels, list(customary)), []
    for k in sorted(ends):
        others = rest[rest != levels[k]]
        if k in customary and len(others) > 1:
            least = APART_IF_CUSTOMARY if is_output else APART_IN_COMMANDS
        elif is_output and levels[k] and counts[k] > 1 and len(others) >= LEAST_LEVELS:
            least = APART
        else:
            continue
        if max(others[0] - levels[k], levels[k] - others[-1]) > least * np.ptp(others):
            found.append(float(levels[k]))
    return found
