"""What the monitors are told of each joint, at every sample of the model."""

from ....compiled import helper
from ....records import Record

# An output has not moved while it stays within this many bounds, plus this many σ.
STILL = 0.05
STILL_DEVIATIONS = 4
AT_BOUND = 0.95  # bounds


class Observation(Record):
    """One joint at one sample, in the output's units."""

    aim: float
    output: float
    correction: float  # of one lag ago, since the present one may be leading the next move
    bound: float
    is_out_of_range: bool  # Its aim needs a command beyond `input_min` or `input_max`.
    path_move_change: float  # the largest |Δ²r| of the path, just past or ahead
    is_stream: bool
    takes_speed: bool

    # From the model
    is_measured: bool  # false if the sample had no new reading
    innovation: float
    deviation: float  # σ
    lag_s: float
    lead: float  # the lag times the speed of the aim
    slip: float
    load_change: float
    slip_regressor: float  # the aim from the model's centre, or 0 for a drive that takes positions

    # From the model's `backup`
    shortfall: float  # the output that it predicts, less the real one
    unexplained: float  # that, less the part that has since been put down to the drive's lag
    friction: float
    earlier_deviation: float  # σ


@helper
def still_band(seen: Observation) -> float:
    return STILL * seen.bound + STILL_DEVIATIONS * seen.earlier_deviation
