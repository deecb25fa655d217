"""The test for a blocked joint: a push must be answered by motion.

A load and an obstacle both hold a joint back. But a loaded joint moves as far as it is pushed, and
a blocked one does not. So from the moment that an error e appears which the model did not expect, a
*trial* keeps a `backup` of the model, and compares two sizes on the side of that error:

    push = ŷ − aim,  with ŷ what the backup predicts for the commands that were really sent
    fall = the largest unexpected e so far, less the present e

The verdict is due once the push is *clear*: larger than that largest error, and than friction,
noise and a wrong lag could absorb. The joint is blocked if the fall is under `ANSWER` of the push.
Otherwise a new trial starts. The same holds whether the joint stands on a surface or slides on it.

A drive that takes speeds presses on nothing, but may have a dead zone. Its push is clear only at
the bound. A joint that falls a whole bound behind its moving aim is blocked without any push, since
its own command has gone unanswered. So is one that falls as far with no push left to give.

A load that grows steadily looks like a block, until the push is taken back. So a blocked joint is
tried once more if it gives way while that happens. It is also tried again if it has moved by the
time that its aim rests, or if it travels far and falls further behind. It is free once its error
has gone.
"""

import math
from enum import IntEnum

from ....compiled import helper
from ....records import Record
from .observation import AT_BOUND, STILL, Observation, settling_time, still_band

ANSWER = 0.25  # the share of a push by which a free joint's error falls, at least
FRICTION_MARGIN = 2.0  # A joint that sticks can absorb twice its friction.
NOISE_MARGIN = 2.0  # σ
LEAD_MARGIN = 0.5  # of the change in the lead, since the lag may be wrong
GONE = 0.25  # An error is negligible at this share of what it was, or of the `STILL` band.


class Verdict(IntEnum):
    NONE = 0
    FREE = 1  # A new trial starts, with a new backup.
    BLOCKED = 2  # The model goes back to the backup.
    RETRIED = 3  # A new trial starts, with the old backup.


class Trial(Record):
    """One joint's trial. Sizes are in the output's units, and positive on the `side`."""

    side: float  # the sign of the error, or zero before the first sample
    is_new: bool  # Its backup has had no sample yet.
    is_retry: bool  # It has the backup of a trial that found a block.
    first_aim: float
    first_lead: float
    peak: float  # of the unexpected error
    push: float  # at the latest sample, or else at the verdict that blocked the joint
    fall: float  # likewise
    largest_push: float
    suspicion: float  # the load that has appeared, over the least clear push

    blocked_s: float  # since that verdict, or zero for a joint that is free
    blocked_error: float  # at the verdict, and then once the push had been taken back
    blocked_output: float  # likewise


@helper
def least_clear_push(seen: Observation) -> float:
    absorbed = FRICTION_MARGIN * max(seen.friction, 0.0) + NOISE_MARGIN * seen.earlier_deviation
    return STILL * seen.bound + absorbed


@helper
def _negligible(seen: Observation) -> float:
    return GONE * STILL * seen.bound + NOISE_MARGIN * seen.earlier_deviation


@helper
def awaits_verdict(trial: Trial, seen: Observation) -> bool:
    """Whether the joint must not be left as it is: far from its aim, or with a push going on."""
    if trial.blocked_s > 0:
        return False
    error = abs(seen.aim - seen.output)
    is_unanswered = trial.largest_push > 0 and trial.fall < ANSWER * trial.largest_push
    clear = least_clear_push(seen)
    is_worth_judging = error > _negligible(seen) or trial.push > clear / 2
    return error > clear or (is_unanswered and is_worth_judging)


@helper
def _is_at_bound(trial: Trial, seen: Observation) -> bool:
    return trial.side * seen.correction > AT_BOUND * seen.bound


@helper
def _is_push_clear(trial: Trial, seen: Observation) -> bool:
    if _is_at_bound(trial, seen):
        return trial.push > still_band(seen)
    doubt = LEAD_MARGIN * abs(seen.lead - trial.first_lead)
    return not seen.takes_speed and trial.push > max(least_clear_push(seen) + doubt, trial.peak)


