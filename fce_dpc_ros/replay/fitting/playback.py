"""Feeds a recording to a controller, sample by sample: as an observer, or as the node once did."""

import dataclasses
from array import array
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...core.angles import nearest, unwrapped
from ...core.controller import LONGEST_BRIDGED_GAP, Controller
from ...core.startup.first_model import blank_model
from ...core.startup.time_scale import blank_for_log, stride_for
from ...errors import DataError, ParameterError
from ...loop import trace
from ...settings.parameter_file import with_lists
from ...settings.parameters import MAX_MAGNITUDE, SCHEMA, Settings, is_unset
from ...settings.validation import resolve
from ..readers.bag import Bag
from ..readers.series import Series
from ..readers.types import decoder
from ..request import Request, check_size
from .grid import Grid, at_stride, in_window

LEAST_FIRST_HALF = 60
RATE_LIMITS = SCHEMA["rate_hz"].low, SCHEMA["rate_hz"].high
_STRIDE_NOTE = "The plant is slow for this rate, so each sample of the model is the mean of {}."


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
    parameters = {
        **_limits(grid.inputs, given),
        **_wiring(series[:p], series[p : p + m]),
        **given,
        **{"n_outputs": p, "n_inputs": m, "rate_hz": nearest_rate(grid.period)},
    }
    controller = Controller(resolve(parameters))
    settings = controller.settings
    grid = dataclasses.replace(
        grid, outputs=unwrapped(grid.outputs, grid.outputs[0], settings.output_wrap)
    )
    if grid.references is not None:
        grid.references = nearest(grid.references, grid.outputs, settings.output_wrap)
    whole, strided_model = grid, None
    stride = stride_for(settings, grid.log()) if settings.chooses_stride else 1
    if stride > 1:
        notes.append(_STRIDE_NOTE.format(stride))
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


def find_trace(bag: Bag) -> str | None:
    def is_ours(name: str) -> bool:
        first = next(bag.messages({name}), None)
        return first is not None and b'{"trace": ' in first[2][:32]

    names = [name for name in list(bag.topics) if name.endswith("/trace") and is_ours(name)]
    if len(names) > 1:
        raise DataError(
            f"several controllers were recorded: {', '.join(names)}; pick one with --trace"
        )
    return names[0] if names else None


def _records(bag: Bag, topic: str, notes: list[str]) -> Iterator[tuple[Controller, trace.Record]]:
    """Each record that follows a snapshot, with the controller that it was given to."""
    controller, expected, lost = None, None, 0
    for kind, _, data in bag.messages({topic}):
        entry = trace.decode(decoder(kind)(data).data)
        if isinstance(entry, Controller):
            controller, expected = entry, None
        elif controller is None:
            lost += 1
        else:
            if expected is not None and entry.number != expected:
                lost += abs(entry.number - expected)
                entry = entry._replace(
                    sample=entry.sample._replace(skipped=LONGEST_BRIDGED_GAP + 1)
                )
            expected = entry.number + 1
            yield controller, entry
    if lost:
        notes.append(
            f"{lost} samples of the trace are missing or precede its snapshot; expect differences"
        )


