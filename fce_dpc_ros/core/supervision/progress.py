"""The one test, for every law, of whether an output is getting nearer to its reference."""

import math

from ...compiled import helper

RETREAT_SAMPLES = 8  # The anchor follows an output that falls back, but not each dip of the noise.


@helper
def progress(
    stuck: float, anchor: float, side: float, output: float, error: float, band: float
) -> tuple[float, float, float]:
    """Count the samples in which an output is off its reference, on one side, and no nearer.

    Args:
        stuck: that count so far.
        anchor: the output from which progress is measured.
        side: the sign that the error has had.
        error: the reference less the output.
        band: a smaller advance is no progress, and an error under half of it is no error.

    Returns:
        The new values of the first three arguments.
    """
    direction = math.copysign(1.0, error)
    advance = direction * (output - anchor)
    if not abs(error) >= band / 2:
        return 0.0, output, direction
    has_crossed = error * side < 0
    if stuck == 0 or advance > band or has_crossed:
        return 1.0, output, direction
    if advance < 0:
        anchor += (output - anchor) / RETREAT_SAMPLES
    return stuck + 1, anchor, side
