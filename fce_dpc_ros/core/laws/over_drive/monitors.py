"""Updates each joint's `JointState` at every sample of the model. `modes` says what follows.

A drive that is blocked, or at a speed or torque limit of its own, follows no linear model. The
estimator sees that as a load which appears with the motion. That load is the joint's *shortfall*.
"""

import math

import numpy as np

from ....compiled import IntegerVector, clamp, helper, kernel
from ....records import Record, Table
from ...supervision.progress import progress
from .modes import BLOCKED_AFTER_S, RECOVERY_S, JointState, is_blocked, learning_of

# An output has not moved while it stays within this many bounds, plus this many σ.
REST_BAND = 0.05
REST_BAND_DEVIATIONS = 4

CLEAR_PUSH = 0.5  # bounds; a change of the command that a drive must answer
STEP = 0.5  # bounds; a |Δ²r| between measurements that counts as a step
SHORTFALL_TIME_CONSTANT_S = 1.5  # with which a small shortfall is accepted as a real load

# A joint trails if it is behind its moving aim by this many bounds, plus this many σ.
TRAILING = 0.2
TRAILING_DEVIATIONS = 2
AT_BOUND = 0.95  # bounds
CLAMP_S = 3.0  # plus its lag, for which the command of a joint that trailed is clamped

LOAD_FILTER_BASE_S = 0.02
LOAD_TRAVEL = 1 / 3  # bounds of travel that add 1 to the load's activity
LOAD_CALMING_S = 2.0  # in which the activity falls by 1
MOST_LOAD_ACTIVITY = 6.0

STATIC_TIME_CONSTANT_S = 0.3
FAR = 2.0  # bounds
FAR_TIME_CONSTANT_S = 3.0


class Observation(Record):
    """One joint at one sample, in the output's units."""

    aim: float
    output: float
    command: float
    correction: float  # of one lag ago, since the present one may be leading the next move
    bound: float
    is_out_of_range: bool
    path_move_change: float  # the largest |Δ²r| of the path, just past or ahead
    # From the model
    deviation: float  # σ
    lag_s: float
    slip: float
    load_change: float
    slip_regressor: float  # the aim from the model's centre, or 0 for a drive that takes positions


@helper
def _rest_band(seen: Observation) -> float:
    return REST_BAND * seen.bound + REST_BAND_DEVIATIONS * seen.deviation


@helper
def _time_rest(joint: JointState, seen: Observation, sample_s: float) -> None:
    is_still = abs(seen.output - joint.rest_output) <= _rest_band(seen)
    if seen.aim != joint.aim or not is_still:
        joint.rest_s = 0.0
        joint.rest_output = seen.output
    joint.rest_s += sample_s
    # The timer reads one sample while the joint moves. The other half allows for rounding.
    joint.is_moving = joint.rest_s < 1.5 * sample_s + seen.lag_s


@helper
def _count_stuck_samples(joint: JointState, seen: Observation) -> None:
    # The band is capped, since the large σ of a poor model must not hide real motion.
    band = min(_rest_band(seen), CLEAR_PUSH * seen.bound / 2)
    if not is_blocked(joint):
        joint.blocked_output = seen.output
    # A joint that moves back as the correction is taken away does answer its commands.
    if not abs(seen.output - joint.blocked_output) < 2 * band:
        joint.stuck_samples = 0.0
    error = seen.aim - seen.output
    joint.stuck_samples, joint.anchor, joint.side = progress(
        joint.stuck_samples, joint.anchor, joint.side, seen.output, error, band
    )


@helper
def _time_ignoring(joint: JointState, seen: Observation, sample_s: float) -> None:
    """A stuck joint ignores its commands once they have pushed it clearly towards its aim."""
    if joint.stuck_samples <= 1:
        joint.onset_command = seen.command
        joint.ignoring_s = 0.0
        return
    push = (seen.command - joint.onset_command) * joint.side
    if joint.ignoring_s > 0 or push > CLEAR_PUSH * seen.bound or seen.is_out_of_range:
        joint.ignoring_s += sample_s


@helper
def _has_large_shortfall(joint: JointState, seen: Observation, sample_s: float) -> bool:
    """Add up the changes of the load during a motion, and just after it."""
    if joint.rest_s < RECOVERY_S:
        joint.shortfall += seen.load_change
    else:
        joint.shortfall = 0.0
    if joint.clamp_s == 0:
        joint.shortfall *= 1 - sample_s / SHORTFALL_TIME_CONSTANT_S
    return abs(joint.shortfall) > seen.bound + _rest_band(seen)


