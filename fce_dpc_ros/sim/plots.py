"""Pictures of simulated runs. Matplotlib is needed only here."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..core.controller import Controller
from ..core.figures.gauge import MILLIMETRES, Gauge
from ..errors import DependencyError, require
from ..settings.parameter_file import is_builtin
from ..settings.parameters import check_values
from ..settings.validation import resolve
from .loop import Run
from .options import PLANT_SCHEMA, experiment_for, node_parameters
from .verdict import in_plain_words, without_us


def new_figure(
    rows: int, columns: int, size: tuple[float, float], **options: Any
) -> tuple[Any, Any]:
    figure = require("matplotlib.figure", "Plotting").Figure(size, constrained_layout=True)
    axes = figure.subplots(rows, columns, **options)
    for each in np.ravel(axes):
        each.grid(alpha=0.25)
    return figure, axes


def draw_tracking(axes: Any, run: Run, window: slice = slice(None)) -> None:
    time = np.arange(len(run.outputs))[window]
    lines = axes.plot(time, run.outputs[window], linewidth=1.1)
    dashes = axes.plot(time, run.references[window], "k--", linewidth=0.8, drawstyle="steps-post")
    axes.legend([lines[0], dashes[0]], ["output", "reference"], loc="upper right", ncol=2)


def report_run(
    result_file: Path, plant: str, picture: Path, arguments: Mapping[str, str] | None = None
) -> str:
    """Plot what the plant node saved, and return what to tell the user."""
    with np.load(result_file) as saved:
        run, alpha = Run(*(saved[name] for name in Run._fields)), saved["alpha"]
    verdict, baseline, is_arm = [], None, False
    if arguments is not None:
        controller, options = node_parameters(arguments)
        experiment = experiment_for(check_values(PLANT_SCHEMA, options))
        given = {k: v for k, v in controller.items() if not is_builtin(k)}
        settings = resolve({"robot_description": experiment.plant.DESCRIPTION, **given})
        other = without_us(run, experiment, settings)
        verdict, is_arm = [in_plain_words(run, other, settings)], settings.streams_plans
        baseline = other if settings.has_baseline else None
    try:
        picture.parent.mkdir(parents=True, exist_ok=True)
        if is_arm and baseline:
            save_paths(run, baseline, picture, Controller(settings).gauge)
        else:
            save_run(run, alpha, f"{plant}: {run.summary()}", picture, baseline)
        plotted = f"Plot: {picture}"
    except (DependencyError, OSError) as error:
        plotted = f"No plot. {error}"
    return "\n".join([run.summary(), plotted, *verdict])


def save_paths(run: Run, baseline: Run, path: Path, gauge: Gauge | None = None) -> None:
    """Where the arm went in the second half, and how far it strayed throughout.

    With a description that is the tool, seen along the y axis. Otherwise it is two joints.
    """
    gauge = gauge or Gauge(None, np.ones(run.outputs.shape[1]))
    if gauge.unit == MILLIMETRES:
        title, names, coordinates = "The tool's path", ("reach", "height"), [0, 2]
    else:
        title, names, coordinates = "The path", ("first joint", "second joint"), [0, 1]

    def projected(poses: Array) -> Array:
        return gauge.points(poses[len(poses) // 2 :])[0][:, coordinates].T

    figure, (plane, strayed) = new_figure(1, 2, (10, 4), gridspec_kw={"width_ratios": [2, 3]})
    for each, label, colour in ((baseline, "the arm alone", "0.6"), (run, "corrected", "C3")):
        plane.plot(*projected(each.outputs), color=colour, linewidth=2, label=label)
        strayed.plot(gauge.distances(run.references, each.outputs), color=colour, label=label)
    plane.plot(*projected(run.references), "k--", linewidth=0.8, label="planned")
    across, up = (f"{name} ({gauge.unit})" for name in names)
    plane.set(title=title, xlabel=across, ylabel=up)
    strayed.set(title="Distance from the path, from a cold start", xlabel="sample")
    strayed.set(ylabel=gauge.unit)
    strayed.set(xlim=(0, len(run.outputs)), ylim=(0, 1.2 * strayed.get_ylim()[1]))
    strayed.legend(*plane.get_legend_handles_labels(), loc="upper right", ncol=3)
    figure.savefig(path, dpi=110)


def save_run(run: Run, alpha: Array, title: str, path: Path, baseline: Run | None = None) -> None:
    """The last panel shows α or, if there is a `baseline`, the error with and without us."""
    figure, (top, middle, bottom) = new_figure(
        3,
        1,
        (9, 5),
        sharex=True,
        gridspec_kw={"height_ratios": [1, 1, 1.5] if baseline else [2, 1, 1]},
    )
    draw_tracking(top, run)
    top.margins(y=0.25)
    top.set(title=title, ylabel="output")
    middle.plot(run.inputs, linewidth=0.8)
    middle.set(ylabel="input")
    if baseline:
        alone = bottom.plot(baseline.outputs - baseline.references, color="0.6", linewidth=1.1)
        ours = bottom.plot(run.outputs - run.references, color="C3", linewidth=1.1)
        bottom.legend(
            [alone[0], ours[0]], ["baseline alone", "corrected"], loc="upper right", ncol=2
        )
        bottom.margins(y=0.25)
    else:
        bottom.plot(alpha, linewidth=0.8)
        bottom.ticklabel_format(axis="y", useOffset=False)
    bottom.set(ylabel="error" if baseline else "α", xlabel="sample", xlim=(0, len(run.outputs)))
    figure.savefig(path, dpi=110)
