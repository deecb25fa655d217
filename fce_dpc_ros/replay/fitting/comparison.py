"""Estimates how this controller would have done in place of the one that was recorded.

The simulated output is the recorded one plus the model's response to the difference in the
commands. So it keeps every disturbance and all the noise that the log holds.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...core.controller import LONGEST_BRIDGED_GAP, Controller
from ...core.estimation.estimator import covariance_root
from ...core.estimation.identification import EXPLOSIVE, liveliest
from ...core.estimation.stride import strided
from ...core.model import Model
from ...core.startup.time_scale import candidate, rescaled
from ...core.status import Status
from ...settings.parameters import Settings
from .analysis import Analysis, Estimate
from .driver import passed_on

DRAWS = 5
# In samples of the model. The model's draws run on a shorter window, since they only set the range.
MOST_LEARNT, MOST_SIMULATED, MOST_DRAWN, LEAST_SIMULATED = 3000, 20_000, 1500, 150
WATCHED, SETTLING = 30, 30  # samples before the take-over, and after it, that are not scored
MARGIN = 1.6  # on the range of the error, for what the model's coefficients do not cover
WIDEST = 30.0  # ratio of the range's ends, past which the model supports no figure
LOST = 1000.0  # in the model's units; a run that strays this far ends
_OTHERS = (Status.OBSERVING.value, Status.BASELINE.value)


class Run(NamedTuple):
    outputs: Array
    inputs: Array


class Comparison(NamedTuple):
    time: Array
    references: Array
    recorded: Run
    ours: Run  # on the model itself
    window: slice
    draws: list[Run]  # over the window: on the model itself, then on each draw of it
    scale: Array  # of each output, so that their errors add up
    moves: Array  # of each input, the range × the measurements in a sample
    corrects: bool  # whether it adds to a baseline

    def error(self, run: Run, rows: slice = slice(None)) -> Array:
        return ((run.outputs - self.references[rows])[WATCHED + SETTLING :] ** 2).mean(axis=0)

    def activity(self, run: Run) -> float:
        return float((abs(np.diff(run.inputs[WATCHED + SETTLING :], axis=0)) / self.moves).mean())

    def estimate(self) -> Estimate:
        outputs, inputs = (_spread(np.array(each)) for each in zip(*self.draws, strict=True))
        return Estimate(self.time[self.window], outputs, inputs)

    def error_ratios(self) -> Array:
        """To the recorded error: the least over the draws, that on the model, and the largest."""
        weights = self.scale**-2.0
        drawn = _spread(np.array([self.error(run, self.window) @ weights for run in self.draws]))
        ours, recorded = (float(self.error(run) @ weights) for run in (self.ours, self.recorded))
        return ours / (recorded + 1e-300) * drawn / (drawn[1] + 1e-300) * [1 / MARGIN, 1, MARGIN]

    def figures(self) -> dict[str, Any]:
        ratios, activities = self.error_ratios(), np.array([*map(self.activity, self.draws)])
        outlook = "better" if ratios[2] < 1 else "worse" if ratios[0] > 1 else "unclear"
        return {
            "outlook": outlook,
            "role": "correction" if self.corrects else "alone",
            "error_ratio": ratios,
            "recorded_rmse": np.sqrt(self.error(self.recorded)),
            "estimated_rmse": np.sqrt(np.outer(self.error(self.ours), ratios / ratios[1])),
            "recorded_activity": self.activity(self.recorded),
            "estimated_activity": _spread(activities)
            / (activities[0] or 1.0)
            * self.activity(self.ours),
            "window": self.time[[WATCHED + SETTLING, -1]],
        }


def _spread(values: Array) -> Array:
    return np.array([values.min(axis=0), values[0], values.max(axis=0)])


def compare(analysis: Analysis, changes: Sequence[float], slew: Array) -> Comparison | None:
    """None without a long enough stretch of another controller's work to learn and simulate,
    or if the model leaves the result wide open.

    `slew` is the driver's limit on each input's change in a second.
    """
    # Feedback within a sample biases a model of means, and less so at a shorter stride.
    stride = max(analysis.stride // 2, 1)
    stretch = _stretch(analysis, stride, changes, slew)
    if stretch is None:
        return None
    settings = analysis.controller.settings
    p, m = settings.n_outputs, settings.n_inputs
    time, outputs, references, inputs, driven = np.split(stretch, np.cumsum([1, p, p, m]), axis=1)
    errors = (((outputs - references) / (outputs.std(axis=0) + 1e-300)) ** 2).sum(axis=1)
    rows = _typical(errors, MOST_SIMULATED)
    window, learnt = _typical(errors[rows], MOST_DRAWN), liveliest(driven, MOST_LEARNT)
    trained = _trained(_at_stride(settings, stride), np.hstack([outputs[learnt], driven[learnt]]))
    if trained is None or (model := trained.model) is None:
        return None
    if not settings.has_baseline:
        model.slew = slew * analysis.recording.period * stride
    plants = _plausible_plants(model)
    outputs, references, driven = outputs[rows], references[rows], driven[rows]

    def simulated(plant: Array, part: slice) -> Run:
        recorded = Run(outputs[part], driven[part])
        return _simulate(Controller.from_state(trained.state()), plant, recorded, references[part])

    draws = [simulated(plant, window) for plant in plants]
    ours = draws[0] if len(outputs) <= MOST_DRAWN else simulated(plants[0], slice(None))
    if (abs(ours.outputs - outputs) > LOST / 2 * model.output_scale).any():
        return None  # the recorded controller held this plant, so the model is at fault
    units = model.output_scale, np.array(settings.input_range) * stride
    recorded = time[rows, 0], references, Run(outputs, inputs[rows])
    comparison = Comparison(*recorded, ours, window, draws, *units, settings.has_baseline)
    least, _, largest = comparison.error_ratios()
    return comparison if largest < WIDEST * least else None


def _plausible_plants(model: Model) -> list[Array]:
    """The model's own coefficients, then draws of them that are no more explosive than it is.

    A Gaussian posterior's tails hold unstable modes, which the recording would have shown.
    """
    mean, covariance = model.estimator.moments()
    normal = np.random.default_rng(0).standard_normal((4 * DRAWS, *mean.shape))
    shifts = np.einsum("pij,dpj->dpi", covariance_root(covariance), normal)
    plants = np.array([mean, *(mean + sign * shift for shift in shifts for sign in (1, -1))])
    sizes = abs(model.structure.step_response(plants, MOST_DRAWN // 3)).max(axis=(1, 2, 3))
    return list(plants[np.argsort(sizes > EXPLOSIVE * sizes[0], kind="stable")[:DRAWS]])


def _at_stride(settings: Settings, stride: int) -> Settings:
    moves = tuple(stride * each for each in settings.input_max_move)
    return dataclasses.replace(settings, rate_hz=settings.rate_hz / stride, input_max_move=moves)


def _stretch(
    analysis: Analysis, stride: int, changes: Sequence[float], slew: Array
) -> Array | None:
    """Rows [time, y, reference, u, u past the driver], of the longest unbroken stretch."""
    grid = analysis.recording
    if grid.references is None:
        return None
    usable = np.isfinite(grid.references.sum(axis=1))
    for phase in analysis.phases:
        if phase.status not in _OTHERS:
            usable[slice(*np.searchsorted(grid.time, phase[:2]))] = False
    breaks = (grid.skipped > LONGEST_BRIDGED_GAP) | (np.diff(usable, prepend=False) != 0)
    edges = np.union1d(np.flatnonzero(breaks), np.searchsorted(grid.time, changes))
    pieces = [rows for rows in np.split(np.arange(len(usable)), edges) if usable[rows].any()]
    if max(map(len, pieces), default=0) <= LEAST_SIMULATED * stride:
        return None
    rows = max(reversed(pieces), key=len)
    driven = passed_on(grid.inputs[rows], slew * grid.period)
    columns = grid.time[rows], grid.outputs[rows], grid.references[rows], grid.inputs[rows], driven
    places = np.cumsum(grid.skipped[rows] + 1)
    every = np.arange(places[0], places[-1] + 1)
    filled = np.transpose([np.interp(every, places, each) for each in np.column_stack(columns).T])
    return strided(filled, 1 + 2 * grid.outputs.shape[1], stride)


def _typical(errors: Array, most: int) -> slice:
    """The rows to simulate: a late window whose error is like that of the whole.

    It should begin calmly, or the score would cut through the answer to a step.
    """
    length, lead = min(len(errors), most), WATCHED + SETTLING
    sums = np.append(0.0, np.cumsum(errors / (errors.mean() + 1e-300)))
    starts = np.arange(len(errors) - length + 1)
    before = (sums[starts + lead] - sums[starts]) / lead
    scored = (sums[starts + length] - sums[starts + lead]) / (length - lead)
    unlikeness = abs(np.log(scored + 1e-9)) + np.maximum(before - 1, 0)
    start = int(starts[unlikeness <= unlikeness.min() + 0.05][-1])
    return slice(start, start + length)


def _trained(settings: Settings, log: Array) -> Controller | None:
    """As a warm-up would leave it. These rows are the model's samples, and past the driver."""
    controller = Controller(settings)
    found = candidate(settings, log, 1, 1, len(log))[0]
    if found is None:
        return None
    controller.start_with(rescaled(settings, log, found, len(log)))
    return controller


def _simulate(controller: Controller, plant: Array, recorded: Run, references: Array) -> Run:
    """`plant` holds the coefficients of the simulated plant, in the controller's model's units."""
    model = controller.model
    assert model is not None
    structure, (outputs, inputs) = model.structure, map(np.copy, recorded)
    p, order = structure.n_outputs, structure.order
    differences = np.zeros((order + len(outputs), structure.width))
    flat, size = differences.ravel(), structure.input_block.stop
    lags, plant = structure.regressor_indices(len(outputs))[..., :size], plant[:, :size]
    for row in range(WATCHED):
        controller.observe(outputs[row], inputs[row])
    for row in range(WATCHED, len(outputs)):
        difference = differences[order + row, :p] = (plant * flat[lags[..., row, :]]).sum(axis=1)
        if not abs(difference).max() < LOST:
            outputs[row:] += LOST * model.output_scale
            break
        outputs[row] += difference * model.output_scale
        command = controller.step(outputs[row], references[row])
        differences[order + row, p:] = (command - inputs[row]) / model.input_scale
        inputs[row] = command
    return Run(outputs, inputs)
