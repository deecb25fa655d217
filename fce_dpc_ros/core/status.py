"""What the controller did with its latest sample."""

from enum import Enum
from typing import NamedTuple

from ..arrays import Array
from .planning.planner import Outlook


class Status(str, Enum):
    WARMING_UP = "warming_up"
    BASELINE = "baseline"  # the user's PID commands
    OBSERVING = "observing"
    CONTROLLING = "controlling"
    DOUBTING = "doubting"  # controlling on a prediction, in place of an impossible reading
    RELEARNING = "relearning"  # controlling with small moves, since the model went wrong
    NO_EFFECT = "no_effect"  # an output ignores the commands, which are kept calm
    INVALID_REFERENCE = "invalid_reference"  # controlling to the last valid one
    INVALID_MEASUREMENT = "invalid_measurement"
    SOLVER_FAILED = "solver_failed"
    NO_RESPONSE = "no_response"
    RUNAWAY = "runaway"  # the warm-up or the baseline could not hold the plant


class Report(NamedTuple):
    """One value per output, in the outputs' units; NaN where there is none yet."""

    status: Status
    alpha: Array
    innovation: Array
    innovation_variance: Array
    noise_variance: Array
    outlook: Outlook | None
