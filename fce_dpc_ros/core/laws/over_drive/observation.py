"""What the monitors are told of each joint, at every sample of the model."""

from ....compiled import helper
from ....records import Record

# An output has not moved while it stays within this many bounds, plus this many σ.
STILL = 0.05
STILL_DEVIATIONS = 4
AT_BOUND = 0.95  # bounds
# A change of the correction has taken effect after this time, plus this many lags.
SETTLING_S = 0.3
SETTLING_LAGS = 2
JITTER_STEPS = 1.25  # A change within this many of the output's largest steps may be jitter.


class Observation(Record):
    """One joint at one sample, in the output's units."""

    aim: float
    output: float
    correction: float  # of one lag ago, since the present one may be leading the next move
    bound: float
    is_out_of_range: bool  # Its aim needs a command beyond `input_min` or `input_max`.
    path_move_change: float  # the largest |Δ²r| of the path, just past or ahead
    lowest_given: float  # among the caller's rows
    highest_given: float
    is_stream: bool
    is_corrected: bool  # false while another controller commands
    takes_speed: bool
    is_in_arm: bool  # It is one of several joints that move one tool, and has a bound.
    is_moving: bool  # These three are as in its `JointState`.
    rest_s: float
    largest_step: float

    # From the model
    is_measured: bool  # false if the sample had no new reading
    innovation: float
    deviation: float  # σ
    lag_s: float
    knows_lag: bool
    lead: float  # the lag times the speed of the aim
    slip: float
    load_change: float
    slip_regressor: float  # the aim from the model's centre, or 0 for a drive that takes positions

    # From the model's `backup`
    shortfall: float  # the output that it predicts, less the real one
    unexplained: float  # that, less the part that has since been put down to the drive's lag
    friction: float  # with the backlash, and a margin for their uncertainty
    earlier_deviation: float  # σ


@helper
def still_band(seen: Observation) -> float:
    return STILL * seen.bound + STILL_DEVIATIONS * seen.earlier_deviation


@helper
def jitter_band(seen: Observation) -> float:
    """Noise, or an encoder that flickers, crosses its range in one step. Motion takes several."""
    return JITTER_STEPS * seen.largest_step


@helper
def settling_time(seen: Observation) -> float:
    return SETTLING_S + SETTLING_LAGS * seen.lag_s
