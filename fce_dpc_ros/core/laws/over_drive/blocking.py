"""The test for a blocked joint: a push must be answered by motion.

A load and an obstacle both hold a joint back. But a loaded joint moves as far as it is pushed, and
a blocked one does not. So from the moment that an error e appears, a *trial* keeps a `backup` of
the model, and compares two sizes on the side of that error:

    push = ŷ − aim,  with ŷ what the backup predicts for the commands that were really sent
    fall = the largest e so far, less the present one

The verdict is due once the push is *clear*: larger than that largest error, and than friction and
noise could absorb. The joint is blocked if the fall is under `ANSWER` of the push. Otherwise a new
trial starts. The same holds whether the joint stands on a surface or slides along it.

A drive that takes speeds presses on nothing, but may have a dead zone. Its push is clear only at
the bound. A joint that falls a whole bound behind its moving aim is blocked without any push, since
its own command has gone unanswered.

A load that grows steadily looks like a block, until the push is taken back. So a joint is tried
again when it has moved, and its error is no longer the one that blocked it.
"""

import math
from enum import IntEnum

from ....compiled import helper
from ....records import Record
from .observation import AT_BOUND, STILL, Observation, still_band

ANSWER = 0.4  # the share of a push by which a free joint's error falls, at least
FRICTION_MARGIN = 2.0  # A joint that sticks can absorb twice its friction.
NOISE_MARGIN = 2.0  # σ
LEAD_MARGIN = 0.5  # of the change in the lead, since the lag may be wrong
GONE = 0.25  # A blocked joint is free once its error is this share of a clear push, or of its own.


class Verdict(IntEnum):
    NONE = 0
    FREE = 1  # A new trial starts, with a new backup.
    BLOCKED = 2  # The model goes back to the backup.


class Trial(Record):
    """One joint's trial. Sizes are in the output's units, and positive on the `side`."""

    side: float  # the sign of the error, or zero before the first sample
    is_new: bool  # It has had no sample yet.
    first_aim: float
    first_lead: float
    peak: float  # of the error
    push: float  # at the latest sample, or else at the verdict that blocked the joint
    fall: float  # likewise
    suspicion: float  # the load that has appeared, over the least clear push

    is_blocked: bool
    blocked_error: float  # at that verdict
    blocked_output: float


@helper
def least_clear_push(seen: Observation) -> float:
    absorbed = FRICTION_MARGIN * max(seen.friction, 0.0) + NOISE_MARGIN * seen.earlier_deviation
    return STILL * seen.bound + absorbed


@helper
def start(trial: Trial, seen: Observation) -> None:
    error = seen.aim - seen.output
    trial.side = math.copysign(1.0, error)
    trial.is_new = True
    trial.first_aim = seen.aim
    trial.first_lead = seen.lead
    trial.peak = 0.0
    trial.push = 0.0
    trial.fall = 0.0
    trial.suspicion = 0.0
    trial.is_blocked = False


@helper
def block(trial: Trial, seen: Observation) -> None:
    trial.is_blocked = True
    trial.blocked_error = trial.side * (seen.aim - seen.output)
    trial.blocked_output = seen.output


@helper
def is_unanswered(trial: Trial) -> bool:
    """So far, whether or not the push is clear."""
    return trial.push > 0 and trial.fall < ANSWER * trial.push


@helper
def awaits_verdict(trial: Trial, seen: Observation) -> bool:
    """Whether the joint must not be left as it is: far from its aim, or with a push going on."""
    if trial.is_blocked:
        return False
    error = abs(seen.aim - seen.output) / least_clear_push(seen)
    return error > 1 or (error > GONE and is_unanswered(trial))


@helper
def _is_push_clear(trial: Trial, seen: Observation) -> bool:
    if trial.side * seen.correction > AT_BOUND * seen.bound:
        return trial.push > still_band(seen)
    doubt = LEAD_MARGIN * abs(seen.lead - trial.first_lead)
    return not seen.takes_speed and trial.push > max(least_clear_push(seen) + doubt, trial.peak)


@helper
def _try(trial: Trial, seen: Observation, error: float) -> Verdict:
    shortfall = trial.side * seen.shortfall
    unexplained = trial.side * seen.unexplained
    trial.peak = max(trial.peak, min(error, shortfall))
    trial.fall = trial.peak - error
    trial.suspicion = unexplained / least_clear_push(seen)
    # What makes up for a lag that is still being learnt is no push.
    trial.push = min(shortfall, unexplained) - error

    if trial.peak < seen.earlier_deviation:
        return Verdict.FREE  # Nothing unexpected has happened.
    was_new = trial.is_new
    trial.is_new = False
    if was_new and trial.push > GONE * least_clear_push(seen):
        return Verdict.FREE  # The model has yet to settle, so it is no backup.
    if _is_push_clear(trial, seen):
        return Verdict.BLOCKED if is_unanswered(trial) else Verdict.FREE
    behind = min(unexplained, abs(seen.aim - trial.first_aim))
    return Verdict.BLOCKED if behind > seen.bound + still_band(seen) else Verdict.NONE


@helper
def _may_be_free(trial: Trial, seen: Observation, error: float, has_just_stopped: bool) -> bool:
    if error < GONE * min(trial.blocked_error, least_clear_push(seen)):
        return True
    change = abs(error - trial.blocked_error)
    travel = abs(seen.output - trial.blocked_output)
    if has_just_stopped:
        return travel > max(ANSWER * change, still_band(seen))
    has_changed = change > max(trial.push, least_clear_push(seen)) / 2
    return has_changed and travel > ANSWER * change


@helper
def judge(trial: Trial, seen: Observation, has_just_stopped: bool) -> Verdict:
    """Take one sample. `has_just_stopped` is true once, when the aim has come to rest."""
    if not seen.is_measured:
        return Verdict.NONE
    if has_just_stopped:
        trial.first_lead = 0.0  # At rest, a wrong lag explains nothing.
    error = trial.side * (seen.aim - seen.output)
    if trial.is_blocked:
        verdict = Verdict.NONE
        if _may_be_free(trial, seen, error, has_just_stopped):
            verdict = Verdict.FREE
    elif error <= 0:
        verdict = Verdict.FREE
    else:
        verdict = _try(trial, seen, error)

    if verdict == Verdict.FREE:
        start(trial, seen)
    elif verdict == Verdict.BLOCKED:
        block(trial, seen)
    return verdict
