"""The array types that every folder shares."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dasum

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
State = dict[str, Any]


def magnitude(values: Array) -> float:
    """The sum of absolute values: NaN or infinite if any is, so one comparison checks them all."""
    return dasum(values.ravel())
