"""What the controller did with its latest sample."""

from enum import Enum
from typing import NamedTuple

from ..arrays import Array


class Status(str, Enum):
    WARMING_UP = "warming_up"
    BASELINE = "baseline"  # the user's PID commands
    OBSERVING = "observing"
    CONTROLLING = "controlling"
    DOUBTING = "doubting"  # controlling on a prediction, in place of an impossible reading
    RELEARNING = "relearning"  # controlling, though the model's latest predictions failed
    CONTACT = "contact"  # controlling, though something holds a joint back
    NO_EFFECT = "no_effect"  # an output ignores the commands, which are kept calm
    INVALID_REFERENCE = "invalid_reference"  # controlling to the last valid one
    INVALID_MEASUREMENT = "invalid_measurement"
    SOLVER_FAILED = "solver_failed"
    NO_RESPONSE = "no_response"
    RUNAWAY = "runaway"  # the warm-up or the baseline could not hold the plant
    TRIPPED = "tripped"  # by `trip_error`


class Outlook(NamedTuple):
    """What a plan expects. The costs are in the model's units, the rest in the outputs' own."""

    cost: float  # J
    regulariser: float  # r
    outputs: Array  # (T, p)
    deviation: Array  # (T, p), from the model's uncertainty and from future noise


class Report(NamedTuple):
    """One value per output, in the outputs' units; NaN where there is none yet."""

    status: Status
    alpha: Array
    innovation: Array
    innovation_variance: Array
    noise_variance: Array
    outlook: Outlook | None


class PlanUse(str, Enum):
    """What will become of the plan of a step, for timed plans."""

    UNKNOWN = "unknown"
    SENT = "sent"  # so it must be made afresh
    UNSENT = "unsent"  # a later one will be sent, so this one need not be made
    OPEN_LOOP = "open loop"  # the robot has the whole motion, with the static correction only
