"""What a stretch of data settles before filtering starts: scales, order, σ² and horizon.

A *log* is a window of samples [y, u] in the signals' own units. A row of NaN marks a gap.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from ...arrays import Array, Mask
from ...errors import DataError
from ...settings.parameters import Settings
from ...settings.validation import SPARE_ROWS
from .arx import Structure

NOISE_FLOOR = 1e-8  # on σ² in the model's units, so that noise-free data leaves Λ positive
# The data shows only the plant as it is; spare lags allow for what it may become.
LEAST_ORDER, LARGEST_AIC_ORDER = 4, 30
MOST_ROWS_FITTED = 5000
FALSE_RESPONSE_CHANCE = 1e-4
SPIKE_FACTOR = 8
EXPLOSIVE = 5.0  # growth over a step response's last quarter; a third power of time gives 2.4
USUAL_HORIZON, LONGEST_CHOSEN_HORIZON = 20, 60


class Identified(NamedTuple):
    centre: Array  # of [y, u]
    scale: Array
    order: int
    noise: Array  # σ² in the model's units
    responds: Mask  # per output: did the inputs move it?


def identify(settings: Settings, log: Array, least_order: int = 1) -> Identified:
    """Raises `DataError` when the log holds too few unbroken stretches."""
    p, m, separate = settings.n_outputs, settings.n_inputs, settings.separates_channels
    candidates = largest_order(settings, log)
    centre, spread = np.nanmean(log, axis=0), np.nanstd(log, axis=0)
    still = spread <= 1e-13 * abs(centre)  # nothing but rounding
    spread[still] = np.append(np.ones(p), settings.amplitude)[still]
    standard = np.where(still, 0.0 * log, (log - centre) / spread)
    models = [[k, p + k] for k in range(p)] if separate else [list(range(p + m))]
    own = (1, 1) if separate else (p, m)
    orders = [
        settings.order or _order_by_aic(Structure(*own, candidates, True), standard[:, columns])
        for columns in models
    ]
    fits = zip(orders, models, strict=True)
    responds = np.hstack([_responds(Structure(*own, n, True), standard[:, at]) for n, at in fits])
    order = min(max(*orders, LEAST_ORDER, least_order), candidates)

    if not settings.scaling:
        centre, spread = np.zeros(p + m), np.ones(p + m)
    if settings.output_scale:
        spread[:p] = settings.output_scale
    structure, scaled = (
        Structure(*own, order, settings.offset_variance > 0),
        (log - centre) / spread,
    )
    rows = [_regression(structure, scaled[:, columns]) for columns in models]
    noise = np.hstack([misfit(x, y) / (len(y) - structure.size) for x, y in rows])
    return Identified(centre, spread, order, np.maximum(noise, NOISE_FLOOR), responds & ~still[:p])


def without_spikes(log: Array, n_outputs: int) -> Array:
    """Blank each output that leaps away from both neighbours, far more than it ever moves."""
    moves = np.diff(log[:, :n_outputs], axis=0)
    measured = np.isfinite(moves).all(axis=1)
    if not measured.any():
        return log
    usual = np.quantile(abs(moves[measured]), 0.9, axis=0)
    direction = np.where((abs(moves) > SPIKE_FACTOR * usual) & (usual > 0), np.sign(moves), 0)
    cleaned = log.copy()
    cleaned[1:-1, :n_outputs][direction[:-1] * direction[1:] < 0] = np.nan
    return cleaned


def most_excited(inputs: Array, length: int) -> slice:
    """The stretch in which the inputs vary most. A long log may well end at rest."""

    def spread(start: int) -> float:
        rows = inputs[start : start + length]
        known = rows[np.isfinite(rows).all(axis=1)]
        return float(known.std(axis=0).prod()) if len(known) else 0.0

    start = max(range(0, max(len(inputs) - length, 0) + 1, length // 2), key=spread)
    return slice(start, start + length)


def explodes(step_response: Array) -> bool:
    rise = abs(step_response).max(axis=(1, 2))
    return bool(rise[-1] > EXPLOSIVE * rise[: 3 * len(rise) // 4].max())


def choose_horizon(step_response: Array) -> int:
    """A horizon that sees past the dead time and past any start in the wrong direction.

    `step_response` has shape (samples, outputs, inputs). Each output's strongest input counts.
    """
    horizon = USUAL_HORIZON
    for responses in step_response.transpose(1, 2, 0):
        response = responses[abs(responses).max(axis=1).argmax()]
        visible = abs(response) > 0.05 * abs(response).max()
        wrong_way = np.flatnonzero(visible & (response * response[-1] < 0))
        horizon = max(horizon, int(visible.argmax()) + 12, 4 * int(wrong_way.max(initial=0)))
    return min(horizon, LONGEST_CHOSEN_HORIZON)


def _whole_rows(log: Array, order: int) -> int:
    """How many samples follow `order` others with no gap among them."""
    breaks = np.flatnonzero(~np.isfinite(log).all(axis=1))
    lengths = np.diff([-1, *breaks, len(log)]) - 1
    return int(np.maximum(lengths - order, 0).sum())


def largest_order(settings: Settings, log: Array) -> int:
    """The largest order that the unbroken stretches of the log can support."""
    largest = min(LARGEST_AIC_ORDER, settings.largest_order)
    width = 2 if settings.separates_channels else log.shape[1]
    for order in [settings.order] if settings.order else range(largest, 0, -1):
        rows_per_unknown = 1 if settings.order or order == 1 else 2
        needed = rows_per_unknown * (order * width + 1) + SPARE_ROWS
        if _whole_rows(log, order) >= needed:
            return order
    raise DataError(
        f"{_whole_rows(log, order)} usable samples are too few to fit a model of order {order}; "
        f"give at least {needed + order} without a gap"
    )


def _regression(structure: Structure, log: Array) -> tuple[Array, Array]:
    """Rows spread evenly over the log, built piece by piece so that a long log stays cheap."""
    every = 1 + _whole_rows(log, structure.order) // MOST_ROWS_FITTED
    pieces = []
    for start in range(0, len(log), MOST_ROWS_FITTED):
        rows = structure.regression(log[start : start + MOST_ROWS_FITTED + structure.order])
        pieces.append([part[::every].copy() for part in rows])
    regressors, outputs = zip(*pieces, strict=True)
    return np.vstack(regressors), np.vstack(outputs)


def misfit(regressors: Array, outputs: Array) -> Array:
    """Each output's least-squares sum of squared residuals."""
    coefficients = np.linalg.lstsq(regressors, outputs, rcond=None)[0]
    return ((outputs - regressors @ coefficients) ** 2).sum(axis=0)


