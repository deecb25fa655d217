"""How a drive follows today: each output's error and lag, and the correction that this takes."""

from typing import Any

import numpy as np

from ...arrays import Array, Mask
from .grid import Grid

HEADROOM = 1.25  # over the largest error, since a correction must also lead it
MOVES = 20.0  # a reference's spread against its output's noise, from which it counts as moving
KNOWN_LAG = 0.5  # the share of the error that a lag must explain, once the offsets are gone


def needed_corrections(grid: Grid) -> Array:
    """To two digits. A correction cancels the error, so it must be as large."""
    assert grid.references is not None
    largest = np.nanquantile(abs(grid.outputs - grid.references), 0.999, axis=0)
    return np.array([float(f"{HEADROOM * each:.2g}") for each in largest])


def sensor_noise(outputs: Array) -> Array:
    """The RMS of what is left of a third difference, or of rounding to the sensor's step."""
    moves = abs(np.diff(outputs, axis=0))
    steps = np.where(moves > 0, moves, np.inf).min(axis=0, initial=np.inf)
    rough = np.median(abs(np.diff(outputs, 3, axis=0)), axis=0) / (0.675 * np.sqrt(20))
    return np.maximum(rough, np.where(np.isfinite(steps), steps, 0.0) / np.sqrt(12))


def moved(outputs: Array, commands: Array) -> Mask:
    """`commands` are in the outputs' units."""
    return commands.std(axis=0) > np.maximum(MOVES * sensor_noise(outputs), 1e-9)


def following(grid: Grid) -> list[dict[str, Any]]:
    """`lag` is None where the log does not show one."""
    assert grid.references is not None
    rows = np.isfinite(grid.references).all(axis=1)
    time, outputs, references = grid.time[rows], grid.outputs[rows], grid.references[rows]
    result = []
    for output, reference, moves, needed in zip(
        outputs.T, references.T, moved(outputs, references), needed_corrections(grid), strict=True
    ):
        error = reference - output
        result.append(
            {
                "moved": bool(moves),
                "rmse": np.sqrt(np.mean(error**2)),
                "largest_error": abs(error).max(),
                "lag": _lag(time, output, reference) if moves else None,
                "needed_correction": needed,
            }
        )
    return result


def _lag(time: Array, output: Array, reference: Array) -> float | None:
    """The error for each unit of speed, beside an offset and a slip or a sag."""
    error, speed = reference - output, np.gradient((reference + output) / 2, time)
    terms = np.column_stack([speed, reference - reference.mean(), np.ones(len(time))])
    with_lag, without = (
        np.linalg.lstsq(each, error, rcond=None)[0] for each in (terms, terms[:, 1:])
    )
    left, before = error - terms @ with_lag, error - terms[:, 1:] @ without
    return float(with_lag[0]) if left @ left < (1 - KNOWN_LAG) * (before @ before) else None
