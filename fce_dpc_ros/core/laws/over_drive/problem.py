"""What the planner is given. All of it is in the model's units, which are the outputs'."""

from typing import NamedTuple

from ....compiled import Array3, Matrix, Vector
from ....records import Record, Table


class Task(Record):
    """What the supervisor asks of one joint's plan."""

    is_planned: bool  # If not, the correction goes smoothly to `static`, whatever the error.
    static: float  # the correction that would hold the joint at rest, at its present pose
    load: float  # the load to plan with: the model's, after a low-pass filter
    smoothing: float  # s²; the weight on the whole command's acceleration, or zero
    shaking: float  # s²; the weight on the output's acceleration, or zero
    is_clamped: bool  # If so, the command stays within the path's range, give or take `static`.
    lowest: float  # That range, as commands.
    highest: float
    least_speed: float  # No correction takes the command of a speed beyond these two.
    most_speed: float


class Posterior(NamedTuple):
    """θ̂ and Σ of each joint, and the parts of the pending response; see `prior`."""

    mean: Matrix
    covariance: Array3
    usual: Vector
    shapes: Array3


class Problem(NamedTuple):
    """The plan starts at the first *free* command: the first that has not been decided yet.

    Attributes:
        past: the commands before that one, newest first. Shape (joints, measurements).
        baseline: oldest first, from two measurements before the first free command. Likewise.
        corrections: the two before the first free one, oldest first. Shape (2, joints).
        aims: what each output should be after each sample of the horizon. Shape (joints, horizon).
        path_regressors: at the same times. Shape (joints, horizon, regressors).
        tasks: one for each joint.
        limits: a row for each joint: the largest |c|, and the largest |Δu| and |Δ²u| from one
            measurement to the next. c is the correction, and u the command.
    """

    past: Matrix
    baseline: Matrix
    corrections: Matrix
    aims: Matrix
    path_regressors: Array3
    tasks: Table[Task]
    limits: Matrix
