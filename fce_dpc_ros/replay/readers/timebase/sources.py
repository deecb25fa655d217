"""Notices that the rows of one signal come from several devices in turn."""

import numpy as np
from numpy.typing import ArrayLike

from ....arrays import Array, Indices
from ..series import Doubt

MOST_SOURCES, LEAST_SWITCHES, LEAST_JUMPS = 16, 10, 30
SMOOTHER = 0.4  # the mean square move within a source, against that from row to row
LONGEST_TURN, IN_TURN = 6, 0.2  # rows, and the same ratio for a signal with no labels
RETURN = 0.08  # a jump this near to a recent value, against its own size, has gone back to it
INPUT_LAGS, EXPLAINED = 12, 0.8
CAUSE = "mixed sources"


def labelled_sources(label: str, labels: ArrayLike, signal: Array) -> Doubt | None:
    """Whether `signal` is far smoother within each label than from row to row."""
    names, codes = np.unique(labels, return_inverse=True)
    known = np.isfinite(signal)
    codes, signal = codes[known], signal[known]
    if len(names) > MOST_SOURCES or np.count_nonzero(np.diff(codes)) < LEAST_SWITCHES:
        return None
    within = np.concatenate([np.diff(signal[codes == code]) for code in range(len(names))])
    if not len(within) or not np.mean(within**2) < SMOOTHER * np.mean(np.diff(signal) ** 2):
        return None
    if _only_rounds(codes, signal, float(np.sqrt(np.mean(within**2)))) or _is_rounded(
        names, codes, signal
    ):
        return None
    return Doubt(
        CAUSE,
        f"The recording mixes {len(names)} sources, told apart by '{label}' "
        f"({', '.join(names)}). Pick one, as with --source '{label}={names[0]}'.",
    )


def _only_rounds(codes: Indices, signal: Array, move: float) -> bool:
    """Whether the labels just cut the signal's range into bands that touch.

    The signal is then smoother within a label only because its band is narrow.
    """
    groups = [signal[codes == code] for code in np.unique(codes)]
    low, high = np.transpose(sorted((each.min(), each.max()) for each in groups))
    return bool(np.median(abs(low[1:] - high[:-1])) < move)


def _is_rounded(names: Array, codes: Indices, signal: Array) -> bool:
    """Whether the labels are numbers that tell the signal itself, to within their own step."""
    try:
        values = np.char.replace(names.astype(str), ",", ".").astype(float)
    except ValueError:
        return False
    if len(values) < 4 or not np.isfinite(values).all():
        return False
    slope, offset = np.polyfit(values[codes], signal, 1)
    step, left = (
        abs(slope) * np.median(np.diff(np.sort(values))),
        signal - offset - slope * values[codes],
    )
    # Devices that take turns are apart at every switch, and a rounded signal is seldom so.
    return bool(
        left.std() < 0.7 * step
        and np.median(abs(np.diff(signal))[np.diff(codes) != 0]) < step * 0.9
    )


def unlabelled_sources(name: str, output: Array, inputs: Array) -> Doubt | None:
    """Whether `output` keeps jumping away and back, for no reason that `inputs` give."""
    moves = abs(np.diff(output))
    if np.count_nonzero(moves) < LEAST_JUMPS:
        return None
    power, resolution = float(np.mean(moves**2)), np.diff(np.unique(output)).min()
    if np.sqrt(power) < 2 * resolution and len(np.unique(moves)) < LEAST_JUMPS:
        return None  # a quantised sensor flickers like that
    if not (_takes_turns(output, power) or _jumps_back(output, inputs, power, resolution)):
        return None
    return Doubt(
        CAUSE,
        f"'{name}' zigzags between separate curves, so the recording mixes several sources, such "
        "as two devices on one topic. Record each on its own, or pick one with --source.",
    )


def _takes_turns(output: Array, power: float) -> bool:
    ratios = [
        np.mean((output[lag:] - output[:-lag]) ** 2) / power for lag in range(2, LONGEST_TURN + 1)
    ]
    return min(ratios) < IN_TURN


def _jumps_back(output: Array, inputs: Array, power: float, resolution: float) -> bool:
    rows = np.arange(INPUT_LAGS + 1, len(output))
    jumps = output[rows] - output[rows - 1]
    large = jumps**2 > power
    if large.sum() < max(LEAST_JUMPS, 0.05 * len(rows)):
        return False
    rows, jumps = rows[large][:5000], jumps[large][:5000]
    nearest = abs(output[rows, None] - output[rows[:, None] - np.arange(2, 9)]).min(axis=1)
    # A coarse sensor returns to the very same value by chance.
    if np.median(np.maximum(nearest, resolution / 2) / abs(jumps)) > RETURN:
        return False
    # A quick plant under a two-level input does the same.
    lags = np.diff(inputs, axis=0)[rows[:, None] - 1 - np.arange(INPUT_LAGS)].reshape(len(rows), -1)
    misfit = jumps - lags @ np.linalg.lstsq(lags, jumps, rcond=None)[0]
    return bool(misfit @ misfit > (1 - EXPLAINED) * (jumps @ jumps))
