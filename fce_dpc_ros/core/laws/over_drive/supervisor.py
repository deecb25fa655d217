"""Decides each joint's mode, and acts on it. The table is in `modes`.

It gathers the evidence: the `monitors`, a check that the correction helps, and a check that the
reference is not made from the measurement. From the mode it sets what the model learns, undoes what
it learnt from a blocked joint, and gives the planner a task for each joint.
"""

import math
from typing import NamedTuple

import numpy as np

from ....arrays import Array, Mask, State
from ....compiled import Matrix, Vector, helper, kernel
from ....records import Table, table
from ....settings.parameters import Settings
from ....storage.stateful import Stateful, completed
from ...supervision.benefit import SCORE_S, Benefit
from ...supervision.echo import SURE, EchoDetector
from ...supervision.freezes import FreezeGuard
from . import monitors
from .backup import Backup
from .blocking import Trial
from .delay import Peaks
from .drives import Baseline, output_bounds
from .estimator import LOAD
from .model import DriveModel
from .modes import (
    IGNORED_AFTER_S,
    RECOVERY_S,
    JointState,
    Mode,
    goes_to_zero,
    is_planned,
    mode_of,
)
from .monitors import static_correction
from .observation import Observation, settling_time
from .path import SharedPath
from .prior import MEMORY_S
from .problem import Task
from .ringing import Swings

FIRST_TRIM_S = 1.0  # of a motion, whose lag and load may both be unknown
FAR_START = 1.0  # bounds; a motion that starts further from the joint counts as a step
# An error or a correction is no evidence of harm under this many bounds, plus this many σ.
NOTICEABLE = 0.05
NOTICEABLE_DEVIATIONS = 2
SHARP_STOP = 1.5  # A path stops sharply if it can lose so many times its peak speed within one lag.
QUIETEST_SENSOR = 0.03  # σ has a floor, so a sensor with this share of it as noise is still alive.
# A learnt gain is used in full while the benefit is checked for this share of the time, or more.
TRUSTED_SHARE = 0.25
PAST_TOP_SPEED = 0.2  # bounds, by which a command may lead past the top speed that was asked for
OFTEN_FAR = 0.2  # the `far_share` from which the bound is reported to limit the tracking


class Evidence(NamedTuple):
    """What the choice of modes and tasks needs besides the joints' states, with one entry each."""

    fade_s: Vector  # left, until a correction that did not help may try again
    echo_scores: Vector  # see `EchoDetector.scores`
    peaks: Table[Peaks]
    lags: Vector  # in measurements
    mean: Matrix  # θ̂
    slip_index: int
    slip_regressors: Vector
    carrying: Vector  # the correction that the model's load and slip call for
    observations: Table[Observation]
    is_preview: bool


@helper
def _keep_to_top_speed(task: Task, joint: JointState, seen: Observation) -> None:
    """A measured speed is often filtered. To lead that lag would be to pass the caller's limit."""
    task.least_speed = -np.inf
    task.most_speed = np.inf
    if not (seen.takes_speed and joint.rest_s < settling_time(seen)):
        return
    lowest = joint.top_backward - PAST_TOP_SPEED * seen.bound
    highest = joint.top_forward + PAST_TOP_SPEED * seen.bound
    task.least_speed = lowest + min(task.static, 0.0)
    task.most_speed = highest + max(task.static, 0.0)


