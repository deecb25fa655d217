"""Pictures of simulated runs. Matplotlib is needed only here."""

from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import require
from .loop import Run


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


def save_run(run: Run, alpha: Array, title: str, path: Path) -> None:
    figure, (top, middle, bottom) = new_figure(
        3, 1, (9, 5), sharex=True, gridspec_kw={"height_ratios": [2, 1, 1]}
    )
    draw_tracking(top, run)
    top.margins(y=0.25)
    top.set(title=title, ylabel="output")
    middle.plot(run.inputs, linewidth=0.8)
    middle.set(ylabel="input")
    bottom.plot(alpha, linewidth=0.8)
    bottom.ticklabel_format(axis="y", useOffset=False)
    bottom.set(ylabel="α", xlabel="sample", xlim=(0, len(run.outputs)))
    figure.savefig(path, dpi=110)
