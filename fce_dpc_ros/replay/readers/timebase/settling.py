"""From the channels as they were read to channels with one value at each rising time."""

from collections.abc import Sequence

import numpy as np

from ....arrays import Array, Indices
from ....errors import DataError
from ...request import Request
from ..series import Doubt, Series
from ..validity import valid_values
from .spacing import evened, evenly_spaced, longest_step, rate_is_unclear, uneven_period

COPIES = 0.9  # if this share of the rows that repeat a stamp repeat its values, they are copies
MOST_SHARED = 0.25  # of an output's values may share a stamp with another
_UNCLEAR_RATE = Doubt(
    "unclear time",
    "The stamps are too uneven to tell late samples from lost ones. For a table whose rows are "
    "evenly spaced, give --time none and --period; for a bag, try --stamps.",
)


def settle(series: Sequence[Series], request: Request, notes: list[str]) -> list[Series]:
    """`series` holds the request's outputs, inputs and references, in that order."""
    p, settled, outputs_were_late = len(request.outputs), {}, False
    values = [valid_values(each, index < p, notes) for index, each in enumerate(series)]
    for index, first in enumerate(series):
        if index in settled:
            continue
        group = [k for k, each in enumerate(series) if np.array_equal(each.time, first.time)]
        table = np.column_stack([values[k] for k in group])
        rows = _stamped_rows(first, notes)
        rows = rows[_originals(first.time[rows], table[rows], first.name, notes)]
        time, doubt = first.time[rows], None
        # Commands may come when they please, so theirs are in doubt only if the outputs' were.
        if index < p or outputs_were_late:
            steady = evened(time, table[rows, 0] if index < p else None)
            if steady is not None:
                notes.append(_lateness_note(first.name, time))
                doubt = _UNCLEAR_RATE if index < p and rate_is_unclear(time, steady) else None
                time, outputs_were_late = steady, True
        for k in group:
            one = series[k]._replace(time=time, values=values[k][rows])
            one = _one_per_stamp(one._replace(doubt=one.doubt or doubt), k < p, notes)
            settled[k] = _resampled(one, request, notes) if k < p else one
    return [settled[index] for index in range(len(series))]


def _stamped_rows(series: Series, notes: list[str]) -> Indices:
    """In order of time, less those from before a simulated clock began."""
    time, rows = series.time, np.argsort(series.time, kind="stable")
    later, counts = np.unique(time[time > 0], return_counts=True)
    zeros = np.count_nonzero(time == 0)
    if not zeros or len(later) < 2:
        return rows
    if zeros <= 1.5 * counts.max() and later[0] <= 10 * np.diff(later).max():
        return rows
    notes.append(f"{series.name}: left out {zeros} values stamped zero, before the clock began")
    return rows[time[rows] != 0]


def _originals(time: Array, table: Array, name: str, notes: list[str]) -> Indices:
    """Under a coarse clock equal rows may be separate samples, unless every row has a twin."""
    shares_stamp, filled = np.diff(time) == 0, np.nan_to_num(table, nan=np.inf)
    is_copy = shares_stamp & (filled[1:] == filled[:-1]).all(axis=1)
    kept = np.flatnonzero(np.append(True, ~is_copy))
    if is_copy.sum() < COPIES * shares_stamp.sum():
        runs = np.diff(kept)
        copies = int(runs.min(initial=len(time)))
        kept = np.arange(0, len(time), copies if len(runs) and not (runs % copies).any() else 1)
    if len(kept) < len(time):
        notes.append(f"{name}: {len(time) - len(kept)} rows were written again, and count once.")
    return kept


def _lateness_note(name: str, time: Array) -> str:
    coarse = np.mean(np.diff(time) == 0) > 0.1
    finding = "the clock is coarser than the samples" if coarse else "the stamps come in bursts"
    return f"{name}: {finding}, but the rate is steady, so the mean period spaces them."


def _one_per_stamp(series: Series, is_output: bool, notes: list[str]) -> Series:
    keep = np.isfinite(series.values) if is_output else np.ones(len(series.time), bool)
    time, values = series.time[keep], series.values[keep]
    if not np.isfinite(values).any():
        raise DataError(f"{series.name} has no finite value; select another channel")
    last = np.append(np.diff(time) > 0, True)
    shared = np.count_nonzero(~last[:-1] & (np.diff(values) != 0))
    if is_output and shared > MOST_SHARED * len(time) and series.doubt is None:
        raise DataError(
            f"{series.name}: the clock is too coarse to tell its values apart, and their rate is "
            "not steady. Save more digits; for a table, give --time none and --period, or "
            "--source if it mixes devices; for a bag, try --stamps"
        )
    if shared:
        notes.append(f"{series.name}: {shared} values repeat a stamp; the last of each was kept")
    return series._replace(time=time[last], values=values[last])


def _resampled(output: Series, request: Request, notes: list[str]) -> Series:
    own = uneven_period(output.time)
    if own is None:
        return output
    period = request.period or own
    time = evenly_spaced(output.time, period, max(longest_step(output.time), period))
    notes.append(
        f"{output.name}: the samples are unevenly spaced, as from a variable-step solver, so they "
        f"were interpolated every {period:g} s."
    )
    return output._replace(time=time, values=np.interp(time, output.time, output.values))
