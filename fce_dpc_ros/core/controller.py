"""The controller that the node, the simulation and the replay all run."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, State, magnitude
from ..errors import CheckpointError, DataError, ParameterError
from ..settings.additions import GLITCH_GUARD, additions_for
from ..settings.parameters import MAX_MAGNITUDE, SCHEMA, Settings
from ..settings.validation import check_same_model, resolve
from ..storage import checkpoint
from ..storage.upgrades import upgraded
from .angles import nearest, unwrapped
from .authority import Authority
from .learner import Learner
from .model import Model
from .planning.planner import Planner
from .response import ResponseGuard
from .signals import as_rows, as_vector, shares_moved
from .startup.time_scale import model_from_log
from .status import Report, Status
from .steering import TRACKING_SAMPLES, Steering

LONGEST_BRIDGED_GAP = 10  # samples; after a longer one, control starts afresh


class Controller(Steering):
    """Adaptive FCE control. Call `step` once per measurement and apply what it returns.

    Whatever the values given, the command is finite and within the limits; `status` says how it
    came about, and `reason` why. Only an argument of the wrong shape raises.
    """

    @classmethod
    def from_parameters(cls, parameters: Mapping[str, Any]) -> "Controller":
        """The keys are the node's ROS parameters; see docs/parameters.md."""
        return cls(resolve(parameters))

    def resume(self) -> None:
        """Go on after a stop, with the model if there is one."""
        if self.stopped and self.model is None:
            self.reset()
        elif self.stopped:
            self.stopped = None
            self._authority = self._authority and Authority(self.settings)
            if self._response:
                self._response.forgive()
            self.clear_history()

    def step(
        self, y: ArrayLike, reference: ArrayLike | None = None, applied: ArrayLike | None = None
    ) -> Array:
        """Learn from the output `y`, shape (p,), and return the command, shape (m,).

        `reference` is a set-point (p,) or a preview (k, p) whose row 0 belongs to `y` and whose
        last row holds. With None the last set-point stays, or failing that the present output.
        `applied` is the input that really acted since the last sample, if not the command.
        """
        output = as_vector(y, self.settings.n_outputs, "y")
        rows = None if reference is None else as_rows(reference, len(output), "reference")
        refused = rows is not None and not magnitude(rows) < MAX_MAGNITUDE
        output, scaled, believed = self._take_output(output, applied)
        self._target.set(None if refused else rows, self._unwrapped)
        self.reason = ""
        if self.stopped:
            (self.status, self.reason), wanted = self.stopped, self._safe
        elif scaled is None:
            self.status, wanted = Status.INVALID_MEASUREMENT, self._safe
        elif self.learner.model is None:
            wanted = self._start(output, believed)
        else:
            wanted = self._control(self.learner.model, output, scaled if believed else None)
        if self.status is Status.CONTROLLING and (refused or not believed):
            self.status = Status.INVALID_REFERENCE if believed else Status.DOUBTING
        self._take_command(self._within_limits(wanted, self._command))
        return self._command.copy()

    def finish(self) -> None:
        """`step` leaves no work for later, so this need not be called."""

    def planned_inputs(self) -> Array:
        """What to send, one row a sample, if no measurement follows the latest `step`.

        There are no rows when that step made no plan. Tell `skip` which of them were sent.
        """
        rows = [self._command]
        if self.model:
            for wanted in self._pilot.later_inputs(self.model):
                rows.append(self._within_limits(wanted, rows[-1]))
        return np.array(rows)[1:]

    def observe(self, y: ArrayLike, u: ArrayLike, applied: ArrayLike | None = None) -> None:
        """Learn without controlling: `y` was measured, and then another controller sent `u`."""
        output = as_vector(y, self.settings.n_outputs, "y")
        command = as_vector(u, self.settings.n_inputs, "u")
        self.learner.gave_up, self.reason = False, ""
        output, scaled, believed = self._take_output(output, applied)
        self.status = Status.INVALID_MEASUREMENT if scaled is None else Status.OBSERVING
        if scaled is not None and believed:
            if self.learner.model is None:
                self.learner.warmup.add(output, self._command)
            else:
                self.learner.model.measure(scaled, not self.frozen)
        self._take_input(command)
        self._let_go()
        if self._authority:
            self._authority.pid.track(
                self.settings, 0 * output, self._command, 1 / TRACKING_SAMPLES
            )

    def learn_from(self, outputs: ArrayLike, inputs: ArrayLike) -> None:
        """Start from logged data in place of a warm-up; row t of `inputs` was sent after row t of
        `outputs`. NaN marks a gap. Raises `DataError`, changing nothing, if the log will not do.
        """
        y = as_rows(outputs, self.settings.n_outputs, "outputs")
        u = as_rows(inputs, self.settings.n_inputs, "inputs")
        if len(y) != len(u):
            raise DataError(f"outputs has {len(y)} rows and inputs {len(u)}; give as many of each")
        y = unwrapped(y, y[0], self.settings.output_wrap)
        log = np.hstack([y, u])
        log = np.where(abs(log) < MAX_MAGNITUDE, log, np.nan)
        self.start_with(model_from_log(self.settings, log, self.additions))
        for row in zip(y, u, strict=True):
            self.observe(*row)
        self.clear_history()

    def start_with(self, model: Model) -> None:
        """Replace whatever was learnt by `model`."""
        self.reset()
        self.learner.model = model
        self.clear_history()

    def skip(self, samples: int = 1, sent: ArrayLike | None = None) -> None:
        """Pass over samples with no measurement, during which `sent` or the last command acted.

        `sent` is one input (m,), or a row for each sample (k, m) of which the last holds.
        """
        m = self.settings.n_inputs
        rows = np.empty((0, m)) if sent is None else as_rows(sent, m, "sent")
        if samples:
            self._pilot.plan = None
            self._target.pass_samples(samples)
            self._glitches.restart()
        if samples > LONGEST_BRIDGED_GAP:
            self.clear_history()
        else:
            for sample in range(samples):
                self.learner.miss()
                if sample < len(rows):
                    self._record_input(rows[sample])
        if len(rows):
            self._take_input(rows[-1])

    def clear_history(self) -> None:
        """Keep the model, but start control afresh: for a break of unknown length."""
        self.learner.clear_history()
        self._glitches.restart()
        self._let_go()
        if self._authority:
            self._authority.pid.interrupt()

    def update_parameters(self, changes: Mapping[str, Any]) -> None:
        """Change weights, limits or dither. A refused change alters nothing."""
        before, settings, pilot = self.settings, self.changed_settings(changes), self._pilot
        gained, lost = (
            additions_for(a) - additions_for(b) for a, b in ((settings, before), (before, settings))
        )
        self.additions = pilot.additions = (self.additions - lost) | gained
        self._use(settings)
        if self.model and pilot.planner:
            pilot.planner, pilot.plan = Planner(settings, self.model, pilot.planner.horizon), None

    def changed_settings(self, changes: Mapping[str, Any]) -> Settings:
        """The settings that `update_parameters` would give, or its error."""
        settings = resolve({**dataclasses.asdict(self.settings), **changes})
        for name in changes:
            if not SCHEMA[name].live and getattr(settings, name) != getattr(self.settings, name):
                raise ParameterError(f"{name}: is structural, so it changes only when unconfigured")
        return settings

    def report(self, outlook: bool = True) -> Report:
        """Diagnostics of the latest sample. They are worked out here, not in `step`."""
        model, planner, plan = self.model, self._pilot.planner, self._pilot.plan
        if model is None:
            unknown = np.full(self.settings.n_outputs, np.nan)
            return Report(self.status, unknown, unknown, unknown, unknown, None)
        return Report(
            self.status,
            model.estimator.alpha,
            model.innovation * model.output_scale,
            model.innovation_variance * model.output_scale**2,
            model.noise * model.output_scale**2,
            planner.outlook(plan) if outlook and planner and plan else None,
        )

    def _within_limits(self, wanted: Array, last: Array) -> Array:
        if self._rate_limited:
            wanted = wanted.clip(last - self._max_move, last + self._max_move)
        return np.array([*map(min, map(max, wanted.tolist(), self._lowest), self._highest)])

    def _take_output(
        self, output: Array, applied: ArrayLike | None
    ) -> tuple[Array, Array | None, bool]:
        """The output or its stand-in; if valid, in the model's units too; and if it is believed."""
        if applied is not None:
            self._record_input(as_vector(applied, self.settings.n_inputs, "applied"))
        output = nearest(output, self._unwrapped, self.settings.output_wrap)
        if (model := self.learner.model) and not self.frozen:
            model.follow(output)
        scaled = self.learner.accept(self.settings, output)
        if scaled is None or self.stride == 1:
            self._pilot.plan = None
        guarded = scaled is not None and GLITCH_GUARD in self.additions
        believed = self._glitches.believes(output) if guarded else scaled is not None
        if believed:
            self._unwrapped = output.copy()
        else:
            self.learner.miss()
        if scaled is None:
            self._glitches.restart()
        return (output if believed or scaled is None else self._glitches.expected), scaled, believed

    def _record_input(self, applied: Array) -> bool:
        usable = self.learner.accepts_input(applied)
        if usable:
            self.learner.set_input(applied)
        else:
            self.learner.distrust_input()
        return usable

    def _take_input(self, sent: Array) -> None:
        if self._record_input(sent):
            self._take_command(sent.copy())

    def _take_command(self, command: Array) -> None:
        if GLITCH_GUARD in self.additions:
            moves = shares_moved(command, self._command, self.settings.input_range)
            self._glitches.note_move(max(map(abs, moves)))
        self._command = command
        self.learner.set_input(command)

    def state(self) -> State:
        """A copy of everything needed to continue exactly, fit for `checkpoint.write`."""
        return {
            "parameters": dataclasses.asdict(self.settings),
            "additions": sorted(self.additions),
            "learner": self.learner.state(),
            "command": self._command.copy(),
            "unwrapped": self._unwrapped.copy(),
            "horizon": self._pilot.planner.horizon if self._pilot.planner else None,
            "random": self._random.bit_generator.state,
            "frozen": self.frozen,
            "stopped": self.stopped,
            "pilot": self._pilot.state(),
            "target": self._target.state(),
            "glitches": self._glitches.state(),
            "response": self._response and self._response.state(),
            "authority": self._authority and self._authority.state(),
        }

    @classmethod
    def from_state(cls, state: State, settings: Settings | None = None) -> "Controller":
        """With `settings`, those replace the saved ones, but must describe the same model."""
        try:
            state = upgraded(state)
            saved = resolve(state["parameters"])
            self = cls(settings) if settings else cls(saved, frozenset(state["additions"]))
            check_same_model(saved, self.settings, state["learner"].get("model", {}).get("order"))
            self._restore(state)
        except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
            raise CheckpointError(f"its contents are malformed: {error!r}") from error
        return self

    def _restore(self, state: State) -> None:
        settings = self.settings
        self.learner = Learner.from_state(settings, state["learner"], self.additions)
        checkpoint.fill_arrays({"command": self._command}, state)
        self._random.bit_generator.state, self.frozen = state["random"], state["frozen"]
        self._unwrapped = state.get("unwrapped", self._unwrapped)
        if stopped := state.get("stopped"):
            self.stopped = Status(stopped[0]), stopped[1]
        parts = {"pilot": self._pilot, "target": self._target, "glitches": self._glitches}
        for name, part in parts.items():
            part.restore({**part.state(), **state.get(name, {})})
        if self._authority and state.get("authority"):
            self._authority.resume(state["authority"], settings, self.model)
        if self.model and state["horizon"]:
            self._pilot.planner = Planner(settings, self.model, state["horizon"])
        if self.model and state.get("response"):
            self._response = ResponseGuard(settings, self.model)
            self._response.restore(state["response"])

    def save(self, path: str | Path) -> None:
        checkpoint.write(path, self.state())

    @classmethod
    def load(cls, path: str | Path, parameters: Mapping[str, Any] | None = None) -> "Controller":
        """Continue exactly where `save` left off. If the plant has moved on, `clear_history`."""
        settings = None if parameters is None else resolve(parameters)
        try:
            return cls.from_state(checkpoint.read(path), settings)
        except CheckpointError as error:
            raise CheckpointError(
                f"cannot use the checkpoint {path}: {error}. It is untouched; restore a copy, "
                "or move it away to start afresh"
            ) from error
