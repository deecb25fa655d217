"""The figures of a replay, and the verdict drawn from them."""

from typing import Any

import numpy as np

from ...arrays import Array
from ...core.status import Status
from .analysis import Analysis, Prediction
from .comparison import compare
from .findings import findings_of
from .headline import headline
from .influence import responds
from .verdict import judge, output_verdicts, predicted_outputs

Z95 = 1.959964
CORRELATION_LAGS = 20
LEAST_SCORED = 30
SAME_COMMAND = 1e-6  # of the input range


def _rms(errors: Array) -> Array:
    """Per column, over the finite rows; NaN where there are none."""
    return np.sqrt(_mean(errors**2))


def _mean(values: Array) -> Array:
    counts = np.isfinite(values).sum(axis=0)
    return np.where(counts, np.nansum(values, axis=0) / np.maximum(counts, 1), np.nan)


def scored_errors(analysis: Analysis, prediction: Prediction) -> tuple[Array, Array]:
    """Errors of the model and of repeating the last value, on the same rows of the second half."""
    grid, steps = analysis.grid, prediction.steps
    naive = np.full(grid.outputs.shape, np.nan)
    naive[steps:] = grid.outputs[steps:] - grid.outputs[:-steps]
    errors = grid.outputs - prediction.mean
    unscored = (np.arange(len(errors)) < len(errors) // 2) | (grid.skipped > 0)
    # After a gap, the model's history is partly made up.
    model = analysis.controller.model
    gaps = np.cumsum(grid.skipped > 0)
    recent = np.pad(gaps, (model.structure.order if model else 0, 0))[: len(gaps)] < gaps
    if np.count_nonzero(~unscored & ~recent) >= LEAST_SCORED:
        unscored |= recent
    errors[unscored] = naive[unscored] = np.nan
    if np.isfinite(errors).any():
        naive[np.isnan(errors)] = np.nan
    return errors, naive


def standard_residuals(analysis: Analysis) -> Array:
    return scored_errors(analysis, analysis.one_step)[0] / analysis.one_step.deviation


def autocorrelation(residuals: Array) -> Array:
    """Lags 1 … CORRELATION_LAGS, a column per output."""
    products = [_mean(residuals[lag:] * residuals[:-lag]) for lag in range(1, CORRELATION_LAGS + 1)]
    return np.array(products) / np.maximum(_mean(residuals**2), 1e-300)


def share_within(residuals: Array, deviations: float) -> Array:
    return _mean(np.where(np.isfinite(residuals), abs(residuals) <= deviations, np.nan))


def summarise(analysis: Analysis, notes: list[str]) -> dict[str, Any]:
    """Plain data for summary.json, in which null stands for what could not be measured."""
    grid, whole, model = analysis.grid, analysis.recording, analysis.controller.model
    errors, naive = scored_errors(analysis, analysis.one_step)
    ahead_errors, ahead_naive = scored_errors(analysis, analysis.ahead)
    residuals = standard_residuals(analysis)
    gaps = np.flatnonzero(whole.skipped)
    findings = findings_of(analysis)
    figures: dict[str, Any] = {
        "is_drive": findings.IS_DRIVE,
        "samples": len(whole.time),
        "period": whole.period,
        "duration": float(f"{np.ptp(whole.time) + whole.period:.7g}"),
        "analysed_period": grid.period,
        "stride": analysis.stride,
        "is_from_ros": whole.is_from_ros,
        "plug_in_type": whole.plug_in_type,
        "takes": analysis.controller.settings.kinds,
        "has_baseline": analysis.controller.settings.has_baseline,
        "outputs": grid.output_names,
        "units": [grid.units.get(name, "") for name in grid.output_names],
        "inputs": grid.input_names,
        "one_step_rmse": _rms(errors),
        "persistence_rmse": _rms(naive),
        "band_95_holds": share_within(residuals, Z95),
        "horizon": analysis.ahead.steps,
        "horizon_rmse": _rms(ahead_errors),
        "horizon_persistence_rmse": _rms(ahead_naive),
        "horizon_band_95_holds": share_within(ahead_errors / analysis.ahead.deviation, Z95),
        "largest_autocorrelation": abs(autocorrelation(residuals)).max(axis=0),
        "order": model.structure.order if model else None,
        "samples_learnt": model.learnt if model else 0,
        "outliers": analysis.controller.alarms()["outliers"],
        "delay_samples": findings.delays(),
        "input_moves": np.count_nonzero(np.diff(grid.inputs, axis=0), axis=0),
        "responds": responds(analysis.controller.settings, grid),
        **findings.events(notes),
        "phases": [phase._asdict() for phase in analysis.phases],
        "gaps": np.column_stack([whole.time[gaps - 1], whole.time[gaps]]),
        **_control_figures(analysis),
    }
    cause, verdict = judge(analysis, figures)
    figures["output_verdicts"] = output_verdicts(analysis, figures)
    figures["predicted"] = predicted_outputs(analysis, figures)
    changes, slew = figures["changes"], figures["driver_limit"]
    comparison = None if cause else compare(analysis, changes, slew, notes)
    figures["comparison"] = comparison.figures() if comparison else None
    analysis.estimate = comparison.estimate() if comparison else None
    figures |= {"following": [], "path": None, "plant": []}
    if not cause:
        figures["plant"] = findings.character()
        findings.add_gains(figures, comparison)
        verdict = headline(verdict, figures)
    difference = figures.get("largest_difference_from_node", {}).get("command", 0.0)
    if difference > SAME_COMMAND * max(analysis.controller.settings.input_range):
        notes.append(
            f"The run is not recomputed exactly: commands differ by up to {difference:.2g}, as for "
            "an earlier release's trace. The analysis and the plots use the recorded commands."
        )
    if len(gaps):
        longest = np.diff(figures["gaps"]).max()
        notes.append(
            f"{len(gaps)} gaps in the data, the longest {longest:.3g} s; none was learnt across"
        )
    judgement = {"verdict": verdict, "trustworthy": not cause, "cause": cause}
    return _plain({**judgement, **figures, "warnings": notes})


def _control_figures(analysis: Analysis) -> dict[str, Any]:
    grid, settings = analysis.grid, analysis.controller.settings
    slack = 1e-6 * np.nan_to_num(settings.input_range, posinf=0.0)
    at_limit = (grid.inputs <= settings.input_min + slack) | (
        grid.inputs >= settings.input_max - slack
    )
    figures: dict[str, Any] = {"saturated_share": at_limit.mean(axis=0)}
    if grid.references is not None:
        errors = grid.outputs - grid.references
        begun = next(
            (p.start for p in analysis.phases if p.status == Status.CONTROLLING.value), -np.inf
        )
        figures["tracking_rmse"] = _rms(errors[grid.time >= begun])
        if grid.time[0] < begun:
            figures["start_rmse"] = _rms(errors[grid.time < begun])
    if analysis.live is not None:
        innovation = grid.outputs - analysis.one_step.mean
        differences = abs(
            np.hstack([analysis.alpha, innovation, analysis.commands]) - analysis.live
        )
        parts = np.split(
            np.nan_to_num(differences), [settings.n_outputs, 2 * settings.n_outputs], 1
        )
        names = "alpha", "innovation", "command"
        figures["largest_difference_from_node"] = dict(zip(names, map(np.max, parts), strict=True))
    return figures


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
