"""Each joint is in one mode, which says what its model learns and what its correction is.

The first line that applies is the mode.

    mode       when                                               learns       correction
    ─────────  ─────────────────────────────────────────────────  ───────────  ───────────────────
    BLOCKED    it has ignored a clear push for BLOCKED_AFTER_S    nothing (1)  goes to zero (2)
    PASSIVE    the correction did not help, or the reference is   (3)          goes to zero
               made from the measurement
    SATURATED  for RECOVERY_S after a step in the reference,      the load     goes to the static
               a load that passes the bound, or being blocked     (1, 4)       correction
    UNPROVEN   a moving stream has yet to show that it is not     (3)          the same
               made from the measurement
    HOLDING    the joint and its aim have rested for HOLD_AFTER_S nothing      planned, so constant
    AT_BOUND   it trails, with the correction at its bound        the load     planned
    SETTLING   the joint and its aim have rested for a lag        the load     planned
    TRACKING   otherwise                                          everything   planned

(1) The joint's model goes back to a `backup` from before the block, or before the load.
(2) With `response_timeout_s: 0` it holds, so that the joint presses. Any other timeout is a fault.
    The joint is free again once it moves, or is given a new motion.
(3) What the next line that applies would learn. These two modes only take the correction away.
(4) Nothing, once the joint has rested for SATURATED_HOLD_AFTER_S.

A joint *rests* while its aim does not change, and its output stays within its noise. The *static
correction* is the one that the joint has needed at earlier rests. `monitors` keeps the timers.
"""

from enum import IntEnum

from ....compiled import helper
from ....records import Record
from .estimator import Learning

BLOCKED_AFTER_S = 0.5
RECOVERY_S = 0.7
HOLD_AFTER_S = 1.0
SATURATED_HOLD_AFTER_S = HOLD_AFTER_S + 2 * RECOVERY_S


class Mode(IntEnum):
    PASSIVE = 0  # also before the first plan
    BLOCKED = 1
    SATURATED = 2
    UNPROVEN = 3
    HOLDING = 4
    AT_BOUND = 5
    SETTLING = 6
    TRACKING = 7


class JointState(Record):
    """What the supervisor keeps for one joint. Sizes are in the output's units."""

    mode: int  # the value of its `Mode` at the latest plan

    # Rest
    aim: float  # at the latest sample
    rest_s: float  # for which the aim and the output have been still
    rest_output: float  # where the output was when that began
    is_moving: bool  # or was, so lately that its response has not died away

    # Being blocked
    stuck_samples: float  # in which the joint has been off its aim, and has come no nearer
    anchor: float  # the output that it has stayed near
    side: float  # the sign of its error meanwhile
    onset_command: float  # the command when it became stuck
    ignoring_s: float  # for which it has been stuck under a clear push
    blocked_output: float  # where it was when it was found to be blocked
    is_out_of_range: bool  # Its aim needs a command beyond `input_min` or `input_max`.

    # Saturation
    shortfall: float  # the load that has appeared during the present motion
    recovery_s: float  # left, of the mode SATURATED
    is_at_bound: bool  # It trails its aim, although the correction is at its bound.
    clamp_s: float  # left, for which the command is clamped to the path's range
    needs_backup: bool  # What it has lately learnt must be undone.

    # The low-pass filter on the load
    unfiltered_load: float  # the part of the model's load that the plan does not use yet
    load_activity: float  # the load's recent travel; it slows the filter

    # The static correction, as a straight line against the aim
    static_offset: float
    static_slope: float

    far_share: float  # of the recent past, in which the error was far beyond the bound


@helper
def is_blocked(joint: JointState) -> bool:
    return joint.ignoring_s > BLOCKED_AFTER_S


@helper
def mode_of(joint: JointState, is_passive: bool = False, is_unproven: bool = False) -> Mode:
    """The table's first two columns."""
    if is_blocked(joint):
        return Mode.BLOCKED
    if is_passive:
        return Mode.PASSIVE
    if joint.recovery_s > 0:
        return Mode.SATURATED
    if is_unproven:
        return Mode.UNPROVEN
    if joint.rest_s >= HOLD_AFTER_S:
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
    if mode == Mode.TRACKING:
        return Learning.EVERYTHING
    if mode in (Mode.SETTLING, Mode.AT_BOUND):
        return Learning.LOAD
    if mode == Mode.SATURATED and joint.rest_s < SATURATED_HOLD_AFTER_S:
        return Learning.LOAD
    return Learning.NOTHING


@helper
def goes_to_zero(mode: Mode) -> bool:
    """The table's last column, together with `is_planned`."""
    return mode in (Mode.BLOCKED, Mode.PASSIVE)


@helper
def is_planned(mode: Mode) -> bool:
    return mode in (Mode.TRACKING, Mode.SETTLING, Mode.AT_BOUND, Mode.HOLDING)
