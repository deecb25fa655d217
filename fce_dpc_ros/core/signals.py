"""The signals that pass through the controller: checks on their shapes, and their moves."""

from collections.abc import Sequence
from operator import sub, truediv

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import DataError


def as_vector(values: ArrayLike, length: int, name: str) -> Array:
    vector = _as_array(values, name)
    if vector.shape == (length,):
        return vector
    if vector.size != length:
        raise DataError(f"{name} has shape {vector.shape}; give one value per channel, ({length},)")
    return vector.reshape(length)


def as_rows(values: ArrayLike, width: int, name: str) -> Array:
    """Return shape (k, width). With one channel, a flat list is read as k samples."""
    rows = _as_array(values, name)
    if rows.ndim < 2 and width in (1, rows.size):
        rows = rows.reshape(-1, width)
    if rows.ndim != 2 or rows.shape[1] != width or not len(rows):
        raise DataError(f"{name} has shape {rows.shape}; give ({width},) or (samples, {width})")
    return rows


def shares_moved(new: Array, old: Array, ranges: Sequence[float]) -> list[float]:
    return list(map(truediv, map(sub, new.tolist(), old.tolist()), ranges))


def _as_array(values: ArrayLike, name: str) -> Array:
    try:
        return np.array(values, dtype=float, order="C")  # the kernels take no other layout
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(f"{name} must hold numbers only: {error}") from error