@kernel
def _assign(joints: Table[JointState], evidence: Evidence, tasks: Table[Task]) -> None:
    """Set each joint's mode, and its task, apart from the path's range."""
    for k in range(len(joints)):
        joint = joints[k]
        peaks = evidence.peaks[k]
        seen = evidence.observations[k]
        task = tasks[k]

        echo_score = 0.0
        if peaks.move > 0 and not evidence.is_preview:
            echo_score = evidence.echo_scores[k]
        is_passive = evidence.fade_s[k] > 0 or joint.ringing_s > 0 or echo_score > SURE
        is_passive |= joint.mode == Mode.PASSIVE.value and joint.trim_s == 0  # Leave it at rest.
        mode = mode_of(joint, is_passive, echo_score > 0)
        joint.mode = mode.value

        task.is_planned = is_planned(mode, joint)
        task.smoothing = 0.0
        task.shaking = 0.0
        task.load = evidence.mean[k, LOAD] - joint.unfiltered_load
        if goes_to_zero(mode):
            task.static = 0.0
        elif mode == Mode.BLOCKED and not task.is_planned:
            task.static = evidence.carrying[k]
        else:
            slip = evidence.mean[k, evidence.slip_index]
            trust = min(joint.checked_share / TRUSTED_SHARE, 1.0)
            task.static = static_correction(joint, slip, trust * evidence.slip_regressors[k])
        # No drive can follow a stop that is much quicker than its lag. One that is asked to try is
        # sent past it, and back.
        is_sharp = peaks.move_change * evidence.lags[k] > SHARP_STOP * peaks.move
        stops_sharply = evidence.is_preview and is_sharp and mode != Mode.HOLDING
        task.is_clamped = task.is_planned and (joint.clamp_s > 0 or stops_sharply)
        _keep_to_top_speed(task, joint, seen)


@kernel
def _errors_to_judge(
    joints: Table[JointState],
    tasks: Table[Task],
    observations: Table[Observation],
    sample_s: float,
    errors: Vector,
) -> None:
    """NaN for a joint whose correction was not planned, or that has just left such a mode."""
    for k in range(len(joints)):
        joint = joints[k]
        seen = observations[k]
        is_checked = tasks[k].is_planned and joint.recovery_s == 0 and joint.blocked_s == 0
        joint.checked_share += (is_checked - joint.checked_share) * sample_s / SCORE_S
        errors[k] = seen.aim - seen.output if is_checked and seen.is_measured else np.nan