@helper
def _time_saturation(joint: JointState, seen: Observation, sample_s: float) -> None:
    has_shortfall = _has_large_shortfall(joint, seen, sample_s)
    is_newly_blocked = is_blocked(joint) and joint.ignoring_s <= BLOCKED_AFTER_S + sample_s
    joint.needs_backup = is_newly_blocked or (has_shortfall and joint.recovery_s == 0)

    has_step = seen.path_move_change > STEP * seen.bound
    is_saturated = has_shortfall or has_step or is_blocked(joint)
    if is_saturated:
        joint.recovery_s = RECOVERY_S
    else:
        joint.recovery_s = max(joint.recovery_s - sample_s, 0.0)

    behind_by = (seen.aim - seen.output) * np.sign(seen.aim - joint.aim)
    trails = behind_by > TRAILING * seen.bound + TRAILING_DEVIATIONS * seen.deviation
    joint.is_at_bound = trails and abs(seen.correction) > AT_BOUND * seen.bound
    if is_saturated or trails:
        joint.clamp_s = CLAMP_S + seen.lag_s
    else:
        joint.clamp_s = max(joint.clamp_s - sample_s, 0.0)


@helper
def load_filter_time_constant(joint: JointState) -> float:
    """The time constant of the low-pass filter on the load, in seconds.

    The load is the only fast feedback path, so it could excite a resonance. The filter therefore
    slows down as the load swings more:  τ = base · (exp(activity) − 1).
    """
    if joint.recovery_s > 0:
        return 0.0  # The plan does not use the load now.
    return LOAD_FILTER_BASE_S * math.expm1(joint.load_activity)


@helper
def _filter_load(joint: JointState, seen: Observation, sample_s: float) -> None:
    joint.unfiltered_load += seen.load_change
    passed = joint.unfiltered_load / (1 + load_filter_time_constant(joint) / sample_s)
    joint.unfiltered_load -= passed

    activity = joint.load_activity
    if joint.recovery_s == 0 and not joint.is_at_bound:  # Otherwise the travel is no resonance.
        activity += abs(passed) / (LOAD_TRAVEL * seen.bound)
    joint.load_activity = clamp(activity - sample_s / LOAD_CALMING_S, 0.0, MOST_LOAD_ACTIVITY)


@helper
def static_correction(joint: JointState, slip: float, slip_regressor: float) -> float:
    """The correction that holds the joint at rest:  offset + (slope − slip) · slip_regressor."""
    return joint.static_offset + (joint.static_slope - slip) * slip_regressor


@helper
def _fit_static_correction(joint: JointState, seen: Observation, sample_s: float) -> None:
    """At a settled rest, take a normalised least-mean-squares step towards what the joint needs."""
    has_settled = joint.rest_s > seen.lag_s + 2 * sample_s
    if not has_settled or joint.recovery_s > 0 or joint.ignoring_s > 0:
        return
    needed = clamp(seen.correction + (seen.aim - seen.output), -seen.bound, seen.bound)
    residual = needed - static_correction(joint, seen.slip, seen.slip_regressor)
    gain = min(sample_s / STATIC_TIME_CONSTANT_S, 1.0)
    step = residual * gain / (seen.bound**2 + seen.slip_regressor**2)
    joint.static_offset += step * seen.bound**2
    joint.static_slope += step * seen.slip_regressor


@helper
def _average_far_share(joint: JointState, seen: Observation, sample_s: float) -> None:
    is_far = 1.0 if abs(seen.aim - seen.output) > FAR * seen.bound else 0.0
    joint.far_share += (is_far - joint.far_share) * sample_s / FAR_TIME_CONSTANT_S


@kernel
def review(
    joints: Table[JointState],
    observations: Table[Observation],
    sample_s: float,
    checks_response: bool,
    learning: IntegerVector,
) -> bool:
    """Update the joints, and set what each one's next sample may learn.

    Returns whether any joint `needs_backup`.
    """
    any_needs_backup = False
    for k in range(len(joints)):
        joint = joints[k]
        seen = observations[k]
        _time_rest(joint, seen, sample_s)
        _count_stuck_samples(joint, seen)
        _time_ignoring(joint, seen, sample_s)
        if not checks_response:
            joint.ignoring_s = 0.0
        _time_saturation(joint, seen, sample_s)
        _filter_load(joint, seen, sample_s)
        _fit_static_correction(joint, seen, sample_s)
        _average_far_share(joint, seen, sample_s)
        joint.aim = seen.aim

        learning[k] = learning_of(joint).value
        if joint.needs_backup:
            any_needs_backup = True
    return any_needs_backup
