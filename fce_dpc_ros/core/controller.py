"""The controller that the node, the simulation and the replay all run."""

import dataclasses
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, State
from ..errors import CheckpointError, DataError, ParameterError
from ..settings.parameters import MAX_MAGNITUDE, SCHEMA, UNKNOWN_KIND, Settings
from ..settings.validation import check_same_model, concerns, resolve
from ..storage import checkpoint
from ..storage.upgrades import upgraded
from .angles import unwrapped
from .description import Described, described
from .figures.gauge import Gauge
from .laws import law_for
from .learner import Learner
from .limits import Limits, check_pose
from .model import Model
from .pipeline import LONGEST_BRIDGED_GAP, Pipeline
from .restoring import restored
from .signals import as_rows, as_vector
from .status import PlanUse, Report, Status
from .uneven import LONGEST_FILLED_GAP_S, Call, LoopClock, missed_calls

__all__ = ["LONGEST_BRIDGED_GAP", "Controller"]


class Controller:
    """Adaptive FCE control. Call `step` once per measurement and apply what it returns.

    Whatever the values given, the command is finite and within the limits; `status` says how it
    came about, and `reason` why. It raises only for an argument of the wrong shape, a wrong `time`,
    or a first pose that lies outside the limits.

    Attributes:
        shadow: if true, `step` returns the baseline alone, and learns. Clear it to take over.
        is_supervised: set by the node, which sees to shadow mode and to the first pose by itself.
    """

    def __init__(self, settings: Settings, additions: object = None) -> None:
        """`additions` is accepted from older programs, and ignored."""
        self._pipeline = Pipeline(law_for(settings)(settings))
        self._clock = LoopClock()
        self._latest_call: Call | None = None  # of those with a `time`, if the next may follow on
        self.shadow = settings.shadow
        self.is_supervised = False

    @classmethod
    def from_parameters(cls, parameters: Mapping[str, Any]) -> "Controller":
        """The keys are the node's ROS parameters; see docs/parameters.md."""
        settings = resolve(parameters)
        for concern in concerns(settings):
            warnings.warn(concern, stacklevel=2)
        controller = cls(settings)
        controller._warn_of_description()
        return controller

    def _warn_of_description(self) -> None:
        if self.description.problem:
            warnings.warn(self.description.in_words(), stacklevel=3)

    @property
    def settings(self) -> Settings:
        return self._pipeline.settings

    @property
    def status(self) -> Status:
        return self._pipeline.status

    @property
    def reason(self) -> str:
        return self._pipeline.reason

    @property
    def stopped(self) -> tuple[Status, str] | None:
        """The status and the cause of a fault that holds until `resume`."""
        return self._pipeline.stopped

    @property
    def frozen(self) -> bool:
        """Set it to stop learning."""
        return self.learner.frozen

    @frozen.setter
    def frozen(self, frozen: bool) -> None:
        self.learner.frozen = frozen

    @property
    def learner(self) -> Learner:
        return self._pipeline.learner

    @property
    def model(self) -> Model | None:
        return self._pipeline.learner.model

    @property
    def horizon(self) -> int | None:
        return self._pipeline.horizon

    @property
    def stride(self) -> int:
        """How many measurements make one sample of the model."""
        return self.learner.measurements

    @property
    def safe_command(self) -> Array | None:
        """What to send on a fault. With `hold_on_fault` there is none before the first command."""
        return self._pipeline.safe_command

    @property
    def limits(self) -> Limits:
        return self._pipeline.limits

    @property
    def delay(self) -> float:
        """The seconds by which the joints together now run late along their path."""
        return self._pipeline.delay

    @property
    def lead(self) -> float:
        """The seconds by which the commands now run ahead of that path, to make up for lag."""
        return self._pipeline.lead

    @property
    def description(self) -> Described:
        """What came of `robot_description`: a `body`, or else the `problem` with it."""
        return described(self.settings, self._radians_per_unit)

    @property
    def gauge(self) -> Gauge:
        """Measures distances from a path: at the tool in mm, if there is a description."""
        return Gauge(self.description.body, self._radians_per_unit)

    @property
    def _radians_per_unit(self) -> Array:
        """A drive's model keeps those that it was made with."""
        drives = getattr(self.model.structure, "drives", None) if self.model else None
        return drives.radians_per_unit if drives else np.array(self.settings.angle_units)

    def unwrapped(self, y: Array) -> Array:
        """An output that wraps, with the turns that it has made since the first."""
        return self._pipeline.unwrapped(y)

    def commit(self, commands: ArrayLike, use: PlanUse = PlanUse.UNKNOWN) -> None:
        """For timed plans: these rows (k, m) are on their way, so the next `step` returns the
        first of them, and plans on from the last. `use` says what will become of that plan.
        """
        self._pipeline.commit(as_rows(commands, self.settings.n_inputs, "commands"), use)
        self._latest_call = None

    @property
    def static_correction(self) -> Array:
        """The part of a drive's correction that holds it against its load, shape (m,)."""
        return self._pipeline.static_correction

    @property
    def reference(self) -> Array | None:
        """The rows (k, p) that the latest `step` followed, with angles unwrapped."""
        return self._pipeline.reference

    @property
    def gave_safe_command(self) -> bool:
        """Whether the latest `step` returned the safe command, or the zero of `stop_at_zero`."""
        return self._pipeline.is_safe

    def step(
        self,
        y: ArrayLike,
        reference: ArrayLike | None = None,
        applied: ArrayLike | None = None,
        *,
        paced: bool = False,
        time: float | None = None,
    ) -> Array:
        """Learn from the output `y`, shape (p,), and return the command, shape (m,).

        `reference` is a set-point (p,) or a preview (k, p) whose row 0 belongs to `y` and whose
        last row holds. With None the last set-point stays, or failing that the present output.
        `applied` is the input that really acted since the last sample, if not the command.
        `paced` says that the caller holds the preview and `planned_inputs` to the limits by itself.
        `time` is that of `y`, in seconds on any monotonic clock. Give it if the loop can be slower
        than `rate_hz`. The rows of a preview stay one period apart.
        """
        output = as_vector(y, self._pipeline.settings.n_outputs, "y")
        rows = None if reference is None else as_rows(reference, len(output), "reference")
        acted = self._as_input(applied)
        if not self.is_supervised:
            self._check_start(output)
        if time is None:
            self._restart_clock()
            return self._step(Call(output, rows), acted, paced)

        period = self.settings.period
        missed = self._clock.missed_periods(float(time), period)
        call = Call(output.copy(), None if rows is None else rows.copy(), self._clock.remainder)
        if missed:
            acted = self._pipeline.last_command if acted is None else acted
            self._catch_up(call, missed, acted, paced)
        self._latest_call = call
        return self._step(call, acted, paced)

    def _check_start(self, output: Array) -> None:
        if self._pipeline.last_command is None:
            check_pose(self.settings, output)
        if self.shadow and not self.settings.has_baseline:
            self.shadow = False
            warnings.warn(
                "shadow: with no baseline there is nothing to pass on, so step() takes control; "
                "to watch another controller, call observe() in its place",
                stacklevel=3,
            )

    @property
    def _is_in_shadow(self) -> bool:
        return self.shadow and not self.is_supervised

    def _step(self, call: Call, acted: Array | None, paced: bool) -> Array:
        late_s = call.remainder * self.settings.period
        command = self._pipeline.step(
            call.output, call.rows, acted, paced, late_s, self._is_in_shadow
        )
        return command.copy()

    def _catch_up(self, call: Call, missed: int, acted: Array | None, paced: bool) -> None:
        """Account for the periods before this call in which there was none, and `acted` held.

        The law over a drive is given the missed calls, and their commands are dropped.
        """
        settings = self.settings
        is_short = missed * settings.period <= LONGEST_FILLED_GAP_S
        if self._latest_call and is_short and settings.corrects_a_drive:
            for each in missed_calls(self._latest_call, call, missed, settings.periods):
                self._step(each, acted, paced)
        else:
            self._pipeline.skip(missed, np.empty((0, settings.n_inputs)))

    def _restart_clock(self) -> None:
        self._clock.restart()
        self._latest_call = None

    def observe(self, y: ArrayLike, u: ArrayLike, applied: ArrayLike | None = None) -> None:
        """Learn without controlling: `y` was measured, and then another controller sent `u`."""
        settings = self._pipeline.settings
        output, sent = as_vector(y, settings.n_outputs, "y"), as_vector(u, settings.n_inputs, "u")
        self._restart_clock()
        self._pipeline.observe(output, sent, self._as_input(applied))

    def _as_input(self, applied: ArrayLike | None) -> Array | None:
        return None if applied is None else as_vector(applied, self.settings.n_inputs, "applied")

    def finish(self) -> None:
        """`step` leaves no work for later, so this need not be called."""

    def planned_inputs(self) -> Array:
        """What to send, one row a sample, if no measurement follows the latest `step`.

        There are no rows when that step made no plan, nor with a baseline, whose bound could not be
        kept without readings. Tell `skip` which of them were sent.
        """
        return self._pipeline.planned_inputs()

    def skip(self, samples: int = 1, sent: ArrayLike | None = None) -> None:
        """Pass over samples with no measurement, during which `sent` or the last command acted.

        `sent` is one input (m,), or a row for each sample (k, m) of which the last holds.
        """
        m = self.settings.n_inputs
        self._pipeline.skip(samples, np.empty((0, m)) if sent is None else as_rows(sent, m, "sent"))
        self._clock.pass_periods(samples)
        self._latest_call = None

    def clear_history(self) -> None:
        """For a break of unknown length: keep the model's dynamics, and start control afresh."""
        self._pipeline.clear_history()
        self._pipeline.forget_load()
        self._restart_clock()

    def forget_command(self) -> None:
        """Something else may have moved the machine, so the last command must not be held."""
        self._pipeline.forget_command()

    def reset(self) -> None:
        """Forget the model and start again."""
        self._restart(None)

    def resume(self) -> None:
        """Go on after a stop, with the model if there is one."""
        if self.stopped and self.model is None:
            self.reset()
        elif self.stopped:
            self._pipeline.resume()

    def start_with(self, model: Model) -> None:
        """Replace whatever was learnt by `model`."""
        self._restart(model)
        self._pipeline.clear_history()

    def _restart(self, model: Model | None) -> None:
        law = law_for(self.settings, model)(self.settings)
        if model:
            law.learner.adopt(self.settings, model)
        self._pipeline = Pipeline(law, self._pipeline.last_command)
        self._restart_clock()

    def learn_from(self, outputs: ArrayLike, inputs: ArrayLike) -> None:
        """Start from logged data in place of a warm-up; row t of `inputs` was sent after row t of
        `outputs`. NaN marks a gap. Raises `DataError`, changing nothing, if the log will not do.
        """
        y = as_rows(outputs, self.settings.n_outputs, "outputs")
        u = as_rows(inputs, self.settings.n_inputs, "inputs")
        if len(y) != len(u):
            raise DataError(f"outputs has {len(y)} rows and inputs {len(u)}; give as many of each")
        y = unwrapped(y, y[0], self.settings.periods)
        log = np.hstack([y, u])
        log = np.where(abs(log) < MAX_MAGNITUDE, log, np.nan)
        self.start_with(self.learner.model_for_log(self.settings, log))
        for row in zip(y, u, strict=True):
            self.observe(*row)
        self.clear_history()
        self.forget_command()

    def update_parameters(self, changes: Mapping[str, Any]) -> None:
        """Change weights, limits or dither. A refused change alters nothing.

        `robot_description` may be changed too, while the machine rests.
        """
        settings = self.changed_settings(changes)
        has_same_law = law_for(settings, self.model) is law_for(self.settings, self.model)
        if has_same_law and settings.robot_description == self.settings.robot_description:
            self._pipeline.use(settings)
        else:
            self._pipeline = restored(self.state(), self.settings, settings)

    def changed_settings(self, changes: Mapping[str, Any]) -> Settings:
        """The settings that `update_parameters` would give, or its error."""
        settings = resolve({**dataclasses.asdict(self.settings), **changes})
        for name in changes:
            if not SCHEMA[name].live and getattr(settings, name) != getattr(self.settings, name):
                raise ParameterError(f"{name}: is structural, so it changes only when unconfigured")
        return settings

    def alarms(self) -> dict[str, int]:
        """How often each guard has acted."""
        return self._pipeline.alarms()

    @property
    def added(self) -> Array:
        """What the latest command adds to the baseline's."""
        return self._pipeline.added

    def correction(self) -> dict[str, Any]:
        """Per input, what is added to the baseline, and the recent share of samples at its bound.

        `limiting` names an input whose bound is what limits the tracking. Empty with no baseline.
        """
        return self._pipeline.correction()

    def out_of_reach(self) -> int | None:
        """An output that has long come no nearer to its reference, with its input at a limit."""
        return self._pipeline.out_of_reach()

    def report(self, outlook: bool = True) -> Report:
        """Diagnostics of the latest sample. They are worked out here, not in `step`."""
        return self._pipeline.report(outlook)

    def state(self) -> State:
        """A copy of everything needed to continue exactly, fit for `checkpoint.write`."""
        return self._pipeline.state() | {"shadow": self._is_in_shadow}

    @classmethod
    def from_state(cls, state: State, settings: Settings | None = None) -> "Controller":
        """With `settings`, those replace the saved ones, but must describe the same model.

        If they do not say what the drives take, the saved `takes` holds. So does the saved
        `robot_description`, if they give none.
        """
        try:
            state = upgraded(state)
            saved = resolve(state["parameters"])
            if settings and UNKNOWN_KIND in settings.kinds and settings.n_inputs == saved.n_inputs:
                settings = dataclasses.replace(settings, takes=saved.takes)
            if settings and not settings.robot_description:
                settings = dataclasses.replace(settings, robot_description=saved.robot_description)
            self = cls(settings or saved)
            if settings is None:
                self.shadow = bool(state.get("shadow"))
            check_same_model(saved, self.settings, state["learner"].get("model", {}).get("order"))
            self._pipeline = restored(state, saved, self.settings)
        except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
            raise CheckpointError(f"its contents are malformed: {error!r}") from error
        return self

    def save(self, path: str | Path) -> None:
        checkpoint.write(path, self.state())

    @classmethod
    def load(cls, path: str | Path, parameters: Mapping[str, Any] | None = None) -> "Controller":
        """Continue exactly where `save` left off. If the plant has moved on, `clear_history`."""
        settings = None if parameters is None else resolve(parameters)
        try:
            controller = cls.from_state(checkpoint.read(path), settings)
        except CheckpointError as error:
            raise CheckpointError(
                f"cannot use the checkpoint {path}: {error}. It is untouched; restore a copy, "
                "or move it away to start afresh"
            ) from error
        controller._warn_of_description()
        return controller
