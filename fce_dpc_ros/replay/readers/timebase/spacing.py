"""Tells steady samples with late or coarse stamps from samples that really are uneven."""

import numpy as np
from scipy.ndimage import minimum_filter1d, uniform_filter1d

from ....arrays import Array, Indices, Mask
from ...request import check_size

RUN = 32  # rows, over which lateness cancels and real unevenness adds up
BOUNDED = 0.4  # the spread of a run's length, against that of independent intervals
LONGEST_BURST, LONGEST_WAIT_S = 64, 2.0  # past both, a burst is a recording of its own
REAL_TIME = 5.0  # a signal moves this much further over long intervals if they are real
GAP = 1.5  # an interval of more periods than this has lost a sample
WANTED_SAMPLES = 300
UNCLEAR = 0.015  # of the duration


def evened(time: Array, signal: Array | None) -> Array | None:
    """Steady times, if the stamps are those of a steady clock, made late or rounded."""
    steps = np.diff(time)
    if len(steps) < RUN or not (steps > 0).any():
        return None
    ends = _burst_ends(steps)
    if len(ends) < 3:
        return None
    size, wait = np.median(np.diff(ends)), np.median(steps[ends])
    if size > LONGEST_BURST and wait > LONGEST_WAIT_S and np.median(steps) > 0:
        return None
    # Whole bursts span a whole number of samples. Runs that hold a gap tell nothing.
    is_gap, count = steps > 4 * wait, int(max(min(RUN // size, len(ends) // 4), 1))
    first, last, gaps = ends[:-count], ends[count:], np.append(0, np.cumsum(is_gap))
    first, last = (each[gaps[first] == gaps[last]] for each in (first, last))
    if not len(first):
        return None
    rows, lengths = last - first, time[last] - time[first]
    period = lengths.sum() / rows.sum()
    short, long = steps < period / 2, (steps > GAP * min(period, wait)) & ~is_gap
    if short.mean() < 0.005 and long.mean() < 0.03:
        return None
    if np.std(lengths - period * rows) > BOUNDED * np.sqrt(rows.mean()) * steps[~is_gap].std():
        return None
    if signal is not None and _moves_with_time(signal, short, ~short & ~is_gap):
        return None
    return _least_late(time, period, max(2 * int(np.diff(ends).max()), RUN // 2))


def _burst_ends(steps: Array) -> Indices:
    usual = np.median(steps)
    # Rounded stamps may tick within a burst, though most of its steps are zero.
    ticks = np.minimum(steps, np.quantile(steps[steps > 0], 0.9)).mean() / 2
    ends = np.flatnonzero(steps > max(3 * usual, ticks))
    mostly_waits = len(ends) > 2 and len(ends) * np.median(steps[ends]) > len(steps) * usual
    return ends if mostly_waits else np.flatnonzero(steps > usual / 2)


def _moves_with_time(signal: Array, short: Mask, long: Mask) -> bool:
    moves = abs(np.diff(signal))
    over_short, over_long = (moves[rows & np.isfinite(moves)] for rows in (short, long))
    enough = len(over_short) and len(over_long)
    return bool(enough and over_long.mean() > REAL_TIME * over_short.mean())


def _least_late(time: Array, period: float, window: int) -> Array:
    """A stamp is never early, so the steady clock runs along the least late of those to come."""
    steady, window = period * np.arange(len(time)), min(window, len(time)) | 1
    lateness = time - time[0] - steady
    least = minimum_filter1d(lateness, window, mode="nearest", origin=-(window // 2))
    if (np.diff(time[-window:]) < window * period).all():  # the last burst may be cut short
        least[-window:] = least[-window]
    jumps = np.diff(least, prepend=least[0])
    lost = np.cumsum(jumps * (jumps > period * (1.25 + 0.02 * window)))
    drift = uniform_filter1d(least - lost, 4 * window, mode="nearest")
    return np.maximum.accumulate(time[0] + steady + lost + drift)


def rate_is_unclear(stamps: Array, steady: Array) -> bool:
    """Whether `evened` found much loss, in gaps so short that they may only be lateness."""
    steps = np.diff(steady)
    longest_wait = np.quantile(np.diff(np.unique(stamps)), 0.9)
    lost = (steps - np.median(steps))[(steps > GAP * np.median(steps)) & (steps < 2 * longest_wait)]
    return bool(len(lost) > 2 and lost.sum() > UNCLEAR * np.ptp(steady))


def uneven_period(time: Array) -> float | None:
    """A period to resample at, unless the times are one period apart, bar jitter and gaps."""
    steps = np.diff(time)
    if len(steps) < RUN:
        return None
    periods = steps / np.median(steps)
    whole = abs(periods - np.maximum(np.rint(periods), 1)) < 0.35
    if whole.mean() > 0.75 and np.mean(periods < 0.5) < 0.02:
        return None
    steps = np.sort(steps[steps <= longest_step(time)])
    # Any finer, and most samples would be made up.
    typical = steps[np.searchsorted(np.cumsum(steps), steps.sum() / 2)]
    return float(f"{max(min(typical, steps.sum() / WANTED_SAMPLES), steps.mean()):.2g}")


def longest_step(time: Array) -> float:
    """Of uneven samples. A longer one is a gap."""
    return float(5 * np.quantile(np.diff(time), 0.95))


def evenly_spaced(time: Array, period: float, longest_interval: float) -> Array:
    """A regular grid over each unbroken stretch, so that a gap of any length costs nothing."""
    breaks = np.flatnonzero(np.diff(time) > longest_interval)
    starts, ends = time[np.append(0, breaks + 1)], time[np.append(breaks, -1)]
    counts = np.floor((ends - starts) / period + 1e-3) + 1
    check_size(counts.sum())
    return np.concatenate([s + period * np.arange(n) for s, n in zip(starts, counts, strict=True)])
