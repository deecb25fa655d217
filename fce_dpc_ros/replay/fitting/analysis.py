"""Runs the estimator over a recording and keeps what it predicted along the way."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.signal import oaconvolve
from tqdm import tqdm

from ...arrays import Array, Mask
from ...core.controller import Controller
from ...core.model import Model
from ...core.planning.planner import Planner
from ...core.planning.predictor import Predictor
from ...settings.arm_wiring import TRAJECTORY
from .drives import holds_something, moved
from .grid import Grid
from .playback import Phase, Playback
from .responses import Response, responses

# T-step predictions and plans cost far more than learning, so a long recording gets this many.
MOST_FORECASTS = 4000
RESPONSE_TIMES = 4
USUAL_HORIZON, SETTLED_SAMPLES = 10, 40


class Prediction(NamedTuple):
    """Rows line up with the grid's; NaN where nothing was predicted."""

    steps: int
    mean: Array
    deviation: Array


class Estimate(NamedTuple):
    """How this controller would have done. The first axis is least, likeliest and largest."""

    time: Array
    outputs: Array
    inputs: Array
    corrections: Array | None = None
    aims: Array | None = None  # the reference, as late as it ran along its path


@dataclass
class Analysis:
    """Of any plant but a drive. Each later stage has one variant for each of the two classes."""

    grid: Grid
    one_step: Prediction
    ahead: Prediction
    alpha: Array
    commands: Array  # recomputed for the node's own run; otherwise what the FCE would have sent
    live: Array | None
    stride: int = 1
    exported: Callable[[], Controller] | None = None
    responses: list[Response] = field(default_factory=list)
    phases: list[Phase] = field(default_factory=list)
    logged: Grid | None = None
    estimate: Estimate | None = None  # known only once the model is judged
    corrections: Array = field(init=False)  # in the node's own run
    load_chance: Array = field(init=False)
    controller: Controller = field(init=False)
    _lookout: "_Lookout | None" = field(default=None, init=False)

    @property
    def recording(self) -> Grid:
        """At its own rate, where `grid` may be at the stride."""
        return self.logged or self.grid

    @property
    def used(self) -> Mask:
        """The outputs of which the recording says something."""
        return np.ones(self.grid.outputs.shape[1], bool)

    @property
    def holds(self) -> Mask:
        """The outputs that are left alone, and that held something. Only a drive's can be."""
        return np.zeros(self.grid.outputs.shape[1], bool)

    def exportable(self) -> Controller:
        """With the model that the node is to start from."""
        return self.exported() if self.exported else self.controller

    def fair(self, ratios: Array) -> Array:
        """Of each output's errors, one step and T steps ahead, those that test this model."""
        return ratios

    def look_ahead(self, row: int, model: Model, plans: bool) -> None:
        """Called when the model has learnt this row."""
        if self._lookout is None or self._lookout.model is not model:
            self._lookout = _Lookout(self.controller, model)
        self._lookout.forecast(self.grid, row, self.ahead)
        if plans and self.grid.references is not None:
            self.commands[row] = self._lookout.command(self.grid, row)

    def finish(self) -> None:
        """Called when it has learnt them all."""


class DriveAnalysis(Analysis):
    @property
    def is_planned(self) -> bool:
        """Whether the reference is known ahead."""
        return self.controller.settings.reference_type == TRAJECTORY

    @property
    def used(self) -> Mask:
        """Each output has its own model, so one may rest, or grip, while the others work."""
        return self._has_moved & ~self.holds

    @cached_property
    def _has_moved(self) -> Mask:
        grid = self.recording
        return moved(grid.outputs, grid.inputs / self.controller.settings.feedforward)

    @cached_property
    def holds(self) -> Mask:
        if self.recording.references is None:
            return super().holds
        is_left_alone = np.equal(self.controller.settings.correction_bound, 0)
        return is_left_alone & holds_something(self.recording)

    def fair(self, ratios: Array) -> Array:
        """With no past outputs in it, the model cannot beat the last value one sample ahead."""
        return np.where(np.isfinite(ratios[:, 1:]), ratios * [np.nan, 1], ratios)

    def look_ahead(self, row: int, model: Model, plans: bool) -> None:
        """One convolution at the end does for all rows."""

    def finish(self) -> None:
        if model := self.controller.model:
            self.ahead = _ahead_of_drive(model, self.grid, self.one_step)


