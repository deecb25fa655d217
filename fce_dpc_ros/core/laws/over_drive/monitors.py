"""Updates each joint's `JointState` at every sample of the model. `modes` says what follows."""

import math

import numpy as np

from ....compiled import IntegerVector, Matrix, clamp, helper, kernel
from ....records import Table
from . import backup, blocking, ringing
from .backup import Copy
from .blocking import Trial, Verdict
from .modes import RECOVERY_S, RINGING_WAIT_S, JointState, Mode, learning_of
from .observation import (
    AT_BOUND,
    STILL_DEVIATIONS,
    Observation,
    jitter_band,
    settling_time,
    still_band,
)
from .prior import MEMORY_S
from .ringing import Swings

MOVED = 0.02  # bounds; a joint that moves so far by itself, beyond its noise, is trimmed again
# If a drive rounds its commands, a trim can move it by this many times the trim's mean error.
MOVED_BY_THE_TRIM = 5.0
TRIM_MEMORY_S = 0.25  # over which that error is averaged
TRIMS_OF_A_SPEED = 2  # A speed's trim is so much longer, since its reading is noisier.
STEP = 0.5  # bounds; a |Δ²r| between measurements that counts as a step

# A joint trails if it is behind its moving aim by this many bounds, plus this many σ.
TRAILING = 0.2
TRAILING_DEVIATIONS = 2
CLAMP_S = 3.0  # plus its lag, for which the command of a joint that trailed is clamped

# A joint sticks if it makes less than this share of its aim's move, while the error that its lag
# would give is within so many times its friction.
SLIDING = 0.5
SLOW_FRICTIONS = 2.0
LONGEST_STICKING_LAG_S = 0.2  # Beyond it, a joint that stands may be within its dead time.

FAINT = 12  # A speed is faint below so many times the disturbance, if it is below the bound too.
PEAK_MEMORY_S = 1.0
TOP_SPEED_MEMORY_S = 300.0
LEAST_SPAN = 0.1  # bounds; an aim that has lately stayed within this barely moves
SPAN_MEMORY_S = 30.0

LOAD_FILTER_BASE_S = 0.02
LOAD_TRAVEL = 1 / 3  # bounds of travel that add 1 to the load's activity
LOAD_CALMING_S = 2.0  # in which the activity falls by 1
MOST_LOAD_ACTIVITY = 6.0

STATIC_TIME_CONSTANT_S = 0.3
FAR = 2.0  # bounds
AVERAGED_S = 3.0  # the time constant of the far share, and of the disturbance


@helper
def _arrival_time(joint: JointState, seen: Observation) -> float:
    """A free joint whose lag is not known may be on its way for as long as the model's memory."""
    if seen.knows_lag or joint.blocked_s > 0:
        return seen.lag_s
    return MEMORY_S


@helper
def _time_rest(joint: JointState, seen: Observation, sample_s: float) -> None:
    if seen.aim != joint.aim:
        joint.rest_s = 0.0
    joint.rest_s += sample_s
    # The timer reads one sample while the aim moves. The other half allows for rounding.
    joint.is_moving = joint.rest_s < 1.5 * sample_s + _arrival_time(joint, seen)
    seen.is_moving = joint.is_moving
    seen.rest_s = joint.rest_s


@helper
def _note_sticking(joint: JointState, seen: Observation) -> None:
    """The model's friction is that of sliding. A joint that sticks would teach too small a one.

    So would one that has yet to come to rest at an aim which has stopped. But while its lag is not
    known, that approach is learnt from, since a small step may be all the motion that there is.
    """
    if not seen.is_measured:
        return  # A slow sensor has repeated itself.
    asked = seen.aim - joint.aim
    moved = (seen.output - joint.output) * np.sign(asked)
    is_slow = abs(seen.lead) < SLOW_FRICTIONS * seen.friction
    can_tell = seen.lag_s < LONGEST_STICKING_LAG_S and not seen.takes_speed
    if asked == 0:
        joint.is_stuck = can_tell and is_slow and seen.knows_lag
    else:
        joint.is_stuck = can_tell and is_slow and moved <= SLIDING * abs(asked)


@helper
def _note_step(joint: JointState, seen: Observation) -> None:
    """Keep the largest step of the output in this rest, which measures its sensor's jitter."""
    if joint.rest_s > settling_time(seen):
        joint.largest_step = max(joint.largest_step, abs(seen.output - joint.output))
    else:
        joint.largest_step = 0.0
    joint.output = seen.output
    seen.largest_step = joint.largest_step


@helper
def _has_new_error(joint: JointState, seen: Observation, sample_s: float) -> bool:
    """Whether the error is far above its recent mean, as when a payload comes during a trim."""
    error = abs(seen.aim - seen.output)
    is_new = error > MOVED * seen.bound + MOVED_BY_THE_TRIM * joint.trimmed_error
    joint.trimmed_error += (error - joint.trimmed_error) * min(sample_s / TRIM_MEMORY_S, 1.0)
    return is_new