@helper
def _judge_free_joint(trial: Trial, seen: Observation, error: float) -> Verdict:
    if error <= 0:
        return Verdict.FREE
    shortfall = trial.side * seen.shortfall
    unexplained = trial.side * seen.unexplained
    trial.peak = max(trial.peak, min(error, shortfall))
    trial.fall = trial.peak - error
    trial.suspicion = unexplained / least_clear_push(seen)
    # What makes up for a lag that is still being learnt is no push.
    trial.push = min(shortfall, unexplained) - error
    trial.largest_push = max(trial.largest_push, trial.push)
    was_new = trial.is_new
    trial.is_new = False

    if trial.peak < seen.earlier_deviation:
        return Verdict.FREE  # Nothing unexpected has happened.
    if was_new and trial.push > GONE * least_clear_push(seen):
        return Verdict.FREE  # The model has yet to settle, so it is no backup.
    if _is_push_clear(trial, seen):
        return Verdict.BLOCKED if trial.fall < ANSWER * trial.push else Verdict.FREE
    behind = unexplained
    if not _is_at_bound(trial, seen):
        behind = min(behind, abs(seen.aim - trial.first_aim))
    return Verdict.BLOCKED if behind > seen.bound + still_band(seen) else Verdict.NONE


@helper
def _judge_blocked_joint(trial: Trial, seen: Observation, error: float, sample_s: float) -> Verdict:
    growth = error - trial.blocked_error
    travel = abs(seen.output - trial.blocked_output)
    was_withdrawing = trial.blocked_s < settling_time(seen)
    trial.blocked_s += sample_s
    has_caught_up = trial.blocked_error > seen.bound and error < trial.blocked_error / 2
    if has_caught_up or error < -least_clear_push(seen):
        return Verdict.FREE

    if was_withdrawing:
        gives_way = growth > max(trial.push, least_clear_push(seen)) / 2
        may_retry = not (trial.is_retry and seen.is_moving)
        if gives_way and travel > ANSWER * growth and may_retry:
            return Verdict.RETRIED
        if trial.blocked_s >= settling_time(seen) and not seen.is_moving:
            trial.blocked_error = error
            trial.blocked_output = seen.output
        return Verdict.NONE

    if error <= max(GONE * min(trial.blocked_error, least_clear_push(seen)), 0.0):
        return Verdict.FREE
    if travel > seen.bound and growth > least_clear_push(seen) / 2:
        return Verdict.RETRIED  # On a surface, its error would have stayed as it was.
    has_moved = travel > max(ANSWER * abs(growth), still_band(seen))
    return Verdict.RETRIED if has_moved and not seen.is_moving else Verdict.NONE


@helper
def _start(trial: Trial, seen: Observation) -> None:
    trial.side = math.copysign(1.0, seen.aim - seen.output)
    trial.first_aim = seen.aim
    trial.first_lead = seen.lead
    trial.peak = 0.0
    trial.push = 0.0
    trial.fall = 0.0
    trial.largest_push = 0.0
    trial.suspicion = 0.0
    trial.blocked_s = 0.0


@helper
def judge(trial: Trial, seen: Observation, sample_s: float) -> Verdict:
    """Take one sample."""
    if seen.rest_s > settling_time(seen):
        trial.first_lead = 0.0  # By now, a wrong lag explains nothing.
    if not seen.is_measured:
        return Verdict.NONE
    error = trial.side * (seen.aim - seen.output)
    if trial.blocked_s > 0:
        verdict = _judge_blocked_joint(trial, seen, error, sample_s)
    else:
        verdict = _judge_free_joint(trial, seen, error)

    if verdict == Verdict.BLOCKED:
        trial.blocked_s = sample_s
        trial.blocked_error = error
        trial.blocked_output = seen.output
    elif verdict != Verdict.NONE:
        _start(trial, seen)
        trial.is_retry = verdict == Verdict.RETRIED
        trial.is_new = not trial.is_retry
    return verdict
