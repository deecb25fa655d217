"""Estimates how this controller would have done in place of the one that was recorded."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...core.controller import LONGEST_BRIDGED_GAP, Controller
from ...core.estimation.estimator import covariance_root
from ...core.estimation.identification import EXPLOSIVE, most_excited
from ...core.estimation.stride import strided
from ...core.figures.gauge import Gauge
from ...core.model import Model
from ...core.startup.time_scale import candidate, rescaled
from ...core.status import Status
from ...paths import distances_from, settling_times
from ...settings.parameters import Settings
from ...smoothness import accelerations, overshoots
from .analysis import Analysis, DriveAnalysis, Estimate
from .driver import passed_on
from .simulation import LOST, WATCHED, Plant, Run, Stopped, drive_of, plant_of, simulate

DRAWS, PREVIEW_S = 5, 0.7
# In samples of the model. The model's draws run on a shorter window, since they only set the range.
MOST_LEARNT, MOST_SIMULATED, MOST_DRAWN, LEAST_SIMULATED = 3000, 8000, 1500, 150
SETTLING = 30  # samples after the take-over that are not scored
MARGIN = 1.6  # on the range of the error, for what the model's coefficients do not cover
DRIVE_MARGIN = 9.0  # likewise for a drive, as measured: a factor of 3 in the RMS
WIDEST = 30.0  # ratio of the range's ends, past which the model supports no figure
SHAKING_PERIOD_S = 1 / 30
_OTHERS = (Status.OBSERVING.value, Status.BASELINE.value)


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
    corrections: Array | None = None  # of each of the draws
    margin: float = MARGIN

    @property
    def period(self) -> float:
        return float(np.median(np.diff(self.time)))

    def error(self, run: Run, rows: slice = slice(None)) -> Array:
        return ((run.outputs - self.aims(run, rows))[WATCHED + SETTLING :] ** 2).mean(axis=0)

    def aims(self, run: Run, rows: slice = slice(None)) -> Array:
        """The reference, as late as the run meant to be."""
        time, references = self.time[rows], self.references[rows]
        if run.delays is None or not run.delays.any():
            return references
        return np.transpose([np.interp(time - run.delays, time, each) for each in references.T])

    def activity(self, run: Run) -> float:
        return float((abs(np.diff(run.inputs[WATCHED + SETTLING :], axis=0)) / self.moves).mean())

    def estimate(self) -> Estimate:
        outputs, inputs = (_spread(np.array([run[k] for run in self.draws])) for k in (0, 1))
        corrections = None if self.corrections is None else _spread(self.corrections)
        return Estimate(
            self.time[self.window],
            outputs,
            inputs,
            corrections,
            self.aims(self.draws[0], self.window),
        )

    def error_ratios(self) -> Array:
        """To the recorded error: the least over the draws, that on the model, and the largest."""
        weights = self.scale**-2.0
        drawn = _spread(np.array([self.error(run, self.window) @ weights for run in self.draws]))
        ours, recorded = (float(self.error(run) @ weights) for run in (self.ours, self.recorded))
        margins = self.margin ** np.arange(-1, 2)
        return ours / (recorded + 1e-300) * drawn / (drawn[1] + 1e-300) * margins

    def _poses(self, run: Run) -> Array:
        """A gripper's hold is no distance from the path, so it is put on its reference."""
        return np.where(np.isfinite(self.scale), run.outputs, self.references)

    def shaking(self, run: Run) -> Array:
        """Each output's RMS acceleration. A quick sensor's noise is averaged out of it first."""
        period = self.period
        stride = max(round(SHAKING_PERIOD_S / period), 1)
        outputs = run.outputs[WATCHED + SETTLING :]
        blocks = outputs[: len(outputs) // stride * stride].reshape(-1, stride, outputs.shape[1])
        if len(blocks) < 3:
            return np.full(outputs.shape[1], np.nan)
        return np.sqrt((accelerations(blocks.mean(axis=1), stride * period) ** 2).mean(axis=0))

    def overshoot(self, run: Run) -> Array:
        """Each output's largest."""
        period = self.period
        return overshoots(run.outputs, self.references, period)[WATCHED + SETTLING :].max(axis=0)

    def path_figures(self, within: Array) -> dict[str, Any]:
        """Today's and ours: the largest distance from the path, and the usual time to settle."""
        rows = slice(WATCHED + SETTLING, None)
        period = self.period
        distances, settling = [], []
        for run in (self.recorded, self.ours):
            distances.append(distances_from(self.references, self._poses(run)[rows]).max())
            times = settling_times(self.references[rows], self._poses(run)[rows], period, within)
            settling.append(np.median(times) if len(times) else np.nan)
        delay = 0.0 if self.ours.delays is None else self.ours.delays.max()
        rests = not np.isnan(settling[0])
        return {
            "distance": distances,
            "settling_time": settling,
            "rests": rests,
            "within": within.max(),
            "delay": delay,
        }

    def gauged_distances(self, gauge: Gauge) -> list[float]:
        """Today's and ours: the largest distance from the path, in the gauge's unit."""
        rows = slice(WATCHED + SETTLING, None)
        runs = self.recorded, self.ours
        return [gauge.distances(self.references, self._poses(run)[rows]).max() for run in runs]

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


def compare(
    analysis: Analysis, changes: Sequence[float], slew: Array, notes: list[str] | None = None
) -> Comparison | None:
    """None without a long enough stretch of another controller's work to learn and simulate,
    if a simulated run stops on a fault, or if the model leaves the result wide open.

    `slew` is the driver's limit on each input's change in a second.
    """
    try:
        comparison = _compare(analysis, changes, slew)
    except Stopped as fault:
        if notes is not None:
            notes.append(f"no estimate is given, since a simulated run stopped: {fault}")
        return None
    if comparison is None or len(comparison.draws) == 1:
        return comparison
    least, _, largest = comparison.error_ratios()
    return comparison if largest < WIDEST * least else None


class _Trial:
    """How a plant is simulated. `stride` measurements make one of its samples."""

    margin, preview, drawn = MARGIN, 1, MOST_DRAWN

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._settings = analysis, analysis.controller.settings
        # Feedback within a sample biases a model of means, and less so at a shorter stride.
        self.stride = max(analysis.stride // 2, 1)

    def trained(self, outputs: Array, inputs: Array) -> Controller | None:
        log = np.hstack([outputs, inputs])[most_excited(inputs, MOST_LEARNT)]
        return _trained(_at_stride(self._settings, self.stride), log)

    def draws(self, model: Model) -> list[Array]:
        return _plausible_plants(model)

    def plant(self, model: Model, coefficients: Array, length: int) -> Plant:
        return plant_of(model, coefficients, length)

    def scale(self, model: Model) -> Array:
        return model.output_scale


class _DriveTrial(_Trial):
    margin = DRIVE_MARGIN

    def __init__(self, analysis: DriveAnalysis) -> None:
        super().__init__(analysis)
        self.stride, self.drawn = 1, MOST_DRAWN * self._settings.drive_stride
        self.preview = round(PREVIEW_S * self._settings.rate_hz) if analysis.is_planned else 1

    def trained(self, outputs: Array, inputs: Array) -> Controller | None:
        return self._analysis.exportable()

    def draws(self, model: Model) -> list[Array]:
        """Smooth moves leave the model open in ways that such moves never meet, so draws of it
        would overstate the range.
        """
        return [model.estimator.coefficients()]

    def plant(self, model: Model, coefficients: Array, length: int) -> Plant:
        return drive_of(model, coefficients)

    def scale(self, model: Model) -> Array:
        """The error of a joint with no bound does not count."""
        bounds = np.array(self._settings.correction_bound)
        return np.where(bounds > 0, bounds, np.inf)


def _compare(analysis: Analysis, changes: Sequence[float], slew: Array) -> Comparison | None:
    settings = analysis.controller.settings
    trial = _DriveTrial(analysis) if isinstance(analysis, DriveAnalysis) else _Trial(analysis)
    p, m, stride = settings.n_outputs, settings.n_inputs, trial.stride
    stretch = _stretch(analysis, stride, changes, slew)
    if stretch is None or not any(settings.correction_bound):
        return None
    time, outputs, references, inputs, driven = np.split(stretch, np.cumsum([1, p, p, m]), axis=1)
    errors = (((outputs - references) / (outputs.std(axis=0) + 1e-300)) ** 2).sum(axis=1)
    rows = _typical(errors, MOST_SIMULATED)
    window, trained = _typical(errors[rows], trial.drawn), trial.trained(outputs, driven)
    if trained is None or (model := trained.model) is None:
        return None
    if not settings.has_baseline:
        model.slew = slew * analysis.recording.period * stride
    plants = trial.draws(model)
    ahead = references[rows.start :]  # A preview reaches past the rows that are simulated.
    outputs, references, driven = outputs[rows], references[rows], driven[rows]

    def simulated(coefficients: Array, part: slice) -> tuple[Run, Array]:
        controller = Controller.from_state(trained.state())
        plant = trial.plant(model, coefficients, len(outputs[part]))
        recorded = Run(outputs[part], driven[part])
        return simulate(controller, plant, recorded, ahead[part.start :], trial.preview)

    draws, corrections = zip(*(simulated(plant, window) for plant in plants), strict=True)
    is_whole = len(draws[0].outputs) == len(outputs)
    ours = draws[0] if is_whole else simulated(plants[0], slice(None))[0]
    if (
        abs(ours.outputs - outputs) > LOST / 2 * np.maximum(model.output_scale, outputs.std(axis=0))
    ).any():
        return None  # the recorded controller held this plant, so the model is at fault
    spans = np.array(settings.input_range)
    spans = np.where(np.isfinite(spans), spans, np.ptp(inputs, axis=0) + model.input_scale)
    return Comparison(
        *(time[rows, 0], references, Run(outputs, inputs[rows]), ours, window, list(draws)),
        *(trial.scale(model), spans * stride, settings.has_baseline),
        np.array(corrections) if settings.has_baseline else None,
        trial.margin,
    )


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