class Supervisor(Stateful):
    """Call `review` at each sample of the model, and `assign_tasks` before each plan.

    Attributes:
        joints: the state and the mode of each joint.
        tasks: what the latest plan was asked to do.
        blocks: how often a joint has been found to be blocked.
    """

    SAVED = (
        *("joints", "tasks", "blocks", "_trials", "_swings", "_earlier_loads"),
        *("_observations", "_corrections", "_benefit", "_echo", "_freezes"),
    )

    def __init__(self, settings: Settings) -> None:
        n = settings.n_outputs
        self.joints = table(JointState, n)
        self.joints["trim_s"] = FIRST_TRIM_S
        self.joints["anchor"] = np.nan
        self.joints["aim"] = np.nan
        self.tasks = table(Task, n)
        self.tasks["least_speed"] = -np.inf
        self.tasks["most_speed"] = np.inf
        self.blocks = 0
        self._trials = table(Trial, n)
        self._swings = table(Swings, n)
        self._earlier_loads = np.zeros((n, n))  # see `monitors.review`
        self._observations = table(Observation, n)
        self._benefit = Benefit(n)
        self._echo = EchoDetector(n)
        self._freezes = FreezeGuard(n)
        self._backup: Backup | None = None  # There is none before there is a model.
        # The corrections that were sent, with a row for each measurement and the newest first.
        self._corrections = np.zeros((math.ceil(MEMORY_S * settings.rate_hz) + 1, n))
        self._channels = np.arange(n)
        self.use(settings)

    def use(self, settings: Settings) -> None:
        self._settings = settings
        self._sample_s = settings.drive_stride * settings.period
        self._baseline = Baseline(settings)
        self._bounds = output_bounds(settings)
        self._observations["bound"] = self._bounds
        self._observations["is_in_arm"] = settings.is_arm & (
            np.array(settings.correction_bound) > 0
        )

    # At each measurement

    def watch(self, model: DriveModel) -> Backup:
        """Call before the model first learns, so that there is an estimate to go back to."""
        if self._backup is None:
            self._backup = Backup(model)
        return self._backup

    def record_reading(self, output: Array, setpoint: Array | None) -> None:
        """`setpoint` is that of a stream, or None with a preview."""
        self._freezes.record_reading(output)
        if setpoint is not None:
            self._echo.record(setpoint.copy(), output)

    def record_correction(self, correction: Array) -> None:
        self._corrections[1:] = self._corrections[:-1]
        self._corrections[0] = correction

    def forget_corrections(self) -> None:
        self._corrections[:] = 0.0

    def start_motion(self, error: Array) -> None:
        """A new motion may free a blocked joint. One that starts far off counts as a step."""
        self.joints["recovery_s"][abs(error) > FAR_START * self._bounds] = RECOVERY_S
        self._release(self.joints["blocked_s"] > 0)

    # At each sample of the model

    def review(
        self,
        model: DriveModel,
        path: SharedPath,
        rows: Array,
        is_preview: bool,
        judges_benefit: bool,
    ) -> None:
        """Update every joint, and set `model.learning`.

        `rows` are the caller's reference. `judges_benefit` is false while the planned corrections
        do not reach the drives.
        """
        is_out_of_range = self._baseline.is_clipped(path.present)
        self.joints["is_out_of_range"] = is_out_of_range

        # A drive's gain is near 1. So a correction moves the output by as much, one lag later.
        rows_per_s = (len(self._corrections) - 1) / MEMORY_S
        one_lag_ago = (model.lags * rows_per_s).astype(int)
        effects = self._corrections[one_lag_ago, self._channels] / self._baseline.gain

        seen = self._observations
        seen["is_out_of_range"] = is_out_of_range
        seen["correction"] = effects
        seen["path_move_change"] = path.peaks["move_change"]
        seen["is_corrected"] = True
        seen["is_stream"] = not is_preview
        if model.structure.drives.takes_speed.any():
            seen["lowest_given"] = rows.min(axis=0)
            seen["highest_given"] = rows.max(axis=0)
        self._review_joints(model, path.present)

        if judges_benefit:
            errors = np.empty(len(effects))
            _errors_to_judge(self.joints, self.tasks, seen, self._sample_s, errors)
            floors = NOTICEABLE * self._bounds + NOTICEABLE_DEVIATIONS * seen["deviation"]
            self._benefit.record(errors, effects, floors, self._sample_s)

    def review_in_shadow(self, model: DriveModel, path: SharedPath) -> None:
        """The same while another controller commands, and its command stands for the path."""
        seen = self._observations
        seen["is_out_of_range"] = False
        seen["correction"] = 0.0
        seen["path_move_change"] = 0.0 if model.learns_steps else path.peaks["move_change"]
        seen["is_corrected"] = False
        self._review_joints(model, path.present)

    def _review_joints(self, model: DriveModel, aim: Array) -> None:
        joints = self.joints
        seen = self._observations
        seen["aim"] = aim
        seen["output"] = model.latest_output
        seen["takes_speed"] = model.structure.drives.takes_speed
        seen["innovation"] = model.latest_innovation
        seen["deviation"] = np.sqrt(model.noise)
        seen["lag_s"] = model.lags
        seen["knows_lag"] = model.knows_lags
        seen["slip"] = model.slip
        seen["load_change"] = model.load_change
        seen["slip_regressor"] = _slip_regressors(model, aim)

        backup = self.watch(model)
        backup.compare(model, seen)

        was_ignored = self.any_is_ignored
        records = joints, self._trials, self._swings, seen
        copies = backup.arrays, backup.last, self._earlier_loads
        if monitors.review(*records, *copies, self._sample_s, model.learning):
            for k in np.flatnonzero(joints["needs_backup"]).tolist():
                self._undo(model, k)
                self._withdraw_other_pushes(model, k)
        backup.keep(model)
        if not self._settings.check_response:
            joints["ignoring_s"] = 0.0
        if self.any_is_ignored and not was_ignored and not joints["is_out_of_range"].any():
            self.blocks += 1

    def follow_sag(self, change: Array) -> None:
        """The static correction makes up for the sag that the model expects at the new pose."""
        self.joints["static_offset"] -= change
        self.joints["earlier_offset"] -= change

    # Before each plan

    def assign_tasks(self, model: DriveModel, path: SharedPath, is_preview: bool) -> Table[Task]:
        """Choose each joint's mode, and return what its plan is to do."""
        evidence = Evidence(
            fade_s=self._benefit.waits,
            echo_scores=self._echo.scores,
            peaks=path.peaks,
            lags=model.lags * self._settings.rate_hz,
            mean=model.mean,
            slip_index=model.structure.n_shapes,
            slip_regressors=_slip_regressors(model, path.present),
            carrying=model.carrying_correction(path.present),
            observations=self._observations,
            is_preview=is_preview,
        )
        _assign(self.joints, evidence, self.tasks)
        for end in ("lowest", "highest"):
            self.tasks[end] = model.in_own_units(self._baseline.unclipped(path.peaks[end]))
        return self.tasks

    # Going back

    def interrupt(self, model: DriveModel) -> None:
        """The motion has broken off. A joint under suspicion will never be cleared, so undo it."""
        joints = self.joints
        for k in range(len(joints)):
            if self._trials[k].suspicion > 1:
                self._undo(model, k)
        self._release(np.ones(len(joints), bool))
        joints["rest_s"] = 0.0
        joints["recovery_s"] = 0.0
        joints["unfiltered_load"] = 0.0

    def _undo(self, model: DriveModel, k: int) -> None:
        """Forget what joint k has learnt since its error appeared."""
        self.watch(model).go_back(model, k)
        joint = self.joints[k]
        joint.unfiltered_load = 0.0
        joint.learnt_load = self._earlier_loads[k, k]
        joint.static_offset = joint.earlier_offset
        joint.static_slope = joint.earlier_slope

    def _withdraw_other_pushes(self, model: DriveModel, k: int) -> None:
        """The softest joint of an arm gives way to the others, so their pushes seem answered."""
        joints = self.joints
        is_in_arm = self._observations["is_in_arm"]
        others = is_in_arm & is_in_arm[k] & (joints["blocked_s"] == 0)
        changes = np.where(others, self._earlier_loads[k] - joints["learnt_load"], 0.0)
        model.shift_loads(changes)
        joints["learnt_load"] += changes
        joints["unfiltered_load"][others] = 0.0

    def _release(self, chosen: Mask) -> None:
        """These joints start a new trial at the next sample."""
        self._trials["side"][chosen] = 0.0
        self._trials["suspicion"][chosen] = 0.0
        self._trials["blocked_s"][chosen] = 0.0
        self.joints["blocked_s"][chosen] = 0.0
        self.joints["is_in_contact"][chosen] = False
        self.joints["is_spared"][chosen] = False
        self.joints["standing_s"][chosen] = 0.0
        self.joints["ignoring_s"][chosen] = 0.0
        self.joints["anchor"][chosen] = np.nan
        self.joints["trim_s"][chosen] = FIRST_TRIM_S

    # What it has found

    @property
    def modes(self) -> list[Mode]:
        return [Mode(each) for each in self.joints["mode"].tolist()]

    @property
    def ignored_s(self) -> Array:
        """For how long each joint that seems disabled has stood; zero for the others."""
        ignoring_s = self.joints["ignoring_s"]
        return np.where(ignoring_s > IGNORED_AFTER_S, ignoring_s, 0.0)

    @property
    def any_is_ignored(self) -> bool:
        return max(self.joints["ignoring_s"].tolist()) > IGNORED_AFTER_S

    @property
    def fade_s(self) -> Array:
        """For how much longer each correction that did not help stays off."""
        return self._benefit.waits

    @property
    def fades(self) -> int:
        """How often a correction has been switched off because it did not help."""
        return self._benefit.handbacks

    @property
    def is_echoed(self) -> Mask:
        """Whether each joint's stream of set-points is made from its measurement."""
        return self._echo.scores > SURE

    @property
    def is_often_far(self) -> Mask:
        return self.joints["far_share"] > OFTEN_FAR

    def frozen_sensor(self, model: DriveModel) -> int | None:
        """The first joint whose noisy sensor has begun to repeat one value."""
        if not self._freezes.any_repeats:
            return None
        for k, variance in enumerate(model.noise.tolist()):
            if self._freezes.is_frozen(k, QUIETEST_SENSOR * variance**0.5):
                return k
        return None

    # Checkpoints

    def state(self) -> State:
        return super().state() | {"backup": self._backup.state() if self._backup else None}

    def restore_backup(self, model: DriveModel, state: State) -> None:
        backup = self.watch(model)
        backup.restore(completed(state, backup.state()))


def _slip_regressors(model: DriveModel, aim: Array) -> Array:
    """The slip of a drive that takes positions is too small to rely on, so it gets zero."""
    return np.where(model.structure.drives.takes_position, 0.0, aim - model.output_centre)
