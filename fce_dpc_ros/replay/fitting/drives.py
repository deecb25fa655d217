"""How a drive follows today: what each output's error is made of, and the correction it takes."""

import itertools
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d
from scipy.signal import lfilter

from ...arrays import Array, Mask
from ...settings.joint_names import is_gripper_name
from ...settings.parameters import POSITION_BOUND
from .grid import Grid

LONGEST_LAG_S = 0.6  # that the law for drives can describe
HEADROOM = 1.25  # over the usual largest error, since a correction must also lead it
LEAST_BOUND = 0.125  # of the other joints'; one that hardly moved here may move tomorrow
MOVES = 20.0  # a reference's spread against its output's noise, from which it counts as moving
PARKED = 0.003  # and against the spread of the one that moved most
KNOWN_LAG = 0.5  # the share of the error that a lag must explain, once the offsets are gone
KNOWN_SPLIT = 1.1  # how much worse its worst split into dead time and lag must fit, than its best
FAR = 1.5  # times the largest error that it has later
MOST_FITTED = 6000  # rows
# The thresholds of `holds_something`
STANDING_S = 0.5
STANDING = 0.02  # of the reference's range
HELD_OFF = 0.05  # likewise
TIMES_FREE_ERROR = 5.0
NEARBY_S = 30.0
HOLDING_SHARE = 0.04
PARTS = ("dead_time", "lag", "friction", "sag", "rest")


def needed_corrections(grid: Grid, is_planned: bool = False) -> Array:
    """To two digits. A correction cancels the error, so it must be as large.

    On planned moves, lag that all joints share becomes a delay, which takes no correction.
    """
    assert grid.references is not None
    errors = (grid.references - grid.outputs)[_settled(grid)]
    needed = HEADROOM * np.nanquantile(abs(errors), 0.99, axis=0)
    if is_planned and errors.shape[1] > 1:
        speeds = np.nan_to_num(np.gradient(grid.references, grid.time, axis=0))[_settled(grid)]
        shared = np.nansum(errors * speeds) / (np.sum(speeds**2) + 1e-300)
        apart = HEADROOM * np.nanquantile(abs(errors - shared * speeds), 0.99, axis=0)
        needed = np.maximum(np.minimum(needed, POSITION_BOUND), apart)
    grips = grippers(grid)
    for is_alike in (grid.takes_speed, ~grid.takes_speed):  # Their units differ.
        usual = POSITION_BOUND if is_planned else needed[is_alike & ~grips].max(initial=0.0)
        needed[is_alike] = np.maximum(needed[is_alike], LEAST_BOUND * usual or 1e-9)
    needed[grips] = 0.0
    return np.array([float(f"{each:.2g}") for each in needed])


def grippers(grid: Grid) -> Mask:
    """By name, or because they hold something. Their error is their grip, so they get no bound."""
    named = [is_gripper_name(name) for name in grid.output_names]
    return (named | holds_something(grid)) & ~grid.takes_speed


def holds_something(grid: Grid) -> Mask:
    """Whether each output often stands still, far from its reference, and otherwise follows it.

    An output is *held* while, for `STANDING_S` and beyond its noise,

        it moves by less than  STANDING · range,  and
        |error| > HELD_OFF · range + TIMES_FREE_ERROR · free error

    The free error is the least that it keeps to for `STANDING_S`, in the `NEARBY_S` around. It
    holds something if it is held for over `HOLDING_SHARE` of the log.
    """
    assert grid.references is not None
    references = np.where(np.isfinite(grid.references), grid.references, grid.outputs)
    errors = abs(references - grid.outputs)
    travel = np.ptp(references, axis=0)
    noise = MOVES * sensor_noise(grid.outputs)

    rows = max(round(STANDING_S / grid.period), 3)
    highest = maximum_filter1d(grid.outputs, rows, axis=0)
    stands = highest - minimum_filter1d(grid.outputs, rows, axis=0) < STANDING * travel + noise / 2
    nearby = max(round(NEARBY_S / grid.period), rows)
    free_error = minimum_filter1d(maximum_filter1d(errors, rows, axis=0), nearby, axis=0)
    far = HELD_OFF * travel + TIMES_FREE_ERROR * free_error + noise
    is_off = minimum_filter1d(errors, rows, axis=0) > far
    is_held = maximum_filter1d(stands & is_off, rows, axis=0)

    holds = np.zeros(len(travel), bool)
    for k, held in enumerate(is_held.T):
        if HOLDING_SHARE < held.mean() < 1 and np.ptp(grid.outputs[:, k]) > 2 * far[:, k].min():
            # Sag and friction leave much the same error while the joint moves.
            holds[k] = np.median(errors[held, k]) > TIMES_FREE_ERROR * np.median(errors[~held, k])
    return holds & ~grid.takes_speed


def _has_past(grid: Grid) -> Mask:
    """Not the rows just after the start or a long gap, unless there are few others."""
    starts = np.where(grid.skipped * grid.period > 0.2, grid.time, grid.time[0])
    later = grid.time - np.maximum.accumulate(starts) > LONGEST_LAG_S
    return later if later.sum() > len(later) / 4 else np.ones(len(later), bool)


def _settled(grid: Grid) -> Mask:
    """Those too, unless it is then far from its command."""
    assert grid.references is not None
    errors = np.nan_to_num(abs(grid.references - grid.outputs))
    return np.asarray((errors <= FAR * errors[_has_past(grid)].max(axis=0)).all(axis=1))


