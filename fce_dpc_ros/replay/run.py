"""A replay from start to finish."""

import contextlib
import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..core.description import Described
from ..errors import DataError, DescriptionError, ParameterError
from ..settings.description_file import description_text
from ..settings.parameter_file import read_settings_file
from ..settings.parameters import (
    MAX_CHANNELS,
    MAX_DRIVES,
    POSITION,
    SCHEMA,
    STATE_TYPE,
    check_values,
)
from .fitting import playback
from .fitting.analysis import Analysis, analyse
from .fitting.drive_kind import decide
from .fitting.grid import Grid, align
from .fitting.repetition import find_trace, repeat
from .fitting.summary import summarise
from .info import printable
from .readers.bag import Bag, is_bag
from .readers.columns import read_columns
from .readers.decoding import read_series
from .readers.lerobot import Metadata
from .readers.parquet import NUMBERED, Dataset, is_parquet
from .readers.series import Series
from .readers.table import Table
from .readers.types import decoder
from .readers.ulog import is_ulog, read_ulog, ulog_topics
from .request import Request
from .results.export import PARAMETERS, check_destination, export
from .results.statements import estimate, events, next_step, outputs, path, plant, time_base
from .trajectory_arm import Arm, find_arm, recorded_description


def replay(request: Request) -> str:
    """Write the results, and return what to tell the user."""
    check_destination(request)
    notes: list[str] = []
    if request.urdf:
        _check_description(request.urdf)
    analysis = analyse_recording(request, notes)
    if analysis.controller.settings.is_arm or request.urdf:
        description = analysis.controller.description
        notes.append(_sentence_about(description))
    summary = summarise(analysis, notes)
    written = export(request, analysis, summary)
    remarks = [f"{'note' if note.endswith('.') else 'warning'}: {note}" for note in notes]
    findings = [
        summary["verdict"],
        *estimate(summary),
        *outputs(summary),
        *path(summary),
        *plant(summary),
        *events(summary),
        time_base(summary),
    ]
    files = f"In {request.out}: {', '.join(written)}"
    advice = next_step(summary, request.out / PARAMETERS)
    return printable([*findings, *remarks, files, *advice.split("\n")])


def _check_description(file: Path) -> None:
    """Refuse before the work, not after it."""
    try:
        description_text(str(file))
    except DescriptionError as error:
        raise DataError(f"--urdf: {error}") from error


def _sentence_about(description: Described) -> str:
    """A problem is a warning, and so has no full stop."""
    line = description.in_words()
    if description.problem:
        return line
    return f"{line}." if description.body else f"{line}; give one with --urdf."


def analyse_recording(request: Request, notes: list[str]) -> Analysis:
    if is_ulog(request.log):
        unselected = not (request.inputs and request.outputs)
        _check_selection(request, ", ".join(ulog_topics(request.log, []) if unselected else ()))
        return _observe(read_ulog(request.log, request.selectors, notes), request, notes)
    if is_parquet(request.log):
        return _observe_dataset(Dataset(request.log), request, notes)
    with contextlib.ExitStack() as stack:
        if not is_bag(request.log):
            table = Table(request.log, request.encoding, notes, request.keeps_all)
            _check_selection(request, ", ".join(table.columns))
            return _observe(read_columns(table, request, notes), request, notes)
        bag = stack.enter_context(Bag(request.log, notes))
        arm = None
        if not request.selectors:
            topic = bag.find(request.trace).name if request.trace else find_trace(bag)
            is_state = topic and bag.topics[topic].type == STATE_TYPE
            if topic and not (is_state or request.params or request.period):
                return analyse(repeat(bag, topic, request, notes))
            arm = find_arm(bag, topic if is_state else None, notes)
            request = arm.selected(request) if arm else _with_default_topics(bag, request)
        _check_selection(request, bag.listing)
        series = read_series(bag, request.selectors, request.stamps, notes, request.source_choice)
        return _observe(series, request, notes, arm, description=recorded_description(bag, arm))


