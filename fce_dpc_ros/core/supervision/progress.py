"""The one test, for every law, of whether an output is getting nearer to its reference."""

import math

from ...compiled import helper

RETREAT_SAMPLES = 8  # The anchor follows an output that falls back, but not each dip of the noise.


@helper
def progress(
    stuck: float, anchor: float, side: float, output: float, error: float, band: float
) -> tuple[float, float, float]:
    """Count a sample in which it is off its reference, on the same side, and no nearer.

    It has been `stuck` for so many samples near `anchor`. Within `band`, it has not moved.
    """
    onwards, away = math.copysign(1.0, error) * (output - anchor), abs(error) >= band / 2
    if not (away and stuck) or onwards > band or error * side < 0:
        return 1.0 * away, output, math.copysign(1.0, error)
    return stuck + 1, anchor + (onwards < 0) * (output - anchor) / RETREAT_SAMPLES, side