def analyse(playback: Playback) -> Analysis:
    grid = playback.grid
    count = len(grid.time)

    def blank() -> Array:
        return np.full(grid.outputs.shape, np.nan)

    first = next(playback.steps)
    result = (DriveAnalysis if first[0].settings.corrects_a_drive else Analysis)(
        grid,
        Prediction(1, blank(), blank()),
        Prediction(USUAL_HORIZON, blank(), blank()),
        blank(),
        np.full(grid.inputs.shape, np.nan),
        playback.live,
        playback.stride,
        playback.exported,
        phases=[] if playback.phases is None else playback.phases,
        logged=playback.logged,
    )
    result.load_chance, result.corrections = blank(), result.commands.copy()
    every = 1 + count // MOST_FORECASTS
    response_rows = [count * (k + 1) // RESPONSE_TIMES - 1 for k in range(RESPONSE_TIMES)]
    scaled_by, scales, row = None, blank(), -1
    # Until the end these hold errors and their variances, in the model's units.
    _, innovation, variance = result.one_step
    progress = tqdm(None, "analysing", count, leave=False, unit=" samples", delay=1)
    for controller, step in itertools.chain([first], playback.steps):
        result.controller, model, row = controller, controller.model, row + 1
        if step is not None:
            result.commands[row] = step
            result.corrections[row] = (
                controller.added if controller.settings.has_baseline else np.nan
            )
        if model is None:
            continue
        if model is not scaled_by:
            scaled_by, scales[row:] = model, model.output_scale
        is_repeated = step is not None  # The node's own innovations are then there to compare.
        innovation[row] = model.innovation if is_repeated else model.latest_innovation
        variance[row] = model.innovation_variance
        result.alpha[row] = model.estimator.alpha
        result.load_chance[row] = model.estimator.load_chances()
        if row % every == 0 and model.history.whole:
            progress.update(row - progress.n)
            result.look_ahead(row, model, plans=step is None)
        if response_rows and row >= response_rows[0]:
            response_rows = [later for later in response_rows if later > row]
            result.responses.append(responses(model, float(grid.time[row])))
    progress.close()
    result.one_step = Prediction(1, grid.outputs - innovation * scales, np.sqrt(variance) * scales)
    result.finish()
    return result


def _ahead_of_drive(model: Model, grid: Grid, one_step: Prediction) -> Prediction:
    """The final step response to the commands that followed, with the load left as it was."""
    steps = model.step_response(SETTLED_SAMPLES).diagonal(0, 1, 2) / model.input_scale
    pulses = np.diff(steps, axis=0, prepend=np.zeros((2, steps.shape[1])))
    driven = oaconvolve(grid.inputs - grid.inputs[0], pulses, axes=0)[: len(grid.time)]
    mean, ahead = np.full(driven.shape, np.nan), USUAL_HORIZON
    mean[ahead:] = (grid.outputs - driven)[:-ahead] + driven[ahead:]
    gaps = np.cumsum(grid.skipped > 0)
    mean[gaps != np.pad(gaps, (ahead + SETTLED_SAMPLES // 2, 0))[: len(gaps)]] = np.nan
    return Prediction(ahead, mean, one_step.deviation * np.sqrt(ahead))


class _Lookout:
    """Looks ahead from the model's present state, without changing it."""

    def __init__(self, controller: Controller, model: Model) -> None:
        self.model, self._settings = model, controller.settings
        self._predictor = Predictor(model.structure, USUAL_HORIZON, lead=1)
        self._planner: Planner | None = None
        self._learnt_when_planned = 0

    def forecast(self, grid: Grid, row: int, ahead: Prediction) -> None:
        """Predict with the inputs that really followed, but none of the outputs."""
        model, target = self.model, row + ahead.steps
        if target >= len(grid.time) or grid.skipped[row + 1 : target + 1].any():
            return
        mean, covariance = model.estimator.moments()
        past = model.history.window
        held = np.tile(model.history.last_output, (ahead.steps, 1))
        inputs = (grid.inputs[row:target] - model.input_centre) / model.input_scale
        offsets = model.estimator.offsets(ahead.steps)
        outputs, variance = self._predictor.forecast(
            self._predictor.predict(mean, past, held, offsets),
            covariance,
            model.noise,
            past,
            model.structure.stacked(inputs),
        )
        ahead.mean[target] = outputs[-1] * model.output_scale + model.output_centre
        ahead.deviation[target] = np.sqrt(variance[-1]) * model.output_scale

    def command(self, grid: Grid, row: int) -> Array | float:
        assert grid.references is not None
        model, settings, previous = self.model, self._settings, grid.inputs[row - 1]
        if not np.isfinite(grid.references[row]).all():
            return np.nan
        if self._planner is None or model.learnt >= 2 * self._learnt_when_planned:
            # The horizon follows the model, which starts at the prior.
            self._planner, self._learnt_when_planned = Planner(settings, model), model.learnt
        model.set_input(previous)
        plan = self._planner.plan(grid.references[row : row + 1], previous, None)
        model.set_input(grid.inputs[row])
        return np.nan if plan is None else self._planner.first_input(plan)
