"""The figures that depend on what kind of machine was recorded."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...settings.parameters import POSITION
from .analysis import Analysis, DriveAnalysis
from .changes import find_changes
from .character import character
from .comparison import Comparison
from .driver import driver_limit, passed_on
from .drives import following, sensor_noise
from .loads import apart_from, find_loads

Figures = dict[str, Any]
# A linear model cannot see below these: times the sensor's noise, and a share of today's error.
NOISE_FLOOR, ERROR_FLOOR = 3.0, 0.1
CLEAR_GAIN, CLEAR_LOSS = 0.75, 1.1  # of a drive's RMS error, corrected and today
# A gain is a trade-off beyond these ratios to today's shaking, and to its distance from the path.
SHAKES = 1.5
STRAYS = 1.1


class Findings:
    IS_DRIVE = False

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._grid, self._model = analysis, analysis.grid, analysis.controller.model
        self._response = analysis.responses[-1] if analysis.responses else None
        self._inputs, self._outputs = (
            range(each.shape[1]) for each in (self._grid.inputs, self._grid.outputs)
        )

    def delays(self) -> list[list[Any]]:
        """In samples, from each input to each output."""
        response = self._response
        return [[response and response.delay(i, j) for j in self._inputs] for i in self._outputs]

    def events(self, notes: list[str]) -> Figures:
        grid, model = self._grid, self._model
        if model is None:
            return self._no_events()
        limits = driver_limit(grid, model.structure.order)
        driven = replace(grid, inputs=passed_on(grid.inputs, limits))
        onsets = find_loads(self._analysis, model.structure.order)
        changes = find_changes(driven, model.structure.order, grid.time[onsets].tolist())
        for name, limit in zip(grid.input_names, limits / grid.period, strict=True):
            if limit < np.inf:
                notes.append(
                    f"The driver seems to limit the change of {name} to {limit:.2g} a second."
                )
        loads = apart_from(changes, grid.time, onsets)
        return {"changes": changes, "loads": loads, "driver_limit": limits / grid.period}

    def _no_events(self) -> Figures:
        return {"changes": [], "loads": [], "driver_limit": np.full(len(self._inputs), np.inf)}

    def character(self) -> list[Figures]:
        grid, model, response = self._grid, self._model, self._response
        if not (model and response):
            return []
        return character(model, response, grid.period, grid.inputs.std(axis=0), grid)

    def add_gains(self, figures: Figures, comparison: Comparison | None) -> None:
        """What switching would bring, beyond what the comparison says."""


class DriveFindings(Findings):
    """Smooth moves show a drive's whole lag, which `following` gives, but not the shape of it."""

    IS_DRIVE = True
    _analysis: DriveAnalysis

    def delays(self) -> list[list[Any]]:
        return [[None for _ in self._inputs] for _ in self._outputs]

    def events(self, notes: list[str]) -> Figures:
        """Its model takes every surprise for a load, and its commands are smooth by design."""
        return self._no_events()

    def character(self) -> list[Figures]:
        return [each | {"delay": None, "time_constant": None} for each in super().character()]

    def add_gains(self, figures: Figures, comparison: Comparison | None) -> None:
        analysis = self._analysis
        grid, settings = analysis.recording, analysis.controller.settings
        if grid.references is None or analysis.live is not None:
            return
        figures["following"] = rows = following(grid, analysis.is_planned)
        noises, estimate = sensor_noise(grid.outputs), figures["comparison"]
        for k, row in enumerate(rows):
            floor, left = max(NOISE_FLOOR * noises[k], ERROR_FLOOR * row["rmse"]), np.nan
            # The simulated stretch stands for the whole.
            if estimate and figures["predicted"][k] and settings.correction_bound[k]:
                share = estimate["estimated_rmse"][k, 1] / (estimate["recorded_rmse"][k] + 1e-300)
                left = row["rmse"] * share
            row["needed_correction"] *= abs(settings.feedforward[k])
            row.update(max_correction=settings.correction_bound[k], below_floor=bool(left < floor))
            row.update(estimated_rmse=floor if left < floor else left)
            row.update(shaking=None, overshoot=None)
            row["unit"] = grid.units.get(grid.output_names[k], "")
            # A speed's gain is its slip. A position's is 1, and its sag would only blur that.
            has_gain = figures["plant"] and row["moved"] and settings.kinds[k] != POSITION
            row["gain"] = figures["plant"][k]["gain"] if has_gain else None
        if comparison:
            _add_smoothness(rows, comparison)
            if settings.is_arm:
                gauge = analysis.controller.gauge
                within = np.maximum(gauge.settled, 7 * noises)  # or two encoder steps
                figures["path"] = comparison.path_figures(within) | {
                    "gauged_distance": comparison.gauged_distances(gauge),
                    "unit": gauge.unit,
                }
            estimate |= _totals(rows, figures["path"] if analysis.is_planned else None)


def findings_of(analysis: Analysis) -> Findings:
    return (DriveFindings if isinstance(analysis, DriveAnalysis) else Findings)(analysis)


def _add_smoothness(rows: list[Figures], comparison: Comparison) -> None:
    """Each figure is a pair: today's, and that with the correction."""
    runs = comparison.recorded, comparison.ours
    shaking = np.transpose([comparison.shaking(run) for run in runs])
    overshoot = np.transpose([comparison.overshoot(run) for run in runs])
    for k, row in enumerate(rows):
        if np.isfinite(row["estimated_rmse"]):
            row.update(shaking=shaking[k], overshoot=overshoot[k])


def _typical(pairs: list[Any]) -> float:
    """The geometric mean of each second figure over its first."""
    ratios = [ours / today for today, ours in pairs if today > 0 and ours > 0]
    return float(np.exp(np.mean(np.log(ratios)))) if ratios else 1.0


def _totals(rows: list[Figures], path: Figures | None) -> Figures:
    """The outlook, from the very figures that are shown beside it.

    A joint that the model does not predict counts as gaining nothing. `path` is None for a stream,
    whose largest distance is that of one surprise.
    """
    judged = [row for row in rows if row["moved"] and row["max_correction"]]
    errors = [
        (row["rmse"], np.nan_to_num(row["estimated_rmse"], nan=row["rmse"])) for row in judged
    ]
    error = _typical(errors)
    shaking = _typical([row["shaking"] for row in judged if row["shaking"] is not None])
    distance = _typical([path["gauged_distance"]] if path else [])

    costs = {}
    if shaking > SHAKES:
        costs["shaking"] = shaking
    if distance > STRAYS:
        costs["distance"] = distance
    if error > CLEAR_LOSS:
        outlook = "worse"
    elif error < CLEAR_GAIN and not costs:
        outlook = "better"
    else:
        outlook = "unclear"
    return {"outlook": outlook, "rmse_ratio": error, "shaking_ratio": shaking, "costs": costs}
