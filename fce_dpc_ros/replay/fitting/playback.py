"""Feeds a recording to a controller that observes it, sample by sample."""

import dataclasses
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...core.angles import nearest, unwrapped
from ...core.controller import Controller
from ...core.startup.first_model import blank_model
from ...core.startup.time_scale import blank_for_log, stride_for
from ...errors import DataError, ParameterError
from ...settings.parameters import SCHEMA, Settings, is_unset
from ...settings.validation import resolve
from ..readers.series import Series
from .grid import Grid, at_stride

LEAST_FIRST_HALF = 60
RATE_LIMITS = SCHEMA["rate_hz"].low, SCHEMA["rate_hz"].high
STRIDE_NOTE = "The plant is slow for this rate, so each sample of the model is the mean of {}."
LIMITS_NOTE = (
    "The estimate keeps the command within its recorded range, which can understate the gain. "
    "Give the real input_min and input_max in --params."
)


class Phase(NamedTuple):
    """A stretch of the node's run in which its status stayed the same."""

    start: float
    end: float
    status: str


class Playback(NamedTuple):
    grid: Grid
    steps: Iterator[tuple[Controller, Array | None]]  # per row, with any recomputed command
    live: Array | None = None  # the node's own α, innovation and command, where it recorded them
    stride: int = 1
    exported: Callable[[], Controller] | None = None  # if not the one that was stepped
    phases: list[Phase] | None = None  # of the node's own run; they grow as `steps` is read
    logged: Grid | None = None  # the recording at its own rate, whatever the stride


def observe(
    grid: Grid, series: Sequence[Series], given: dict[str, Any], notes: list[str]
) -> Playback:
    """Scales, order and σ² come from the first half, so that the second is a fair test."""
    p, m = grid.outputs.shape[1], grid.inputs.shape[1]
    for name, count in (("n_outputs", p), ("n_inputs", m)):
        if given.get(name, count) != count:
            raise ParameterError(f"{name}: --params says {given[name]}, but {count} are selected")
    limits = _limits(grid.inputs, given)
    if limits and grid.references is not None:
        notes.append(LIMITS_NOTE)
    parameters = {
        **limits,
        **_wiring(series[:p], series[p : p + m]),
        **given,
        **{"n_outputs": p, "n_inputs": m, "rate_hz": nearest_rate(grid.period)},
        "shadow": False,  # The estimate is of the controller once it has taken over.
    }
    controller = Controller(resolve(parameters))
    settings = controller.settings
    grid = dataclasses.replace(
        grid, outputs=unwrapped(grid.outputs, grid.outputs[0], settings.periods)
    )
    if grid.references is not None:
        grid.references = nearest(grid.references, grid.outputs, settings.output_wrap)
    if settings.corrects_a_drive:
        return _observe_drive(controller, grid, notes)
    whole, strided_model = grid, None
    stride = stride_for(settings, grid.log()) if settings.chooses_stride else 1
    if stride > 1:
        notes.append(STRIDE_NOTE.format(stride))
        strided_model = cache(partial(_learnt_at_stride, settings, whole, stride))
        grid = grid if _responds(settings, grid) else at_stride(grid, stride)
    half = max(len(grid.time) // 2, LEAST_FIRST_HALF)
    for stop in (half, None):
        try:
            model, responds = blank_for_log(settings, grid.log(stop))
        except DataError:
            continue
        controller.start_with(model)
        if stop is None:
            notes.append(
                "The first half was too short or still, so all of it set the scales and order."
            )
        if responds.all():
            break
    return Playback(grid, _observed(controller, grid), None, stride, strided_model, logged=whole)


def _observe_drive(controller: Controller, grid: Grid, notes: list[str]) -> Playback:
    """It learns from every row, and is looked at after each sample of its model."""
    stride = controller.settings.drive_stride
    if stride > 1:
        notes.append(f"Each sample of the model is the mean of {stride}.")
    controller.start_with(controller.learner.model_for_log(controller.settings, grid.log()))
    slower = at_stride(grid, stride) if len(grid.time) > 2 * stride else grid
    ends = set(np.searchsorted(grid.time, slower.time - grid.period / 4).tolist())

    def exported() -> Controller:
        copy = Controller.from_state(controller.state())
        copy.clear_history()
        return Controller.from_state(copy.state())

    steps = (step for row, step in enumerate(_observed(controller, grid)) if row in ends)
    return Playback(slower, steps, None, stride, exported, logged=grid)


def _observed(controller: Controller, grid: Grid) -> Iterator[tuple[Controller, None]]:
    for skipped, output, sent in zip(grid.skipped.tolist(), grid.outputs, grid.inputs, strict=True):
        if controller.model:
            if skipped:
                controller.skip(skipped)
            controller.observe(output, sent)
        yield controller, None


def nearest_rate(period: float) -> float:
    """Of those that the node can be given."""
    return float(f"{np.clip(1 / period, *RATE_LIMITS):.6g}")


def _learnt_at_stride(settings: Settings, grid: Grid, stride: int) -> Controller:
    controller, slower = Controller(settings), at_stride(grid, stride)
    model = blank_for_log(settings, slower.log())[0]
    controller.start_with(model)
    deque(_observed(controller, slower), maxlen=0)
    model.set_stride(stride)
    controller.clear_history()
    return controller


def _responds(settings: Settings, grid: Grid) -> bool:
    """Whether the outputs' response shows at the recording's own rate."""
    try:
        return bool(blank_model(settings, grid.log())[1].all())
    except DataError:
        return False


def _limits(inputs: Array, given: dict[str, Any]) -> dict[str, Any]:
    """The range that was recorded is the only one known to be allowed."""
    if "input_min" in given or "input_max" in given:
        return {}
    low, high = inputs.min(axis=0), inputs.max(axis=0)
    margin = np.where(low < high, 0.0, 1e-6 * np.maximum(abs(low), 1.0))
    named = [
        given[name] for name in ("input_initial", "input_safe") if not is_unset(given.get(name))
    ]
    known = [np.broadcast_to(np.array(value, dtype=float), low.shape) for value in named]
    span = np.vstack([low - margin, high + margin, *known])
    return {"input_min": span.min(axis=0), "input_max": span.max(axis=0)}


def _wiring(outputs: Sequence[Series], inputs: Sequence[Series]) -> dict[str, Any]:
    """Topics and fields for the node, where the channels of one side share a topic."""
    parameters: dict[str, Any] = {}
    for side, channels in (("output", outputs), ("command", inputs)):
        topic = channels[0].topic
        measured = side == "command" and topic == outputs[0].topic
        if topic and not measured and all(channel.topic == topic for channel in channels):
            parameters.update({f"{side}_topic": topic.name, f"{side}_type": topic.type})
            listed = topic.type.endswith("MultiArray")
            fields = [c.field + "[0]" * (listed and c.field == "data") for c in channels]
            parameters[f"{side}_fields"] = fields
    return parameters
