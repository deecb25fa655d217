"""Each joint is in one mode, which says what its model learns and what its correction is.

The first line that applies is the mode.

    mode       when                                               learns       correction
    ─────────  ─────────────────────────────────────────────────  ───────────  ───────────────────
    IGNORED    it is blocked, and has stood far from its aim for  nothing      goes to zero (1)
               IGNORED_AFTER_S
    PASSIVE    the correction did not help, the joint rings, or   (2)          goes to zero
               the reference is made from the measurement
    SATURATED  for RECOVERY_S after a step in the reference, or   the load (3) goes to the static
               after it was blocked a whole bound behind                       correction
    UNPROVEN   a moving stream has yet to show that it is not     (2)          the same
               made from the measurement
    UNPROVEN   a stream of speeds is faint beside the             the load (3) the same
               disturbances
    BLOCKED    it has not answered a push; or another joint of    nothing      (4)
               its arm has not, and its own error is small
    HOLDING    its aim rests, and it has been trimmed             nothing      planned, so constant
    AT_BOUND   it trails, with the correction at its bound        the load     planned
    SETTLING   its aim has rested for a lag: this is the *trim*   the load     planned
    TRACKING   otherwise                                          all (5)      planned

(1) The drive seems disabled.
(2) What the next line that applies would learn. These only take the correction away.
(3) Nothing, if the joint is blocked.
(4) The model goes back to its `backup`, so the push ends. While the aim moves, the correction is
    planned on that model. At rest it only carries the model's load.
(5) Only the load, if the aim barely moves, or the joint sticks.

A trim lasts for the `settling_time`, from when the whole arm rests. A speed's is longer.
A drive whose lag is not known yet stays in TRACKING for the model's memory first, to learn it.
A joint that moves by itself after its trim is trimmed again.

The *static correction* is the one that the joint has needed at earlier rests, plus the change in
sag that the model expects since the last of them. Its part for a speed's gain fades while the
benefit cannot be checked.

`monitors` keeps the timers, `blocking` has the test for a block, and `ringing` that for ringing.
"""

from enum import IntEnum

from ....compiled import helper
from ....records import Record
from .estimator import Learning

IGNORED_AFTER_S = 0.5
RECOVERY_S = 0.7
RINGING_WAIT_S = 60.0


class Mode(IntEnum):
    PASSIVE = 0  # also before the first plan
    BLOCKED = 1
    SATURATED = 2
    UNPROVEN = 3
    HOLDING = 4
    AT_BOUND = 5
    SETTLING = 6
    TRACKING = 7
    IGNORED = 8


class JointState(Record):
    """What the supervisor keeps for one joint. Sizes are in the output's units."""

    mode: int  # the value of its `Mode` at the latest plan

    # Rest
    aim: float  # at the latest sample
    output: float  # likewise
    rest_s: float  # for which the aim has been still
    largest_step: float  # of the output in one sample, since it has had time to settle
    risen: float  # how far the aim is above its lowest of late
    fallen: float  # and below its highest
    barely_moves: bool
    is_stuck: bool  # It does not slide along with its aim, so its friction cannot be learnt.
    is_moving: bool  # or was, so lately that its response has not died away
    trim_s: float  # left, of the trim
    trimmed_error: float  # the running mean of |error| during the trim
    held_s: float  # since the trim ended
    rest_output: float  # where the output was when the trim ended

    # Being blocked
    blocked_s: float  # since the verdict, or zero for a joint that is free
    is_in_contact: bool  # It has stayed blocked while the push was taken back.
    is_spared: bool  # Another joint of its arm is blocked, and its own error is small.
    learnt_load: float  # the sum of all the changes that learning has made to its terms
    needs_backup: bool  # What it has lately learnt must be undone.
    anchor: float  # the output that it has stayed near
    lowest_aim: float  # meanwhile
    highest_aim: float
    standing_s: float  # for which it has stood there, blocked and off its aim
    ignoring_s: float  # the same, and far off
    is_out_of_range: bool  # Its aim needs a command beyond `input_min` or `input_max`.

    # Saturation
    recovery_s: float  # left, of the mode SATURATED
    is_at_bound: bool  # It trails its aim, although the correction is at its bound.
    clamp_s: float  # left, for which the command is clamped to the path's range

    # The low-pass filter on the load
    unfiltered_load: float  # the part of the model's load that the plan does not use yet
    load_activity: float  # the load's recent travel; it slows the filter

    # The static correction, as a straight line against the aim
    static_offset: float
    static_slope: float
    earlier_offset: float  # These two belong to the backup.
    earlier_slope: float

    # Speeds
    top_forward: float  # the most that has lately been asked for
    top_backward: float  # likewise; not positive
    peak_aim: float  # the largest |aim| of late
    disturbance: float  # the mean |innovation|
    is_faint: bool

    ringing_s: float  # left, for which it is passive because it rang
    checked_share: float  # of the recent past, in which the correction's benefit was checked
    far_share: float  # of the recent past, in which the error was far beyond the bound


@helper
def mode_of(joint: JointState, is_passive: bool = False, is_unproven: bool = False) -> Mode:
    """The table's first two columns."""
    if joint.ignoring_s > IGNORED_AFTER_S:
        return Mode.IGNORED
    if is_passive:
        return Mode.PASSIVE
    if joint.recovery_s > 0:
        return Mode.SATURATED
    if is_unproven or joint.is_faint:
        return Mode.UNPROVEN
    if joint.blocked_s > 0 or joint.is_spared:
        return Mode.BLOCKED
    if joint.trim_s == 0:
        return Mode.HOLDING
    if joint.is_at_bound:
        return Mode.AT_BOUND
    if not joint.is_moving:
        return Mode.SETTLING
    return Mode.TRACKING


@helper
def learning_of(joint: JointState) -> Learning:
    """The table's third column."""
    mode = mode_of(joint)
    if mode == Mode.TRACKING and not (joint.barely_moves or joint.is_stuck):
        return Learning.EVERYTHING
    if mode == Mode.HOLDING or joint.blocked_s > 0 or joint.is_spared or mode == Mode.IGNORED:
        return Learning.NOTHING
    return Learning.LOAD


@helper
def goes_to_zero(mode: Mode) -> bool:
    """The table's last column, together with `is_planned`."""
    return mode in (Mode.IGNORED, Mode.PASSIVE)


@helper
def is_planned(mode: Mode, joint: JointState) -> bool:
    if mode == Mode.BLOCKED:
        return joint.is_moving
    return mode in (Mode.TRACKING, Mode.SETTLING, Mode.AT_BOUND, Mode.HOLDING)