def _order_by_aic(largest: Structure, log: Array) -> int:
    """Try every order, since dead time leaves the criterion flat until the order reaches it."""
    regressors, outputs = _regression(largest, log)
    lags = np.arange(1, largest.order + 1)
    column_lags = np.r_[lags.repeat(largest.n_outputs), lags.repeat(largest.n_inputs), 0]
    # With the columns sorted by lag, one QR factorisation gives the misfit of every order.
    by_lag = regressors[:, np.argsort(column_lags, kind="stable")]
    triangle = np.asarray(np.linalg.qr(np.hstack([by_lag, outputs]), mode="r"))
    misfits = np.cumsum(triangle[::-1, largest.size :] ** 2, axis=0)[::-1]
    rows, unknowns = len(outputs), lags * largest.width + 1
    fit = rows * np.log(misfits[unknowns] / rows + NOISE_FLOOR).mean(axis=1)
    small_sample_penalty = 2 * unknowns * rows / (rows - unknowns - 1)
    return int(lags[np.argmin(fit + small_sample_penalty)])


def _responds(structure: Structure, log: Array) -> Mask:
    """An F test: do past inputs predict each output better than its own past alone?"""
    regressors, outputs = _regression(structure, log)
    floor = len(outputs) * NOISE_FLOOR
    with_inputs = misfit(regressors, outputs) + floor
    without = misfit(np.delete(regressors, structure.input_block, axis=1), outputs) + floor
    added, spare = structure.order * structure.n_inputs, len(outputs) - structure.size
    statistic = np.maximum(without / with_inputs - 1, 0.0) * spare / added
    return fdtrc(added, spare, statistic) < FALSE_RESPONSE_CHANCE