@helper
def _has_moved_by_itself(joint: JointState, seen: Observation, sample_s: float) -> bool:
    """Since its trim ended. At first, the trim's last commands may move it a little further."""
    was_settling = joint.held_s < settling_time(seen)
    joint.held_s += sample_s
    if was_settling and joint.held_s >= settling_time(seen):
        joint.rest_output = seen.output
    allowed = MOVED * seen.bound + min(STILL_DEVIATIONS * seen.deviation, jitter_band(seen))
    if was_settling:
        allowed += MOVED_BY_THE_TRIM * joint.trimmed_error
    return abs(seen.output - joint.rest_output) > allowed


@helper
def _time_trim(
    joint: JointState, trial: Trial, seen: Observation, is_released: bool, sample_s: float
) -> None:
    """It starts once the correction is planned, and lasts while an error awaits its verdict."""
    if joint.trim_s > 0:
        has_moved = _has_new_error(joint, seen, sample_s)
        joint.held_s = 0.0
        joint.rest_output = seen.output
    else:
        has_moved = _has_moved_by_itself(joint, seen, sample_s)
    is_unplanned = joint.recovery_s > 0 or joint.mode == Mode.UNPROVEN.value
    is_on_its_way = seen.aim != joint.aim or (joint.is_moving and not seen.knows_lag)
    if has_moved or is_released or is_unplanned or is_on_its_way:
        joint.trim_s = settling_time(seen) * (TRIMS_OF_A_SPEED if seen.takes_speed else 1)
    elif joint.trim_s > sample_s:
        joint.trim_s -= sample_s
    elif joint.trim_s > 0 and not blocking.awaits_verdict(trial, seen):
        joint.trim_s = 0.0
        joint.largest_step = 0.0  # The trim's own motion is no jitter.


@helper
def _time_ignoring(joint: JointState, seen: Observation, sample_s: float) -> None:
    """Contact leaves a small error. A blocked joint that stands far from its aim seems disabled.

    So does a speed that stays at zero, or that stays as it is while its aim changes.
    """
    # The band is capped, since the large σ of a poor model must not hide real motion.
    band = min(still_band(seen), seen.bound / 4)
    if not abs(seen.output - joint.anchor) <= band:
        joint.anchor = seen.output
        joint.lowest_aim = seen.aim if seen.takes_speed else seen.output
        joint.highest_aim = joint.lowest_aim
        joint.standing_s = 0.0
        joint.ignoring_s = 0.0
    joint.lowest_aim = min(joint.lowest_aim, seen.aim)
    joint.highest_aim = max(joint.highest_aim, seen.aim)

    is_held = joint.blocked_s > 0 or seen.is_out_of_range
    if not (is_held and abs(seen.aim - seen.output) > band):
        joint.standing_s = 0.0
        joint.ignoring_s = 0.0
        return
    joint.standing_s += sample_s
    joint.anchor += (seen.output - joint.anchor) * sample_s / joint.standing_s
    is_far = joint.highest_aim - joint.lowest_aim > seen.bound
    has_no_speed = seen.takes_speed and abs(joint.anchor) <= band
    if is_far or has_no_speed or seen.is_out_of_range:
        joint.ignoring_s += sample_s


@helper
def _time_saturation(joint: JointState, seen: Observation, sample_s: float) -> None:
    has_step = seen.path_move_change > STEP * seen.bound
    is_left_behind = joint.blocked_s > 0 and abs(seen.aim - seen.output) > seen.bound
    if has_step or is_left_behind:
        joint.recovery_s = RECOVERY_S
    else:
        joint.recovery_s = max(joint.recovery_s - sample_s, 0.0)

    direction = np.sign(seen.aim - joint.aim)
    margin = TRAILING * seen.bound + TRAILING_DEVIATIONS * seen.deviation
    trails = (seen.aim - seen.output) * direction > margin
    joint.is_at_bound = trails and abs(seen.correction) > AT_BOUND * seen.bound
    is_unforeseen = seen.shortfall * direction > margin
    if has_step or joint.is_at_bound or (trails and is_unforeseen):
        joint.clamp_s = CLAMP_S + seen.lag_s
    else:
        joint.clamp_s = max(joint.clamp_s - sample_s, 0.0)


@helper
def _compare_speed_with_disturbance(joint: JointState, seen: Observation, sample_s: float) -> None:
    """An outer loop makes its speeds from the disturbances. They would teach a wrong model."""
    joint.peak_aim = max(abs(seen.aim), joint.peak_aim * (1 - sample_s / PEAK_MEMORY_S))
    if seen.is_measured:
        joint.disturbance += (abs(seen.innovation) - joint.disturbance) * sample_s / AVERAGED_S
    is_small = joint.peak_aim < min(FAINT * joint.disturbance, seen.bound)
    may_be_in_a_loop = seen.takes_speed and seen.is_stream and seen.is_corrected
    joint.is_faint = may_be_in_a_loop and joint.is_moving and is_small


