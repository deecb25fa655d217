"""The inequalities on a joint's plan.

With b the baseline, c the correction and u = b + c the command, at each measurement:

    |c|   ≤ bound
    |Δu|  ≤ max(largest move, |Δb|)
    |Δ²u| ≤ max(largest change of a move, |Δ²b|)

The baseline may thus always do what it would do alone. Each line is imposed on the spline's points,
for the worst measurement that those points affect. A joint that `is_clamped` also keeps to

    lowest + min(static, 0)  ≤  u  ≤  highest + max(static, 0)

at each point, where lowest and highest are the ends of the range that its path covers. Without
that, a drive that is slower than its model would be pushed on until it had overshot.

The constraints of one joint are two arrays, `lower` and `upper`. Each has a column for every free
point, and the three rows named below.
"""

import numpy as np

from ....arrays import Array
from ....compiled import Matrix, Vector, clamp, helper
from .problem import Task
from .spline import FIXED_POINTS

VALUE = 0  # p[t]
RATE = 1  # p[t] − p[t−1]
ACCELERATION = 2  # p[t] − 2 p[t−1] + p[t−2]
KINDS = 3

PAST = 2  # measurements of `Problem.baseline` that come before the first free command


def difference_matrix(horizon: int) -> Array:
    """Takes all the points to the `RATE` of each free one, and then to its `ACCELERATION`."""
    points = np.eye(FIXED_POINTS + horizon)
    return np.vstack([np.diff(points, axis=0)[1:], np.diff(points, 2, axis=0)])


@helper
def _allowed_moves(baseline: Vector, first: int, end: int, limit: float) -> tuple[float, float]:
    """The range of Δc that keeps the limit on |Δu| at the measurements `first` … `end` − 1."""
    lowest = -np.inf
    highest = np.inf
    for i in range(first, min(end, len(baseline))):
        move = baseline[i] - baseline[i - 1]
        allowed = max(limit, abs(move))
        lowest = max(lowest, -allowed - move)
        highest = min(highest, allowed - move)
    return lowest, highest


@helper
def _allowed_changes(baseline: Vector, first: int, end: int, limit: float) -> tuple[float, float]:
    """The range of Δ²c that keeps the limit on |Δ²u| at the measurements `first` … `end` − 1."""
    lowest = -np.inf
    highest = np.inf
    for i in range(first, min(end, len(baseline))):
        change = baseline[i] - baseline[i - 1] - baseline[i - 1] + baseline[i - 2]
        allowed = max(limit, abs(change))
        lowest = max(lowest, -allowed - change)
        highest = min(highest, allowed - change)
    return lowest, highest


@helper
def set_limits(baseline: Vector, limits: Vector, stride: int, lower: Matrix, upper: Matrix) -> None:
    """The bound and the rate limits. `limits` is the joint's row of `Problem.limits`."""
    bound, largest_move, largest_change = limits
    for t in range(lower.shape[1]):
        first = PAST + t * stride
        lower[VALUE, t] = -bound
        upper[VALUE, t] = bound
        # The slope rises to this point's rate during sample t, and leaves it during the next.
        lowest, highest = _allowed_moves(baseline, first, first + 2 * stride - 1, largest_move)
        lower[RATE, t] = stride * lowest
        upper[RATE, t] = stride * highest
        lowest, highest = _allowed_changes(baseline, first, first + stride, largest_change)
        lower[ACCELERATION, t] = stride**2 * lowest
        upper[ACCELERATION, t] = stride**2 * highest


@helper
def _baseline_at_point(baseline: Vector, t: int, stride: int) -> float:
    """The baseline where free point t has the most weight."""
    return baseline[min(PAST - 1 + (t + 1) * stride + stride // 2, len(baseline) - 1)]


@helper
def add_path_range(task: Task, baseline: Vector, stride: int, lower: Matrix, upper: Matrix) -> None:
    """Tighten the bound to the path's range. A correction of zero stays allowed."""
    for t in range(lower.shape[1]):
        own = _baseline_at_point(baseline, t, stride)
        lowest = min(task.lowest - own, 0.0) + min(task.static, 0.0)
        highest = max(task.highest - own, 0.0) + max(task.static, 0.0)
        lower[VALUE, t] = max(lower[VALUE, t], lowest)
        upper[VALUE, t] = min(upper[VALUE, t], highest)


@helper
def clamp_to_path_range(task: Task, baseline: Vector, stride: int, points: Vector) -> None:
    """For points that were not checked, or for which the solver found no solution."""
    lowest = task.lowest + min(task.static, 0.0)
    highest = task.highest + max(task.static, 0.0)
    free = points[FIXED_POINTS:]
    for t in range(len(free)):
        own = _baseline_at_point(baseline, t, stride)
        free[t] = clamp(free[t], lowest - own, highest - own)


@helper
def are_kept(points: Vector, count: int, lower: Matrix, upper: Matrix) -> bool:
    """Whether the first `count` free points keep to the constraints."""
    for t in range(count):
        value = points[t + 2]
        rate = value - points[t + 1]
        acceleration = rate - points[t + 1] + points[t]
        if not (
            lower[VALUE, t] <= value <= upper[VALUE, t]
            and lower[RATE, t] <= rate <= upper[RATE, t]
            and lower[ACCELERATION, t] <= acceleration <= upper[ACCELERATION, t]
        ):
            return False
    return True
