"""Decides whether the controller may act, and keeps the reason when it may not."""

from enum import Enum

import numpy as np

from ..arrays import Array, magnitude
from ..core.controller import LONGEST_BRIDGED_GAP, Controller
from ..core.status import Status
from ..settings.parameters import MAX_MAGNITUDE
from .trace import Sample

SCORE_MEMORY = 200  # samples over which shadow mode's prediction errors are averaged


class Level(Enum):
    OK, WARN, ERROR = b"\x00", b"\x01", b"\x02"  # as in diagnostic_msgs


class Supervisor:
    """A `passing` fault clears with the next good sample. A `latched` one waits for a reset."""

    def __init__(self, controller: Controller) -> None:
        self.controller = controller
        self.shadow = controller.settings.shadow
        self.passing = self.latched = ""
        self.model_suspect = False
        self._least_skip = 0
        self._last_output: Array | None = None
        self._squared_errors = np.zeros((2, controller.settings.n_outputs))
        self._scored = 0

    @property
    def fault(self) -> str:
        return self.latched or self.passing

    @property
    def is_interrupted(self) -> bool:
        return self._least_skip > 0

    def interrupt(self, cause: str = "", long: bool = False) -> None:
        """The safe command is acting, so the next sample does not follow on from the last."""
        self.passing = cause
        self._least_skip = max(self._least_skip, LONGEST_BRIDGED_GAP + 1 if long else 1)

    def latch(self, cause: str) -> None:
        self.latched = self.latched or f"{cause}; call ~/reset to resume"
        self.interrupt(long=True)

    def reset(self, forget_model: bool) -> None:
        if forget_model or self.controller.learner.gave_up:
            self.controller.reset()
            self.model_suspect, self._scored = False, 0
            self.interrupt(self.passing, long=True)
        self.controller.resume()
        self.latched = ""

    def inspect(self, output: Array) -> bool:
        """Check one measurement, whether or not it becomes a sample. Returns if it is usable."""
        settings, values = self.controller.settings, output.tolist()
        if not magnitude(output) < MAX_MAGNITUDE:
            self.interrupt(f"invalid measurement: {values}")
            return False
        limits = zip(values, settings.trip_min, settings.trip_max, strict=True)
        for channel, (value, low, high) in enumerate(limits):
            if not low <= value <= high:
                self.latch(
                    f"tripped: {settings.names[channel]} reached {value:g}, outside [{low}, {high}]"
                )
        return True

    def complete(self, sample: Sample) -> Sample:
        """Add what the controller must know about any fault before this sample."""
        least, self._least_skip, self.passing = self._least_skip, 0, ""
        if not least or (sample.skipped >= least and self.controller.settings.streams_plans):
            return sample
        sent = (
            sample.observed
            if self.shadow or sample.observed is not None
            else self.controller.safe_command
        )
        if sample.sent is not None and sent is not None:
            sent = np.vstack([sample.sent, sent])
        return sample._replace(skipped=max(sample.skipped, least), sent=sent)

    def review(self, sample: Sample) -> None:
        """Turn the controller's status after a sample into a fault, where it is one."""
        controller = self.controller
        if controller.status is Status.INVALID_MEASUREMENT:
            self.interrupt(
                f"invalid measurement: {sample.output.tolist()} is out of all proportion"
            )
        elif controller.status in (Status.NO_RESPONSE, Status.RUNAWAY, Status.TRIPPED):
            self.latch(controller.reason)
        elif sample.observed is not None and controller.model is not None:
            innovation = controller.model.innovation * controller.model.output_scale
            if (
                self._last_output is not None
                and not sample.skipped
                and np.isfinite(innovation).all()
            ):
                errors = np.array([innovation, sample.output - self._last_output])
                self._scored = min(self._scored + 1, SCORE_MEMORY)
                self._squared_errors += (errors**2 - self._squared_errors) / self._scored
            self._last_output = sample.output

    def scores(self) -> dict[str, list[float]]:
        """How well shadow mode predicts, beside repeating the last value."""
        names = "prediction_rmse", "persistence_rmse"
        rmse = np.sqrt(self._squared_errors).tolist()
        return dict(zip(names, rmse, strict=True)) if self._scored else {}

    def take_over(self, measured: bool = False) -> str:
        """Leave shadow mode, or return why not."""
        if not self.shadow:
            return "not in shadow mode"
        if self.fault:
            return self.fault
        has_learnt = self.controller.model and self.controller.status is Status.OBSERVING
        if not (has_learnt or (measured and self.controller.settings.corrects_a_drive)):
            return f"no model yet: {self.controller.learner.problem or 'still collecting samples'}"
        self.shadow = False
        return ""

    def condition(self) -> tuple[Level, str]:
        controller = self.controller
        if self.fault:
            return Level.ERROR, self.fault
        if controller.status is Status.SOLVER_FAILED:
            return Level.ERROR, "the solver failed; holding, then sending input_safe"
        explained = f"{controller.status.value}: {controller.reason}"
        if controller.status is Status.NO_EFFECT:
            return Level.ERROR, explained
        if controller.status in (Status.RELEARNING, Status.CONTACT):
            return Level.WARN, explained
        if controller.status is Status.DOUBTING:
            return Level.WARN, "doubting: a reading is impossible, so a prediction stands in for it"
        if controller.status is Status.BASELINE:
            return Level.WARN if controller.alarms()["handbacks"] else Level.OK, explained
        if problem := controller.learner.problem or (self.shadow and controller.reason):
            return Level.WARN, problem
        settings = controller.settings
        if self.shadow and settings.corrects_a_drive:
            known = sum(each is not None for each in controller.correction().get("lag_ms", ()))
            learnt = f"it has learnt the lag of {known} of {settings.n_outputs} outputs"
            return Level.OK, f"observing; {learnt}, and ~/take_over may be called at any time"
        if self.shadow:
            ready = "; the model is ready, so ~/take_over may be called" if controller.model else ""
            return Level.OK, f"observing{ready}"
        names = settings.names
        inputs = names if settings.joints else [f"input {k}" for k in range(settings.n_inputs)]
        if (k := controller.out_of_reach()) is not None:
            return Level.WARN, (
                f"controlling, but {names[k]} gets no nearer with its input at a limit; check the "
                "reference, the load and the wiring"
            )
        if (k := controller.correction().get("limiting")) is not None:
            return Level.WARN, f"controlling, but max_correction of {inputs[k]} limits the tracking"
        return Level.OK, controller.status.value
