"""Makes one clock run forward: through reversed rows, stray stamps, wraps and steps back."""

import numpy as np

from ....arrays import Array, Indices, Mask
from ..series import Doubt

# Counters of so many bits, also after a division by 1,000 or 1,000,000; then clocks' faces.
WRAPS = np.append(np.outer([1, 1e-3, 1e-6], 2.0 ** np.array([15, 16, 24, 31, 32])), [60, 3600])
WRAPS = np.append(WRAPS, [43200, 86400, 1e3, 1e6, 1e9])
NEARBY = 20  # rows; one that is out of place by more was stamped by another run of the clock
LEAST_DISORDER, RARE_GAPS = 5, 3


def in_order(times: Array, name: str, notes: list[str]) -> tuple[Indices, Array]:
    """The rows to use, oldest first, and their times, in whatever unit. NaN is a missing stamp."""
    rows = np.flatnonzero(np.isfinite(times))
    steps = np.diff(times[rows])
    if np.count_nonzero(steps < 0) > 2 * np.count_nonzero(steps > 0):
        rows = rows[::-1]
        notes.append(f"'{name}' runs backwards, so the rows were read from the last.")
    if len(rows) > 2 and _is_shuffled(times[rows]):
        rows = rows[np.argsort(times[rows], kind="stable")]
        notes.append(f"Some rows are out of order, and were sorted by '{name}'.")
    rows = rows[~_strays(times[rows])]
    if lost := len(times) - len(rows):
        notes.append(f"left out {lost} rows whose '{name}' is blank or out of line; each is a gap")
    return rows, continued(times[rows], name, notes)


def with_lost_rows(rows: Indices, times: Array) -> tuple[Indices, Array]:
    """Row −1 stands for each that was left out, so that a count of rows still measures time."""
    steps = np.diff(rows)
    if not len(steps) or ((steps > 0).any() and (steps < 0).any()):
        return rows, times
    places = np.repeat(np.arange(1, len(rows)), abs(steps) - 1)
    return np.insert(rows, places, -1), np.insert(times, places, times[places - 1])


def disorder(stamps: Array, name: str) -> Doubt | None:
    """`stamps` are as they were written, in the order that is used."""
    back = np.count_nonzero(np.diff(stamps) < 0)
    if back < max(LEAST_DISORDER, len(stamps) / NEARBY):
        return None
    return Doubt(
        "mixed sources",
        f"'{name}' steps back {back} times, so the recording mixes several clocks. Pick one device "
        "with --source, or name another time column with --time.",
    )


def continued(times: Array, name: str, notes: list[str], slack: float = 0.0) -> Array:
    """Keeps the order of the file. Steps back within `slack` are left as they are."""
    steps = np.diff(times)
    back = np.flatnonzero(steps < -slack)
    if not len(back) or not (steps > 0).any():
        return times
    forward = np.sort(steps[steps > 0])
    forward = forward[: max(len(forward) - RARE_GAPS, len(forward) // 2 + 1)]
    # The step in which most of the time passes: under bursts, the wait between them.
    usual = max(np.quantile(forward, 0.9), forward[np.cumsum(forward) >= forward.sum() / 2][0])
    after = steps[back, None] + WRAPS
    fits = (after >= 0) & (after <= 1.5 * usual) & (NEARBY * usual < WRAPS)
    wrapped, shifts = fits.any(axis=1), np.zeros(len(times))
    # Nothing tells how long a clock's step took, so it becomes a gap.
    shifts[back + 1] = np.where(wrapped, WRAPS[fits.argmax(axis=1)], 2 * usual - steps[back])
    if wrapped.any():
        notes.append(f"'{name}' wraps round {wrapped.sum()} times, and was counted on.")
    if not wrapped.all():
        notes.append(
            f"'{name}' steps back {np.count_nonzero(~wrapped)} times; the order of the file was "
            "kept, with a gap at each"
        )
    return times + np.cumsum(shifts)


def _is_shuffled(times: Array) -> bool:
    """Whether the stamps are right and the order wrong: sorted, they crowd no stretch of time."""
    steps, ordered = np.diff(times), np.diff(np.sort(times))
    if not (steps < 0).any() or not (ordered > 0).any():
        return False
    usual = np.median(ordered[ordered > 0])
    if np.mean(steps < 0) > 0.25:
        return bool(np.mean(ordered > 0) > 0.4)
    crowded = [np.count_nonzero(abs(each) < usual / 2) for each in (steps, ordered)]
    return bool(crowded[1] <= crowded[0] and steps.min() > -NEARBY * usual)


def _strays(times: Array) -> Mask:
    """Unset stamps, and single ones that lie outside two neighbours which are in order."""
    stray, stamped = np.zeros(len(times), bool), np.flatnonzero(times != 0)
    if len(stamped) < 3:
        return stray
    own = times[stamped]
    stray[stamped[0] :] = times[stamped[0] :] == 0
    # A zero that the clock goes on from is a restart or a wrap.
    for index in np.flatnonzero((np.diff(stamped) > 1) & (np.diff(own) < 0)):
        stray[stamped[index] + 1 : stamped[index + 1]] = False
    before, middle, after = own[:-2], own[1:-1], own[2:]
    outside = (before <= after) & ((middle < before) | (middle > after))
    # Of two neighbours that are both outside, the one whose own neighbours are closer is at fault.
    spans = np.pad(np.where(outside, after - before, np.inf), 1, constant_values=np.inf)
    stray[stamped[1:-1]] = outside & (spans[1:-1] < spans[:-2]) & (spans[1:-1] <= spans[2:])
    return stray
