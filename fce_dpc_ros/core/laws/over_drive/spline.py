"""The correction as a quadratic B-spline, with one *point* p for each sample of the model.

With s measurements in a sample, the correction's second difference is constant within sample t:

    Δ²c = (p[t+2] − 2 p[t+1] + p[t]) / s²

p[0] and p[1] carry on the value and the slope that the correction has. The plan chooses the rest.
The curve stays between neighbouring points, and its slope between theirs. So a limit on the points,
or on their differences, also holds at each measurement.
"""

from ....compiled import Vector, helper

FIXED_POINTS = 2


@helper
def end_weight(stride: int) -> float:
    """At the last measurement of sample t, c = w p[t+2] + (1 − w) p[t+1]. This is w."""
    return (stride + 1) / (2 * stride)


@helper
def carry_on(points: Vector, earlier: float, latest: float, stride: int) -> None:
    """Set the fixed points from the last two corrections."""
    slope = latest - earlier
    points[1] = latest + (stride - 1) / 2 * slope
    points[0] = points[1] - stride * slope


@helper
def evaluate(points: Vector, stride: int, corrections: Vector) -> None:
    """Fill `corrections`, which has an entry for each measurement of the plan."""
    slope = (points[1] - points[0]) / stride
    value = points[0] + (stride + 1) / 2 * slope
    for i in range(len(corrections)):
        t = i // stride
        slope += (points[t + 2] - 2 * points[t + 1] + points[t]) / stride**2
        value += slope
        corrections[i] = value