def _observe_dataset(dataset: Dataset, request: Request, notes: list[str]) -> Analysis:
    """Only the law over drives takes more than `MAX_CHANNELS` joints. Any other gets that many."""
    if dataset.metadata.problem:
        notes.append(dataset.metadata.problem)
    if request.selectors:
        return _observe_joints(dataset, [], request, notes)
    earlier_notes = len(notes)
    joints = dataset.joints(notes, MAX_DRIVES)
    try:
        return _observe_joints(dataset, joints, request, notes)
    except ParameterError:
        if len(joints) <= MAX_CHANNELS:
            raise
    # If their number was not the cause, the same error comes again.
    del notes[earlier_notes:]
    return _observe_joints(dataset, dataset.joints(notes, MAX_CHANNELS), request, notes)


def _observe_joints(
    dataset: Dataset, joints: list[tuple[str, str, str]], request: Request, notes: list[str]
) -> Analysis:
    names, outputs, inputs = (
        zip(*joints, strict=True) if joints else ((), request.outputs, request.inputs)
    )
    request = dataclasses.replace(request, outputs=outputs, inputs=inputs)
    _check_selection(request, ", ".join(dataset.columns))
    return _observe(dataset.series(request, notes), request, notes, None, names, dataset=dataset)


def _observe(
    series: list[Series],
    request: Request,
    notes: list[str],
    arm: Arm | None = None,
    names: Sequence[str] = (),
    description: str = "",
    dataset: Dataset | None = None,
) -> Analysis:
    given = read_settings_file(request.params) if request.params else {}
    channels = {"n_inputs": len(request.inputs), "n_outputs": len(request.outputs)}
    check_values(SCHEMA, {**channels, **given})
    grid = align(series, request, notes)
    if names:
        grid.output_names = list(names)
        grid.input_names = [f"{name} command" for name in names]
    if dataset and dataset.is_lerobot:
        _describe_robot(grid, dataset.metadata)
    if arm:
        grid = arm.named(grid)
        given = {**arm.parameters(grid), **given}
        notes.append(
            "This is taken for a drive that takes positions, as a trajectory controller's."
        )
    else:
        is_named = bool(names) and not names[0].startswith(NUMBERED)
        found = decide(grid, series, request.takes, given, notes, is_named)
        if is_named:
            found["joint_names"] = names
        given = {**found, **given}
    if request.urdf:
        given["robot_description"] = str(request.urdf)
    elif POSITION in np.ravel(given.get("takes", "")):
        given["robot_description"] = given.get("robot_description") or description
    return analyse(playback.observe(grid, series, given, notes))


def _describe_robot(grid: Grid, metadata: Metadata) -> None:
    grid.plug_in_type = metadata.plug_in_type
    largest = float(abs(grid.inputs).max())
    for name in grid.output_names + grid.input_names:
        grid.units[name] = metadata.unit(name, largest)


def _check_selection(request: Request, available: str) -> None:
    if not (request.inputs and request.outputs):
        raise DataError(
            f"give at least one --input and one --output; the recording has: {available}"
        )
    if request.references and len(request.references) != len(request.outputs):
        raise DataError(f"give one --reference per --output ({len(request.outputs)}), or none")


def _with_default_topics(bag: Bag, request: Request) -> Request:
    """Select the node's default topics, for a bag that has them but not its trace."""

    def selectors(side: str) -> list[str]:
        names = [
            name for name in bag.topics if name.endswith("/" + SCHEMA[f"{side}_topic"].default)
        ]
        first = next(bag.messages(names), None) if len(names) == 1 else None
        if first is None or not first[0].type.endswith("MultiArray"):
            return []
        count = len(decoder(first[0])(first[2]).data)
        return [f"{names[0]}:data[{index}]" for index in range(count)]

    outputs = selectors("output")
    references = selectors("reference")[: len(outputs)]
    return dataclasses.replace(
        request, outputs=outputs, inputs=selectors("command"), references=references
    )
