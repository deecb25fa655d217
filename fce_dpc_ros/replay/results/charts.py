"""The report's sections, as plain data that charts.js draws."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import welch
from scipy.special import ndtri

from ...arrays import Array, Indices
from ..fitting.analysis import Analysis, DriveAnalysis, Estimate, Prediction
from ..fitting.responses import CYCLES_PER_SAMPLE, STEP_SAMPLES
from ..fitting.summary import Z95, autocorrelation, share_within, standard_residuals

Chart = dict[str, Any]
POINTS = 24_000  # per line with one input and one output; this bounds the report's size
STEP_SHOWN_S = 0.6
MOST_RESPONSE_PAIRS = 9
GREY, BLACK = "#777777", "#222222"


class Section(NamedTuple):
    title: str
    text: str
    charts: list[Chart]


def _numbers(values: Array, digits: int = 5) -> list[float | None]:
    """Rounded relative to their spread, so that an offset costs no resolution."""
    finite = values[np.isfinite(values)]
    spread = float(np.ptp(np.percentile(finite, [5, 95]))) if len(finite) else 0.0
    excess = int(np.clip(np.log10(abs(np.median(finite)) / spread + 1), 0, 9)) if spread else 0
    form = f".{digits + excess}g"
    return [float(format(v, form)) if math.isfinite(v) else None for v in values.tolist()]


def _line(label: str, x: Any, y: Array, band: Array | None = None, **style: Any) -> Chart:
    line = {"label": label, "x": _numbers(x, 7), "y": _numbers(y), **style}
    return line if band is None else {**line, "low": _numbers(band[0]), "high": _numbers(band[1])}


def _extremes(values: Array, points: int) -> Indices:
    """At most about `points` indices, keeping each bucket's lowest and highest value."""
    size = -(-2 * len(values) // points)
    if size <= 2:
        return np.arange(len(values))
    buckets = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    starts = size * np.arange(len(buckets))
    return np.union1d(starts + buckets.argmin(axis=1), starts + buckets.argmax(axis=1))


class Charts:
    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._grid = analysis, analysis.grid
        self._outputs = list(enumerate(self._grid.output_names))
        self._inputs = list(enumerate(self._grid.input_names))
        self._points = POINTS // (len(self._outputs) + len(self._inputs))

    def _over_time(
        self, label: str, y: Array, deviation: Array | None = None, **style: Any
    ) -> Chart:
        rows = np.flatnonzero(np.isfinite(y))
        rows = rows[_extremes(y[rows], self._points)]
        band = None if deviation is None else y[rows] + np.outer([-Z95, Z95], deviation[rows])
        return _line(label, self._grid.time[rows], y[rows], band, **style)

    def _timeline(self, title: str, lines: list[Chart], **options: Any) -> Chart:
        chart = {"title": title, "x": "time (s)", "y": self._grid.units.get(title, "")}
        return {**chart, "timeline": True, "lines": lines, **options}

    def sections(self) -> Iterator[Section]:
        analysis = self._analysis
        if isinstance(analysis, DriveAnalysis):
            yield from self._of_drive(analysis.estimate)
        else:
            yield from self._of_plant(analysis.estimate)
        yield self._excitation()
        if np.isfinite(analysis.commands).any():
            yield self._commands()

    def _of_plant(self, estimate: Estimate | None) -> Iterator[Section]:
        analysis = self._analysis
        yield self._signals()
        if estimate:
            yield self._estimate(estimate)
        if self._has_corrections:
            yield self._corrections()
        if analysis.controller.model:
            yield self._adaptation()
            yield from map(self._predictions, (analysis.one_step, analysis.ahead))
            yield self._responses()
            yield self._residuals()

    def _of_drive(self, estimate: Estimate | None) -> Iterator[Section]:
        analysis = self._analysis
        if analysis.responses:
            yield self._steps()
        yield self._errors(estimate) if estimate else self._signals()
        if self._has_corrections:
            yield self._corrections()
        if estimate:
            yield self._signals()
        if analysis.controller.model:
            yield from map(self._predictions, (analysis.one_step, analysis.ahead))
            yield self._residuals()

    @property
    def _has_corrections(self) -> bool:
        estimated = self._analysis.estimate and self._analysis.estimate.corrections is not None
        return bool(estimated or np.isfinite(self._analysis.corrections).any())

    def _signals(self) -> Section:
        grid, charts = self._grid, []
        for i, name in self._outputs:
            lines = [self._over_time("output", grid.outputs[:, i])]
            if grid.references is not None:
                lines.append(
                    self._over_time("reference", grid.references[:, i], colour=GREY, dashed=True)
                )
            charts.append(self._timeline(name, lines))
        for j, name in self._inputs:
            charts.append(self._timeline(name, [self._over_time("input", grid.inputs[:, j])]))
        return Section("Signals", "", charts)

    def _estimate(self, estimate: Estimate) -> Section:
        grid, charts = self._grid, []
        rows = slice(*np.searchsorted(grid.time, estimate.time[[0, -1]]))
        sides = (
            (self._outputs, grid.outputs, estimate.outputs),
            (self._inputs, grid.inputs, estimate.inputs),
        )
        for channels, recorded, ours in sides:
            for k, name in channels:
                shown = rows.start + _extremes(recorded[rows, k], self._points)
                lines = [
                    _line("recorded", grid.time[shown], recorded[shown, k], colour=BLACK),
                    _line("estimated", estimate.time, ours[1, :, k], ours[::2, :, k]),
                ]
                if recorded is grid.outputs and grid.references is not None:
                    wanted = grid.references[shown, k]
                    lines.append(
                        _line("reference", grid.time[shown], wanted, colour=GREY, dashed=True)
                    )
                charts.append(self._timeline(name, lines))
        text = (
            "An estimate: this controller, simulated on the learnt model with the disturbances and "
            "noise of the recording. The band spans draws of the model. It leaves out what no "
            "linear model shows, such as friction."
        )
        return Section("If this controller had been in command", text, charts)

    def _errors(self, estimate: Estimate) -> Section:
        """A drive's output lies on its reference, so only their difference shows anything."""
        grid, charts = self._analysis.recording, []
        assert grid.references is not None
        for k, name in self._outputs:
            known = np.isfinite(grid.references[:, k])
            time, wanted = grid.time[known], grid.references[known, k]
            assert estimate.aims is not None
            left = estimate.outputs[1, :, k] - estimate.aims[:, k]
            lines = [
                self._thinned("today", time, grid.outputs[known, k] - wanted, colour=BLACK),
                self._thinned("corrected, estimated", estimate.time, left),
            ]
            charts.append(self._timeline(name, lines))
        text = "The output less its reference. The estimate is shown for a typical stretch."
        return Section("The error, today and corrected", text, charts)

    def _corrections(self) -> Section:
        analysis, estimate, charts = self._analysis, self._analysis.estimate, []
        for j, name in self._inputs:
            if np.isfinite(analysis.corrections).any():
                lines = [self._over_time("correction", analysis.corrections[:, j])]
            else:
                assert estimate and estimate.corrections is not None
                lines = [self._thinned("estimated", estimate.time, estimate.corrections[1, :, j])]
            ends, bound = self._grid.time[[0, -1]], analysis.controller.settings.correction_bound[j]
            for label, level in (("+max_correction", bound), ("−max_correction", -bound)):
                lines.append(_line(label, ends, np.full(2, level), colour=GREY, dashed=True))
            charts.append(self._timeline(name, lines))
        text = (
            "What is added to the baseline. Where it sits at its bound, the bound sets the error."
        )
        return Section("The correction and its bound", text, charts)

    def _thinned(self, label: str, time: Array, values: Array, **style: Any) -> Chart:
        rows = _extremes(values, self._points)
        return _line(label, time[rows], values[rows], **style)

    def _adaptation(self) -> Section:
        forgetting = np.maximum(1 - self._analysis.alpha, 1e-9)
        lines = [self._over_time(name, forgetting[:, i]) for i, name in self._outputs]
        text = (
            "1 − α is how fast old data is forgotten. Changes are marked by a separate test: "
            "there, one model no longer fits the data on both sides, whatever the load."
        )
        return Section("When the plant changed", text, [self._timeline("1 − α", lines, logY=True)])

    def _predictions(self, prediction: Prediction) -> Section:
        charts, steps = [], prediction.steps
        for i, name in self._outputs:
            measured = self._grid.outputs[:, i]
            last = np.append(np.full(steps, np.nan), measured)[: len(measured)]
            lines = [
                self._over_time("repeating the last value", last, colour="#d9a066", dashed=True),
                self._over_time("measured", measured, colour=BLACK),
                self._over_time(
                    "predicted, 95% band", prediction.mean[:, i], prediction.deviation[:, i]
                ),
            ]
            charts.append(self._timeline(name, lines, fit=1))
        text = f"Predicted {steps} sample{'s' * (steps > 1)} earlier, knowing the inputs."
        return Section(f"{steps}-step prediction", text, charts)

    def _steps(self) -> Section:
        step, period = self._analysis.responses[-1].step, self._grid.period
        shown = min(round(STEP_SHOWN_S / period), STEP_SAMPLES)
        time = period * np.arange(shown + 1)
        step = np.pad(step[:, :shown], ((0, 0), (1, 0), (0, 0), (0, 0)))
        lines = [
            _line(name, time, step[1, :, k, k], step[::2, :, k, k]) for k, name in self._outputs
        ]
        text = "How each output answers a step. Its band is wide where the log says little."
        chart = {"title": "step response", "x": "time after the step (s)", "lines": lines}
        return Section("The step response", text, [chart])

    def _responses(self) -> Section:
        responses, period, charts = self._analysis.responses, self._grid.period, []
        for i, output in self._outputs if responses else ():
            inputs = self._inputs
            if len(self._outputs) * len(inputs) > MOST_RESPONSE_PAIRS:
                effect = abs(responses[-1].step[1, :, i]).max(axis=0) * self._grid.inputs.std(
                    axis=0
                )
                inputs = [inputs[int(effect.argmax())]]
            for j, name in inputs:
                views = (
                    (
                        "step",
                        period * np.arange(1, STEP_SAMPLES + 1),
                        {"x": "time after the step (s)"},
                    ),
                    (
                        "gain",
                        CYCLES_PER_SAMPLE / period,
                        {"x": "frequency (Hz)", "logX": True, "logY": True},
                    ),
                )
                for kind, x, options in views:
                    bands = [(r.time, getattr(r, kind)[:, :, i, j]) for r in responses]
                    lines = [
                        _line(
                            f"at {time:.4g} s",
                            x,
                            band[1],
                            band[::2] if time == bands[-1][0] else None,
                        )
                        for time, band in bands
                    ]
                    charts.append(
                        {"title": f"{kind}: {name} → {output}", "lines": lines, **options}
                    )
        text = (
            "The model at several times. The last one has its 90% band, which is wide where the "
            "data says little."
        )
        return Section("Step and frequency responses", text, charts)

    def _residuals(self) -> Section:
        residuals = standard_residuals(self._analysis)
        correlation = autocorrelation(residuals)
        lags = np.arange(1.0, len(correlation) + 1)
        chance = Z95 / np.sqrt(max(np.isfinite(residuals[:, 0]).sum(), 1)) * np.ones(len(lags))
        white = _line(
            "white noise", lags, 0 * lags, np.array([-chance, chance]), colour=GREY, dashed=True
        )
        claimed = np.linspace(0.02, 0.99, 30)
        held = np.array([share_within(residuals, z) for z in ndtri(0.5 + claimed / 2)])
        ideal = _line("ideal", claimed, claimed, colour=GREY, dashed=True)
        whiteness = [_line(name, lags, correlation[:, i]) for i, name in self._outputs]
        calibration = [_line(name, claimed, held[:, i]) for i, name in self._outputs]
        text = (
            "Errors that correlate hold something the model has missed. Bands are honest where "
            "they hold as often as they claim."
        )
        charts = [
            {
                "title": "autocorrelation of the errors",
                "x": "lag (samples)",
                "lines": [white, *whiteness],
            },
            {
                "title": "how often a band holds",
                "x": "claimed share",
                "lines": [ideal, *calibration],
            },
        ]
        return Section("Whiteness and calibration", text, charts)

    def _excitation(self) -> Section:
        grid = self._grid
        frequency, power = welch(
            grid.inputs, 1 / grid.period, nperseg=min(256, len(grid.time)), axis=0
        )
        lines = [_line(name, frequency[1:], power[1:, j]) for j, name in self._inputs]
        chart = {"title": "input spectrum", "x": "frequency (Hz)", "logX": True, "logY": True}
        text = (
            "The model is only as good as the inputs' power at the frequencies you want to control."
        )
        return Section("Excitation", text, [{**chart, "lines": lines}])

    def _commands(self) -> Section:
        analysis, own = self._analysis, self._analysis.live is not None
        recorded = (
            analysis.live[:, -len(self._inputs) :]
            if analysis.live is not None
            else self._grid.inputs
        )
        charts = []
        for j, name in self._inputs:
            lines = [
                self._over_time("recorded", recorded[:, j], colour=BLACK),
                self._over_time(
                    "recomputed" if own else "this controller, open loop", analysis.commands[:, j]
                ),
            ]
            charts.append(self._timeline(name, lines))
        if own:
            return Section(
                "Recomputed commands", "The same controller, given the same samples.", charts
            )
        text = (
            "An open-loop comparison: each command answers the recorded state, which it never "
            "got to affect. It does not show how the loop would have behaved."
        )
        return Section("What this controller would have commanded", text, charts)