@helper
def _note_span(joint: JointState, seen: Observation, sample_s: float) -> None:
    """A joint that is all but told to hold still would teach its friction as a long lag."""
    kept = 1 - sample_s / SPAN_MEMORY_S
    change = seen.aim - joint.aim
    joint.risen = max(joint.risen * kept + change, 0.0)
    joint.fallen = max(joint.fallen * kept - change, 0.0)
    joint.barely_moves = seen.is_corrected and joint.risen + joint.fallen < LEAST_SPAN * seen.bound


@helper
def _note_top_speeds(joint: JointState, seen: Observation, sample_s: float) -> None:
    kept = 1 - sample_s / TOP_SPEED_MEMORY_S
    joint.top_forward = max(joint.top_forward * kept, seen.highest_given)
    joint.top_backward = min(joint.top_backward * kept, seen.lowest_given)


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
    has_settled = joint.rest_s > _arrival_time(joint, seen) + 2 * sample_s
    if not has_settled or joint.trim_s == 0 or joint.recovery_s > 0 or joint.blocked_s > 0:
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
    joint.far_share += (is_far - joint.far_share) * sample_s / AVERAGED_S


@helper
def _back_up(joint: JointState, earlier: Copy, present: Copy, k: int) -> None:
    backup.take(earlier, present, k)
    joint.earlier_offset = joint.static_offset
    joint.earlier_slope = joint.static_slope


@helper
def _review_alone(joint: JointState, trial: Trial, seen: Observation, sample_s: float) -> Verdict:
    """What does not depend on the other joints."""
    if np.isnan(joint.aim):
        joint.aim = seen.aim
        joint.disturbance = seen.deviation  # From zero, no speed would be faint at first.
    seen.lead = seen.lag_s * (seen.aim - joint.aim) / sample_s
    _time_rest(joint, seen, sample_s)
    _note_sticking(joint, seen)
    _note_step(joint, seen)
    _time_saturation(joint, seen, sample_s)
    _compare_speed_with_disturbance(joint, seen, sample_s)
    _note_top_speeds(joint, seen, sample_s)
    _note_span(joint, seen, sample_s)

    verdict = blocking.judge(trial, seen, sample_s)
    is_released = joint.blocked_s > 0 and trial.blocked_s == 0
    joint.blocked_s = trial.blocked_s
    can_touch = not (seen.takes_speed or seen.is_out_of_range)
    joint.is_in_contact = can_touch and joint.blocked_s > settling_time(seen)
    joint.needs_backup = verdict == Verdict.BLOCKED

    _time_trim(joint, trial, seen, is_released, sample_s)
    _time_ignoring(joint, seen, sample_s)
    _filter_load(joint, seen, sample_s)
    _fit_static_correction(joint, seen, sample_s)
    _average_far_share(joint, seen, sample_s)
    joint.aim = seen.aim
    return verdict


@helper
def _spare(joint: JointState, seen: Observation, is_arm_blocked: bool) -> None:
    """While one joint of an arm is blocked, the small errors of the others are left alone."""
    is_near = abs(seen.aim - seen.output) < blocking.least_clear_push(seen)
    is_spared = is_arm_blocked and seen.is_in_arm and is_near
    if joint.is_spared and not is_spared:
        joint.trim_s = settling_time(seen)
    joint.is_spared = is_spared


@kernel
def review(
    joints: Table[JointState],
    trials: Table[Trial],
    swings: Table[Swings],
    observations: Table[Observation],
    earlier: Copy,
    present: Copy,
    earlier_loads: Matrix,
    sample_s: float,
    learning: IntegerVector,
) -> bool:
    """Update the joints, and set what each one's next sample may learn.

    `earlier` is the backup, and `present` what a new one is taken from. Row k of `earlier_loads`
    has each joint's `learnt_load` at joint k's backup. Returns whether any joint `needs_backup`.
    """
    any_needs_backup = False
    is_arm_blocked = False
    is_arm_moving = False
    for k in range(len(joints)):
        joint = joints[k]
        seen = observations[k]
        if _review_alone(joint, trials[k], seen, sample_s) == Verdict.FREE:
            _back_up(joint, earlier, present, k)
            for j in range(len(joints)):
                earlier_loads[k, j] = joints[j].learnt_load
        any_needs_backup |= joint.needs_backup
        is_arm_blocked |= seen.is_in_arm and joint.blocked_s > 0
        is_arm_moving |= seen.is_in_arm and joint.is_moving

    for k in range(len(joints)):
        joint = joints[k]
        seen = observations[k]
        joint.learnt_load += seen.load_change
        joint.ringing_s = max(joint.ringing_s - sample_s, 0.0)
        if ringing.is_ringing(swings[k], seen, is_arm_moving, joint.trim_s > 0, sample_s):
            joint.ringing_s = RINGING_WAIT_S
        _spare(joint, seen, is_arm_blocked)
        if seen.is_in_arm and is_arm_moving and not joint.is_moving:
            joint.trim_s = settling_time(seen)  # The other joints change its load.
        learning[k] = learning_of(joint).value
    return any_needs_backup