def sensor_noise(outputs: Array) -> Array:
    """The RMS of what is left of a third difference, or of rounding to the sensor's step."""
    moves = abs(np.diff(outputs, axis=0))
    steps = np.where(moves > 0, moves, np.inf).min(axis=0, initial=np.inf)
    thirds = abs(np.diff(outputs, 3, axis=0)) if len(outputs) > 3 else 0 * outputs
    rough = np.median(thirds, axis=0) / (0.675 * np.sqrt(20))
    return np.maximum(rough, np.where(np.isfinite(steps), steps, 0.0) / np.sqrt(12))


def moved(outputs: Array, commands: Array) -> Mask:
    """`commands` are in the outputs' units."""
    spreads = commands.std(axis=0)
    return spreads > np.maximum(MOVES * sensor_noise(outputs), max(PARKED * spreads.max(), 1e-9))


def best_delay(output: Array, command: Array, most: int) -> int:
    """In samples, up to `most`."""
    delays = np.unique(np.linspace(0, most, 31).astype(int)).tolist()
    return min(delays, key=lambda late: np.var(output[late:] - command[: len(command) - late]))


def following(grid: Grid, is_planned: bool = False) -> list[dict[str, Any]]:
    """`lag` is the whole of it, and None where the log does not show one; `dead_time` likewise."""
    assert grid.references is not None
    known = np.isfinite(grid.references).all(axis=1)
    outputs, references, scored = grid.outputs[known], grid.references[known], _settled(grid)[known]
    result, fitted = [], _has_past(grid)[known]
    for output, reference, moves, holds, needed in zip(
        outputs.T,
        references.T,
        moved(outputs, references),
        holds_something(grid),
        needed_corrections(grid, is_planned),
        strict=True,
    ):
        error = (reference - output)[scored]
        row = {
            "moved": bool(moves),
            "holds": bool(holds),
            "rmse": np.sqrt(np.mean(error**2)),
            "needed_correction": needed,
        }
        row |= {"largest_error": abs(error).max(), "lag": None, "dead_time": None, "shares": None}
        if moves and not holds:  # The holding would pass for lag.
            row |= _fit(output, reference, fitted, grid.period)
        result.append(row)
    return result


def _late(reference: Array, dead: float, lag: float) -> Array:
    """After a dead time and a first-order lag, both in samples."""
    places = np.arange(len(reference))
    delayed, kept = np.interp(places - dead, places, reference - reference[0]), lag / (1 + lag)
    return reference[0] + lfilter([1 - kept], [1, -kept], delayed)


def _fit(output: Array, reference: Array, scored: Mask, period: float) -> dict[str, Any]:
    """A dead time, a lag, friction, and a sag that may change with the pose, by least squares.

    Each share is that part's projection on the error, so that they add up to one.
    """
    busy = abs(np.diff(reference)).cumsum()
    start = int(np.append(busy[MOST_FITTED:] - busy[:-MOST_FITTED], -1).argmax())
    busiest = slice(start, start + MOST_FITTED)
    output, reference, rows = output[busiest], reference[busiest], scored[busiest]
    # A repeated reading may be an old one, and its age would pass for lag.
    changes = np.diff(output, prepend=np.nan) != 0
    rows = rows & changes if (rows & changes).sum() > 50 else rows
    if rows.sum() < 20:
        return {}
    speed = np.gradient(_late(output, 0, 2))
    direction = np.tanh(speed / (0.02 * abs(speed).max() + 1e-300))
    static = np.column_stack([direction, reference - reference.mean(), np.ones(len(speed))])[rows]
    basis = np.linalg.qr(static)[0]

    def misfit(whole: float, share: float) -> float:
        left = (_late(reference, share * whole, (1 - share) * whole) - output)[rows]
        return float(left @ left - np.sum((left @ basis) ** 2))

    wholes = np.geomspace(0.02, LONGEST_LAG_S / period, 36)
    whole = min(wholes, key=lambda each: misfit(each, 0.5))
    tried = list(itertools.product(whole * np.geomspace(0.75, 1.33, 21), np.linspace(0, 1, 6)))
    misfits = np.reshape([misfit(*each) for each in tried], (21, 6))
    whole, share = tried[misfits.argmin()]
    splits = misfits.min(axis=0).max() > KNOWN_SPLIT * misfits.min()
    delayed, modelled = (
        _late(reference, share * whole * splits, 0),
        _late(reference, share * whole, (1 - share) * whole),
    )
    error, left = (reference - output)[rows], (modelled - output)[rows]
    terms = static * np.linalg.lstsq(static, left, rcond=None)[0]
    parts = (
        (reference - delayed)[rows],
        (delayed - modelled)[rows],
        terms[:, 0],
        terms[:, 1:].sum(axis=1),
    )
    shares = np.array([each @ error for each in parts]) / (error @ error + 1e-300)
    shares = np.append(shares, 1 - shares.sum()).clip(0)
    steady = error - basis @ (error @ basis)
    shows = misfits.min() < (1 - KNOWN_LAG) * (steady @ steady)
    return {
        "lag": whole * period if shows else None,
        "dead_time": share * whole * period if shows and splits else None,
        "shares": dict(zip(PARTS, shares / shares.sum(), strict=True)),
    }
