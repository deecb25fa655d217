"""Repeats the node's own run, from the trace that it published."""

from array import array
from collections.abc import Iterator

import numpy as np

from ...arrays import Array
from ...core.angles import nearest, unwrapped
from ...core.controller import LONGEST_BRIDGED_GAP, Controller
from ...errors import DataError
from ...loop import trace
from ...settings.parameters import MAX_MAGNITUDE, Settings
from ..readers.bag import Bag
from ..readers.types import decoder
from ..request import Request, check_size
from .grid import Grid, in_window
from .playback import STRIDE_NOTE, Phase, Playback
from .units import unit_of_field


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
    rows[:, 2 : 2 + p] = unwrapped(rows[:, 2 : 2 + p], rows[0, 2 : 2 + p], settings.periods)
    check_size(shown.sum())
    whole = grid = _traced_grid(rows[shown], time[shown], period, settings)
    sampled = shown & np.isfinite(rows[:, 2 + 3 * p])  # an innovation ends a sample of the model
    if stride > 1 and sampled.any():
        notes.append(STRIDE_NOTE.format(stride))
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
            if controller.stopped and not np.array_equal(command, record.command):
                controller.resume()  # an earlier release went on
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
    output_names = settings.output_fields or [f"{settings.output_topic}[{i}]" for i in range(p)]
    input_names = settings.command_fields or [f"{settings.command_topic}[{i}]" for i in range(m)]
    units = {name: unit_of_field(settings.output_type, name) for name in output_names}
    for name in input_names:
        field = "positions" if settings.streams_plans else name
        units[name] = unit_of_field(settings.command_type, field)
    return Grid(
        *(period, time, skipped, outputs, rows[:, -m:]),
        references if np.isfinite(references).any() else None,
        list(output_names),
        list(input_names),
        units=units,
    )


def _extend(phases: list[Phase], time: float, status: str) -> None:
    if phases:
        phases[-1] = phases[-1]._replace(end=time)
    if not phases or phases[-1].status != status:
        phases.append(Phase(time, time, status))