def repeat(bag: Bag, topic: str, request: Request, notes: list[str]) -> Playback:
    """Repeat the node's run from its trace. The bag is read twice, to keep memory flat."""
    numbers, settings, stride = array("d"), None, 1
    for controller, record in _records(bag, topic, notes):
        sample, settings, stride = record.sample, controller.settings, record.stride
        if sample.applied is not None and numbers and np.isfinite(sample.applied).all():
            numbers[-len(sample.applied) :] = array("d", sample.applied)
        reference = sample.output * np.nan if sample.preview is None else sample.preview[0]
        numbers.extend((sample.time, sample.skipped, *sample.output, *reference, *record.alpha))
        numbers.extend((*record.innovation, *record.command, *record.command))
    if settings is None:
        raise DataError(f"{topic} has no samples after a snapshot; give --input and --output")
    p, m = settings.n_outputs, settings.n_inputs
    rows = np.reshape(numbers, (-1, 2 + 4 * p + 2 * m))
    intervals = np.diff(rows[:, 0])
    period = float(np.median(intervals)) if len(intervals) and not settings.lockstep else 0.0
    if settings.lockstep or abs(period / settings.period - 1) < 0.1 or period <= 0:
        period = settings.period
    # Counting samples keeps time moving forward when the node's clock stepped back.
    steps = np.where((intervals > 0) & (not settings.lockstep), intervals, period)
    time = np.append(0.0, np.cumsum(steps))
    in_view = in_window(time, request)
    shown = in_view & (abs(rows[:, 2 : 2 + p]) < MAX_MAGNITUDE).all(axis=1)
    rows[:, 2 : 2 + p] = unwrapped(rows[:, 2 : 2 + p], rows[0, 2 : 2 + p], settings.output_wrap)
    check_size(shown.sum())
    whole = grid = _traced_grid(rows[shown], time[shown], period, settings)
    sampled = shown & np.isfinite(rows[:, 2 + 3 * p])  # an innovation ends a sample of the model
    if stride > 1 and sampled.any():
        notes.append(_STRIDE_NOTE.format(stride))
        shown, kernel = sampled, np.ones(stride) / stride
        for column in rows.T[2 : 2 + p]:
            column[:] = np.convolve(column, kernel)[: len(rows)]
        for column in rows.T[-m:]:
            column[:] = np.convolve(np.pad(column, (0, stride - 1), "edge"), kernel, "valid")
        grid = _traced_grid(rows[shown], time[shown], period * stride, settings)
    live = rows[shown, 2 + 2 * p : -m]
    phases: list[Phase] = []

    def run() -> Iterator[tuple[Controller, Array]]:
        records = _records(bag, topic, [])
        for row, (controller, record) in zip(
            range(np.flatnonzero(in_view)[-1] + 1), records, strict=False
        ):
            command = record.sample.run(controller)
            # The recorded command is the one that acted, so rounding cannot build up.
            controller.skip(0, record.command)
            if in_view[row]:
                _extend(phases, float(time[row]), controller.status.value)
            if shown[row]:
                yield controller, command

    notes.append(f"This is the controller's own run, repeated from {topic}.")
    return Playback(grid, run(), live, stride, phases=phases, logged=whole)


def _traced_grid(rows: Array, time: Array, period: float, settings: Settings) -> Grid:
    p, m = settings.n_outputs, settings.n_inputs
    skipped, outputs = rows[:, 1].astype(int), rows[:, 2 : 2 + p]
    skipped[0] = 0
    references = nearest(rows[:, 2 + p : 2 + 2 * p], outputs, settings.output_wrap)
    return Grid(
        *(period, time, skipped, outputs, rows[:, -m:]),
        references if np.isfinite(references).any() else None,
        list(settings.output_fields or (f"{settings.output_topic}[{i}]" for i in range(p))),
        list(settings.command_fields or (f"{settings.command_topic}[{i}]" for i in range(m))),
    )


def _extend(phases: list[Phase], time: float, status: str) -> None:
    if phases:
        phases[-1] = phases[-1]._replace(end=time)
    if not phases or phases[-1].status != status:
        phases.append(Phase(time, time, status))


def exported_parameters(controller: Controller) -> dict[str, Any]:
    """What differs from the preset's defaults, less what belongs to the recorded session."""
    settings = dataclasses.asdict(controller.settings)
    base = {name: settings[name] for name in ("preset", "n_inputs", "n_outputs")}
    defaults = dataclasses.asdict(resolve(base))
    changed = {k: v for k, v in settings.items() if v != defaults[k] or k == "rate_hz"}
    changed["input_safe"] = controller.settings.safe
    for name in ("lockstep", "checkpoint_file"):
        changed.pop(name, None)
    return {**base, **with_lists(changed)}
