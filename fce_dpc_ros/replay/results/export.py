"""The files that a replay leaves."""

import csv
import dataclasses
import json
import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ...core.controller import Controller
from ...errors import DataError
from ...settings.parameter_file import format_parameter_file, with_lists
from ...settings.parameters import POSITION, SCHEMA, check_values
from ..fitting.analysis import Analysis
from ..request import Request
from .advice import CHECKPOINT
from .report import render

REPORT = "report.html"
SUMMARY = "summary.json"
SERIES = "series.csv"
PARAMETERS = "params.yaml"
FILES = (REPORT, SUMMARY, SERIES, CHECKPOINT, PARAMETERS)
_ROWS_AT_ONCE = 10_000
_ADVICE = """\
# With this file the node only watches. Before ~/take_over or shadow:=false, check the topics and
# the limits, which are the recorded range unless you gave your own. And set input_safe, the command
# on a fault: unset, it is the allowed value nearest to 0, which may not switch your machine off.
"""
_ARM_ADVICE = """\
# With this file the node only watches. Before ~/take_over or shadow:=false, check the topics, and
# set input_min and input_max to the joints' limits, which a correction could otherwise pass.
"""
_UNTRUSTED = """\
# The recording is NOT trusted ({cause}); report.html says why. So this file has no model.
# Set rate_hz to your sensor's rate.
"""
_CAUSES_IN_TIME = (
    "time unit",
    "unclear time",
    "mixed sources",
    "slow sensor",
    "period too short",
    "rate out of range",
)


def check_destination(request: Request) -> None:
    """Refuse before the work, not after it."""
    if request.out.exists() and not request.out.is_dir():
        raise DataError(f"--out: {request.out} is a file; name a folder")
    existing = [request.out / name for name in FILES if (request.out / name).exists()]
    if any(path.samefile(request.log) for path in existing):
        raise DataError(
            f"--out: the results would replace {request.log} itself; name another folder"
        )
    if existing and not request.overwrite:
        raise DataError(f"{existing[0]} exists; name another folder with --out, or add --overwrite")


def exported_parameters(controller: Controller) -> dict[str, Any]:
    """What differs from the preset's defaults, less what belongs to the recorded session."""
    settings = dataclasses.asdict(controller.settings)
    base = {name: settings[name] for name in ("preset", "n_inputs", "n_outputs")}
    defaults = check_values(SCHEMA, base)
    changed = {k: v for k, v in settings.items() if v != defaults[k] or k == "rate_hz"}
    for name in ("lockstep", "checkpoint_file", "adopt_checkpoint", "robot_description"):
        changed.pop(name, None)
    if controller.settings.corrects_a_drive and POSITION in controller.settings.kinds:
        changed["radians_per_unit"] = _radians_per_unit(controller)
    return {**base, **with_lists(changed), "shadow": True}


def _radians_per_unit(controller: Controller) -> tuple[float, ...] | None:
    """Those that the drives' model was learnt with, so that a default can be seen and checked."""
    from ...core.laws.over_drive.model import DriveModel  # It is compiled only if it is chosen.

    if not isinstance(controller.model, DriveModel):
        return controller.settings.radians_per_unit
    return tuple(controller.model.structure.drives.radians_per_unit.tolist())


def export(request: Request, analysis: Analysis, summary: dict[str, Any]) -> list[str]:
    """Write everything aside first, so that a failure leaves earlier results whole."""
    request.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=request.out, prefix=".partial") as scratch:
        folder, controller = Path(scratch), analysis.controller
        parameters = exported_parameters(controller)
        # With no checkpoint the node warms up and checks the plant's response itself.
        if summary["trustworthy"]:
            controller = analysis.exportable()
            controller.frozen = False
            controller.save(folder / CHECKPOINT)
            parameters["checkpoint_file"] = str((request.out / CHECKPOINT).resolve())
        elif summary["cause"] in _CAUSES_IN_TIME:
            del parameters["rate_hz"]
        texts = {
            PARAMETERS: _advice(summary, controller) + format_parameter_file(parameters),
            SUMMARY: json.dumps(summary, indent=1, allow_nan=False) + "\n",
            REPORT: render(request.log.resolve().name, analysis, summary, request.out / PARAMETERS),
        }
        for name, text in texts.items():
            (folder / name).write_text(text, encoding="utf-8", errors="replace")
        _write_series(folder / SERIES, analysis)
        written = [name for name in FILES if (folder / name).exists()]
        for name in FILES:
            if name in written:
                os.replace(folder / name, request.out / name)
            else:
                (request.out / name).unlink(missing_ok=True)
    return written


def _advice(summary: dict[str, Any], controller: Controller) -> str:
    advice = _ARM_ADVICE if controller.settings.passes_positions else _ADVICE
    return advice if summary["trustworthy"] else _UNTRUSTED.format(**summary) + advice


def _write_series(path: Path, analysis: Analysis) -> None:
    grid, ahead = analysis.grid, analysis.ahead
    per_output = {
        "output": grid.outputs,
        "reference": grid.references,
        "predicted": analysis.one_step.mean,
        "deviation": analysis.one_step.deviation,
        f"predicted {ahead.steps} ahead": ahead.mean,
        f"deviation {ahead.steps} ahead": ahead.deviation,
        "alpha": analysis.alpha,
    }
    per_input = {"input": grid.inputs, "fce command": analysis.commands}
    # Each title starts with a word of ours, so that no spreadsheet takes a name for a formula.
    titles, blocks = ["time (s)", "samples missed"], [grid.time[:, None], grid.skipped[:, None]]
    for names, group in ((grid.output_names, per_output), (grid.input_names, per_input)):
        for role, values in group.items():
            if values is not None:
                titles += [f"{role}: {name}" for name in names]
                blocks.append(values)
    with path.open("w", newline="", encoding="utf-8-sig", errors="replace") as file:
        csv.writer(file, quoting=csv.QUOTE_ALL).writerow(titles)
        # One format for a block of rows is several times quicker than the csv module.
        line = ",".join(["%.14g"] * len(titles)) + "\r\n"
        for start in range(0, len(grid.time), _ROWS_AT_ONCE):
            rows = np.hstack([block[start : start + _ROWS_AT_ONCE] for block in blocks])
            file.write((line * len(rows) % tuple(rows.ravel().tolist())).replace("nan", ""))
