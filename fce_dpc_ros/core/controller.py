"""The controller that the node, the simulation and the replay all run."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, State, magnitude
from ..errors import CheckpointError, DataError, ParameterError
from ..settings.parameters import MAX_MAGNITUDE, SCHEMA, Settings
from ..settings.validation import check_same_model, resolve
from ..storage import checkpoint
from .learner import Learner
from .model import Model
from .planning.planner import Plan, Planner
from .signals import as_rows, as_vector
from .startup.first_model import blank_model, unresponsive
from .status import Report, Status

LONGEST_BRIDGED_GAP = 10  # samples; after a longer one, control starts afresh
FAILURES_HELD = 3  # failed solves in a row that repeat the last command, before `input_safe`


class Controller:
    """Adaptive FCE control. Call `step` once per sample and apply what it returns.

    Whatever the values given, the command is finite and within the limits; `status` says how it
    came about. Only an argument of the wrong shape raises.
    """

    def __init__(self, settings: Settings) -> None:
        self._use(settings)
        self._command = np.array(settings.initial)
        self.reset()

    @classmethod
    def from_parameters(cls, parameters: Mapping[str, Any]) -> "Controller":
        """The keys are the node's ROS parameters; see docs/parameters.md."""
        return cls(resolve(parameters))

    def reset(self) -> None:
        """Forget the model and start again."""
        self.learner = Learner(self.settings)
        self.frozen = False
        self.status = Status.WARMING_UP
        self._random = np.random.default_rng(self.settings.seed)
        self._planner: Planner | None = None
        self._plan: Plan | None = None
        self._reference: Array | None = None  # the latest valid set-point
        self._handover = self._failures = 0

    @property
    def model(self) -> Model | None:
        return self.learner.model

    @property
    def horizon(self) -> int | None:
        return self._planner.horizon if self._planner else self.settings.horizon

    def step(
        self, y: ArrayLike, reference: ArrayLike | None = None, applied: ArrayLike | None = None
    ) -> Array:
        """Learn from the output `y`, shape (p,), and return the command, shape (m,).

        `reference` is a set-point (p,) or a preview (k, p) whose row 0 belongs to `y` and whose
        last row holds. With None the last set-point stays, or failing that the present output.
        `applied` is the input that really acted since the last sample, if not the command.
        """
        settings = self.settings
        output = as_vector(y, settings.n_outputs, "y")
        preview = None if reference is None else self._valid_preview(reference)
        scaled = self._accept(output, applied)
        if scaled is None:
            self.status, wanted = Status.INVALID_MEASUREMENT, self._safe
        elif self.learner.model is not None:
            refused = preview is None and reference is not None
            self.status = Status.INVALID_REFERENCE if refused else Status.CONTROLLING
            if self._reference is None:
                self._reference = self.learner.resting_output(output)[None]
            rows = self._reference if preview is None else preview
            wanted = self._control(self.learner.model, scaled, rows)
        elif self.learner.gave_up:
            self.status, wanted = Status.NO_RESPONSE, self._safe
        else:
            self.learner.warmup.add(output, self._command)
            self.status = Status.WARMING_UP
            wanted = self.learner.warmup.signal(settings, self._random)
        self._command = self._within_limits(wanted, self._command)
        self.learner.set_input(self._command)
        return self._command.copy()

    def planned_inputs(self) -> Array:
        """What to send, one row a sample, if no measurement follows the latest `step`.

        There are no rows when that step made no plan. Tell `skip` which of them were sent.
        """
        rows = [self._command]
        if self._planner and self._plan:
            for wanted in self._planner.later_inputs(self._plan):
                rows.append(self._within_limits(wanted, rows[-1]))
        return np.array(rows)[1:]

    def observe(self, y: ArrayLike, u: ArrayLike, applied: ArrayLike | None = None) -> None:
        """Learn without controlling: `y` was measured, and then another controller sent `u`."""
        output = as_vector(y, self.settings.n_outputs, "y")
        command = as_vector(u, self.settings.n_inputs, "u")
        self.learner.gave_up = False
        scaled = self._accept(output, applied)
        self.status = Status.INVALID_MEASUREMENT if scaled is None else Status.OBSERVING
        if scaled is not None and self.learner.model is not None:
            self.learner.model.measure(scaled, not self.frozen)
        elif scaled is not None:
            self.learner.warmup.add(output, self._command)
        self._take_input(command)
        self._handover, self._reference = 0, None

    def learn_from(self, outputs: ArrayLike, inputs: ArrayLike) -> None:
        """Start from logged data in place of a warm-up; row t of `inputs` was sent after row t of
        `outputs`. NaN marks a gap. Raises `DataError`, changing nothing, if the log will not do.
        """
        y = as_rows(outputs, self.settings.n_outputs, "outputs")
        u = as_rows(inputs, self.settings.n_inputs, "inputs")
        if len(y) != len(u):
            raise DataError(f"outputs has {len(y)} rows and inputs {len(u)}; give as many of each")
        log = np.hstack([y, u])
        model, responds = blank_model(
            self.settings, np.where(abs(log) < MAX_MAGNITUDE, log, np.nan)
        )
        if silent := unresponsive(self.settings, responds):
            raise DataError(f"output {silent[0]} does not respond to the inputs; log larger moves")
        self.start_with(model)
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
            self._plan = None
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
        self._handover, self._reference, self._plan = 0, None, None

    def update_parameters(self, changes: Mapping[str, Any]) -> None:
        """Change weights, limits or dither. A refused change alters nothing."""
        settings = self.changed_settings(changes)
        self._use(settings)
        if self.model and self._planner:
            self._planner, self._plan = Planner(settings, self.model, self._planner.horizon), None

    def changed_settings(self, changes: Mapping[str, Any]) -> Settings:
        """The settings that `update_parameters` would give, or its error."""
        settings = resolve({**dataclasses.asdict(self.settings), **changes})
        for name in changes:
            if not SCHEMA[name].live and getattr(settings, name) != getattr(self.settings, name):
                raise ParameterError(f"{name}: is structural, so it changes only when unconfigured")
        return settings

    def report(self, outlook: bool = True) -> Report:
        """Diagnostics of the latest sample. They are worked out here, not in `step`."""
        model = self.model
        if model is None:
            unknown = np.full(self.settings.n_outputs, np.nan)
            return Report(self.status, unknown, unknown, unknown, unknown, None)
        return Report(
            self.status,
            model.estimator.alpha,
            model.innovation * model.output_scale,
            model.innovation_variance * model.output_scale**2,
            model.noise * model.output_scale**2,
            self._planner.outlook(self._plan) if outlook and self._planner and self._plan else None,
        )

    def _use(self, settings: Settings) -> None:
        self.settings = settings
        self._lowest = np.maximum(settings.input_min, -MAX_MAGNITUDE)
        self._highest = np.minimum(settings.input_max, MAX_MAGNITUDE)
        self._max_move = np.array(settings.input_max_move)
        self._rate_limited = bool(np.isfinite(self._max_move).any())
        self._safe, self._dither = np.array(settings.safe), np.array(settings.dither)

    def _within_limits(self, wanted: Array, last: Array) -> Array:
        if self._rate_limited:
            wanted = wanted.clip(last - self._max_move, last + self._max_move)
        return np.minimum(np.maximum(wanted, self._lowest), self._highest)

    def _accept(self, output: Array, applied: ArrayLike | None) -> Array | None:
        if applied is not None:
            self._record_input(as_vector(applied, self.settings.n_inputs, "applied"))
        self._plan = None
        scaled = self.learner.accept(self.settings, output)
        if scaled is None:
            self.learner.miss()
        return scaled

    def _record_input(self, applied: Array) -> bool:
        usable = self.learner.accepts_input(applied)
        if usable:
            self.learner.set_input(applied)
        else:
            self.learner.distrust_input()
        return usable

    def _take_input(self, sent: Array) -> None:
        if self._record_input(sent):
            self._command = sent.copy()

    def _valid_preview(self, reference: ArrayLike) -> Array | None:
        preview = as_rows(reference, self.settings.n_outputs, "reference")
        if not magnitude(preview) < MAX_MAGNITUDE:
            return None
        self._reference = preview[:1].copy()
        return preview

    @np.errstate(all="ignore")  # overflow shows as a failed solve, and is handled as one
    def _control(self, model: Model, output: Array, preview: Array) -> Array:
        settings = self.settings
        if self._planner is None:
            self._planner = Planner(settings, model)
        if settings.use_latest_output:
            model.measure(output, not self.frozen)
        elif model.history.cleared:
            model.history.refill(output)
        reach = self._handover_reach(self._planner.horizon)
        self._plan = self._planner.plan(preview, self._command, reach)
        if not settings.use_latest_output:
            model.measure(output, not self.frozen)

        if self._plan is None:
            self.status = Status.SOLVER_FAILED
            self._failures += 1
            model.repair()
            return self._command if self._failures <= FAILURES_HELD else self._safe
        self._failures = 0
        dither = self._dither * self._random.standard_normal(settings.n_inputs)
        wanted = self._planner.first_input(self._plan) + dither
        if reach is not None:
            return wanted.clip(self._command - reach[0], self._command + reach[0])
        return wanted

    def _handover_reach(self, horizon: int) -> Array | None:
        """How far the plan may move from the last command: a share of the range that grows to 1."""
        steps = self.settings.handover_steps
        if self._handover >= steps:
            return None
        self._handover += 1
        share = ((self._handover + np.arange(horizon)) / steps) ** 2
        return np.outer(share, self.settings.input_range)

    def state(self) -> State:
        """A copy of everything needed to continue exactly, fit for `checkpoint.write`."""
        return {
            "parameters": dataclasses.asdict(self.settings),
            "learner": self.learner.state(),
            "command": self._command.copy(),
            "reference": self._reference,
            "horizon": self._planner.horizon if self._planner else None,
            "random": self._random.bit_generator.state,
            "counts": [self._handover, self._failures, self.frozen],
        }

    @classmethod
    def from_state(cls, state: State, settings: Settings | None = None) -> "Controller":
        """With `settings`, those replace the saved ones, but must describe the same model."""
        try:
            saved = resolve(state["parameters"])
            controller = cls(settings or saved)
            order = state["learner"].get("model", {}).get("order")
            check_same_model(saved, controller.settings, order)
            learner = controller.learner = Learner.from_state(controller.settings, state["learner"])
            checkpoint.fill_arrays({"command": controller._command}, state)
            controller._reference = state["reference"]
            controller._random.bit_generator.state = state["random"]
            controller._handover, controller._failures, controller.frozen = state["counts"]
            if learner.model and state["horizon"]:
                controller._planner = Planner(controller.settings, learner.model, state["horizon"])
        except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
            raise CheckpointError(f"its contents are malformed: {error!r}") from error
        return controller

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
