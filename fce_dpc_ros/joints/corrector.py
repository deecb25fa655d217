"""Corrects the goals of joints that are known by name.

Each call is answered in the first of these ways that applies:

    the rate is not known yet, a joint has had no goal,   the goals are passed on
    or the controller has stopped on a fault
    it is the first since a pause                         the same, and the controller starts afresh
    it comes early, or a position is missing              the latest correction is kept
    otherwise                                             the controller steps
"""

import logging
import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from ..arrays import Array, Mask
from ..core.controller import Controller
from ..core.limits import check_pose
from ..core.uneven import LONGEST_FILLED_GAP_S
from ..errors import DataError
from ..settings.parameters import MAX_MAGNITUDE, SCHEMA
from .cadence import SAME_RATE, Cadence
from .gain import Gain, GainMeter
from .options import Limits, PerJoint, parameters_of

PAUSE_S = LONGEST_FILLED_GAP_S
EARLY = 0.75  # periods since the latest step, before which a call is early
HIGHEST_RATE_HZ = SCHEMA["rate_hz"].high

logger = logging.getLogger(__name__)


class JointCorrector:
    """Call `step` at each tick of your loop, and send what it returns. Call `close` at the end.

    Args:
        joints: the keys of the joints that take positions. Any whose name is a gripper's is left
            alone, as is every other key.
        max_correction: the furthest that a command may be from its goal, in the joint's units. It
            is one number, or one for each name. A joint with 0, or with none, is left alone.
        radians_per_unit: likewise; π/180 for degrees. It lets the model learn gravity.
        limits: the lowest and highest command, for any joint that has them.
        shadow: pass the goals on as they are, and only learn.
        model_file: resume from this file if it exists, and save to it in `close`.
        tightness: from 0 to 1. More gives less error, and more shaking.
        clock: gives the time in seconds. Replace it to run in simulated time.

    Attributes:
        names: of the joints that are corrected.
        controller: the one at work, for its diagnostics. It is None until the rate is known.
    """

    def __init__(
        self,
        joints: Iterable[str],
        max_correction: PerJoint,
        *,
        radians_per_unit: PerJoint = 0.0,
        limits: Limits | None = None,
        shadow: bool = False,
        model_file: str | Path | None = None,
        tightness: float = 0.5,
        clock: Callable[[], float] = perf_counter,
    ) -> None:
        self._parameters = parameters_of(joints, max_correction, radians_per_unit, limits or {})
        self._parameters |= {"shadow": shadow, "tightness": tightness}
        # This checks the parameters and compiles the law, so that neither happens in the loop.
        self._settings = Controller.from_parameters(self._parameters).settings
        self.names = self._settings.names
        self.controller: Controller | None = None
        self._clock = clock

        self._file = Path(model_file).expanduser() if model_file else None
        self._saved = self._load(self._file) if self._file and self._file.exists() else None
        self._cadence = Cadence(self._saved.settings.rate_hz if self._saved else None)
        self._meter = GainMeter(self.names)
        self._has_checked_pose = shadow  # Goals that are passed on make no jump of ours.
        self._called_at = -math.inf
        self._model_time = 0.0  # s, as the controller is told it
        self.restart()

    def _load(self, file: Path) -> Controller:
        rate_hz = Controller.load(file).settings.rate_hz
        return Controller.load(file, self._parameters | {"rate_hz": rate_hz})

    def restart(self) -> None:
        """Drop the correction and the goals, but keep the model. A pause does this by itself."""
        self._goal = np.full(len(self.names), np.nan)
        self._pose = self._goal
        self._command = self._goal
        self._sent = self._goal
        self._drop_correction()

    def _drop_correction(self) -> None:
        self._correction = np.zeros(len(self.names))
        self._stepped_at: float | None = None

    def step(self, positions: Mapping[str, Any], goals: Mapping[str, Any]) -> dict[str, Any]:
        """Learn from the `positions` that were just read, and return `goals` with corrections.

        A joint that `goals` leaves out keeps its latest goal, and is in the result too. Raises a
        `DataError` for a goal that is no finite number, or a first pose outside the limits.
        """
        now = self._clock()
        pose = self._vector(positions, "position")
        given = self._checked_goals(goals)
        if not self._has_checked_pose:
            check_pose(self._settings, pose)
            self._has_checked_pose = bool(np.isfinite(pose).all())
        self._keep_time(now)

        goal = self._within_limits(np.where(np.isnan(given), self._goal, given))
        if self.controller and np.isfinite(goal).all():
            self._update_correction(self.controller, pose, goal, now)

        self._goal = goal
        self._pose = pose
        self._command = self._within_limits(goal + self._correction)
        self._sent = self._command
        return {**goals, **self._by_name(self._command)}

    def record_sent(self, sent: Mapping[str, Any]) -> None:
        """Call after `step` if the robot may have changed the commands, as by clamping them."""
        values = self._vector(sent, "sent command")
        self._sent = np.where(np.isfinite(values), values, self._sent)

    def uncorrected(self) -> dict[str, float]:
        """What to send in place of the latest commands, if no more goals follow.

        These are the latest goals. If the robot clamped a command, its joint goes no further than
        that. The result is empty if there is no correction to take back.
        """
        if not self._correction.any():
            return {}
        nearest = np.fmin(self._pose, self._sent)
        furthest = np.fmax(self._pose, self._sent)
        reachable = self._goal.clip(nearest, furthest)
        return self._by_name(np.where(self._was_clamped, reachable, self._goal))

    @property
    def _was_clamped(self) -> Mask:
        """Whether the robot sent something other than each joint's latest command."""
        return ~np.isclose(self._sent, self._command)

    def gain(self) -> Gain:
        """What the correction has gained so far."""
        return self._meter.gain()

    def close(self) -> Gain:
        """Log and return the gain, and save the model to `model_file`."""
        gain = self.gain()
        logger.info("%s", gain)
        # A file that holds the model of another rate is left as it is.
        if self._file and (self._saved is None or self._saved is self.controller):
            self.save(self._file)
        return gain

    def save(self, path: str | Path) -> None:
        """Write the model, if there is one yet."""
        if self.controller and self.controller.model:
            self.controller.save(path)

    def _keep_time(self, now: float) -> None:
        interval = now - self._called_at
        self._called_at = now
        if not 0 <= interval <= PAUSE_S:
            self.restart()
            return
        self._cadence.record(interval)
        if self._cadence.rate_hz:
            self._use_rate(min(self._cadence.rate_hz, HIGHEST_RATE_HZ))

    def _use_rate(self, rate_hz: float) -> None:
        """A model counts in samples, so another rate needs another model."""
        if self.controller and self.controller.settings.rate_hz == rate_hz:
            return
        logger.info("The goals come at %g Hz.", rate_hz)
        self._drop_correction()
        if self._saved and self._saved.settings.rate_hz == rate_hz:
            self.controller = self._saved
            return
        if self._saved:
            logger.warning(
                "%s was learnt at %g Hz, so it is neither used nor replaced at %g Hz; give each "
                "rate a model_file of its own",
                self._file,
                self._saved.settings.rate_hz,
                rate_hz,
            )
        self.controller = Controller.from_parameters(self._parameters | {"rate_hz": rate_hz})

    def _update_correction(
        self, controller: Controller, pose: Array, goal: Array, now: float
    ) -> None:
        if self._stepped_at is not None and now - self._stepped_at > PAUSE_S:
            self._drop_correction()  # The positions have been missing for that long.
        if not (abs(pose) < MAX_MAGNITUDE).all():
            return
        if self._stepped_at is None:
            controller.resume()
            controller.clear_history()
            controller.observe(pose, goal)
            self._meter.restart()
            self._stepped_at = now
            return
        seconds = now - self._stepped_at
        period = controller.settings.period
        if seconds < EARLY * period:
            return
        # A slight error in the rate would otherwise add up, and then pass for a missed call.
        self._model_time += period if seconds < SAME_RATE * period else seconds

        was_stopped = controller.stopped
        command = controller.step(pose, goal, self._sent, time=self._model_time)
        self._stepped_at = now
        # A clamp would have held the goal back too, so what it takes off is not counted.
        acted = np.where(self._was_clamped, 0.0, self._command - self._goal)
        self._meter.record(controller, goal - pose, acted, seconds)
        if controller.gave_safe_command or controller.shadow:
            self._correction = np.zeros(len(goal))
        else:
            self._correction = command - goal
        if controller.stopped and not was_stopped:
            logger.warning("The goals are passed on until the next pause: %s", controller.reason)

    def _within_limits(self, commands: Array) -> Array:
        """In shadow mode nothing is changed, not even a goal beyond the limits."""
        if self._settings.shadow:
            return commands
        return commands.clip(self._settings.input_min, self._settings.input_max)

    def _checked_goals(self, goals: Mapping[str, Any]) -> Array:
        values = self._vector(goals, "goal")
        for name, value in zip(self.names, values.tolist(), strict=True):
            if name in goals and not abs(value) < MAX_MAGNITUDE:
                raise DataError(f"the goal of '{name}' is {goals[name]}; give a finite position")
        return values

    def _vector(self, values: Mapping[str, Any], meaning: str) -> Array:
        """In the order of `names`, with NaN for what is missing."""
        vector = np.full(len(self.names), np.nan)
        for k, name in enumerate(self.names):
            value = values.get(name)
            try:
                vector[k] = math.nan if value is None else float(value)
            except (TypeError, ValueError) as error:
                raise DataError(f"the {meaning} of '{name}' is {value!r}; give a number") from error
        return vector

    def _by_name(self, vector: Array) -> dict[str, float]:
        pairs = zip(self.names, vector.tolist(), strict=True)
        return {name: value for name, value in pairs if not math.isnan(value)}
