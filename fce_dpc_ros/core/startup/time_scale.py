"""Chooses the stride: the shortest at which the plant's response stands out from the noise."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Mask
from ...errors import DataError
from ...settings.parameters import Settings
from ..estimation.identification import largest_order, most_excited
from ..estimation.stride import LONGEST_STRIDE, strided
from ..model import Model
from .first_model import blank_model, model_from_warmup, unresponsive
from .holding import held_outputs

MOST_ROWS, LEAST_LOGGED_ROWS, MOST_LOGGED_ROWS = 400, 150, 3000
# A stride is long enough if a test step moves each output visibly, within a few samples of starting
# to. An output that has made much of its whole move by then will do too.
TEST_STEP = 0.1  # of the input range
VISIBLE_MOVE = 4.0  # deviations of the innovation
RISE_SAMPLES, LONGEST_DELAY = 4, 25  # samples of the model
SETTLED_SHARE = 0.4  # of the whole move
SUDDEN_RISE = 12  # times what came before, which was then only dead time
SIZE_SAMPLES = 5  # of the response to that step, which set an output's scale
# The noisier an output is against that scale, the more lags it takes to average the noise.
RELATIVE_NOISES, ORDERS = (0.01, 0.15), (6, 15)
LEAST_LOGGED_ORDER = 10  # the paper's


class Candidate(NamedTuple):
    model: Model
    quick: bool  # whether its stride is long enough
    size: Array  # of each output's early response to that step

    @property
    def deviation(self) -> Array:
        return self.model.deviation


def candidate(
    settings: Settings, log: Array, stride: int, samples_per_level: int, most_rows: int = MOST_ROWS
) -> tuple[Candidate | None, Iterable[int]]:
    """A model at this stride if every output responds, and else those that do not.

    At a stride shorter than the signal's levels, a response that soon settles is a poor fit.
    """
    rows = strided(log[-most_rows * stride :], settings.n_outputs, stride)
    try:
        model, responds = model_from_warmup(settings, rows)
    except DataError:
        return None, range(settings.n_outputs)
    if silent := unresponsive(settings, responds):
        return None, silent
    model.set_stride(stride)
    return _assessed(settings, model, rows, stride >= samples_per_level), ()


def _assessed(settings: Settings, model: Model, rows: Array, may_level_off: bool) -> Candidate:
    steps, visible = (
        model.step_response(60),
        min(VISIBLE_MOVE * model.stride**0.5, 2 * VISIBLE_MOVE),
    )
    response = steps * TEST_STEP * settings.span / model.input_scale
    quick, sizes = [], []
    rises = np.maximum.accumulate(abs(response).max(axis=2))
    for rise, noise in zip(rises.T, np.sqrt(model.noise), strict=True):
        level = min(visible * noise, SETTLED_SHARE * rise[-1] if may_level_off else np.inf)
        started, seen = np.searchsorted(rise, [level / 4, level])
        # Feedback and rounding leave a faint creep in a dead time, which is not yet the response.
        gains = (rise[SIZE_SAMPLES:] - rise[:-SIZE_SAMPLES])[: model.structure.order]
        sudden = gains.max() > SUDDEN_RISE * max(level, rise[max(gains.argmax() - SIZE_SAMPLES, 0)])
        quick.append((seen - started <= RISE_SAMPLES or sudden) and seen <= LONGEST_DELAY)
        delay = np.argmax(rise[:-SIZE_SAMPLES] > 0.03 * rise[SIZE_SAMPLES:].clip(10 * level))
        early = rise[min(max(delay, started) + SIZE_SAMPLES, len(rise)) - 1]
        sizes.append(np.hypot(0.6 * max(early, gains.max() / 4), noise))
    controlled = np.array(settings.output_weight) > 0
    sound = np.array(quick)[controlled].all() and not _lacks_lags(settings, model, rows)
    return Candidate(model, bool(sound), model.output_scale * sizes)


def _lacks_lags(settings: Settings, model: Model, rows: Array) -> bool:
    """Whether the inputs act at the last lags that the data allows: dead time may be longer."""
    structure = model.structure
    lags = model.estimator.coefficients()[:, structure.input_block]
    sizes = abs(lags.reshape(structure.n_outputs, structure.order, -1)).max(axis=(0, 2))
    at_limit = not settings.order and structure.order > max(largest_order(settings, rows) - 3, 4)
    return at_limit and bool(sizes[-2:].max() > 0.7 * sizes.max())


def rescaled(
    settings: Settings,
    log: Array,
    found: Candidate,
    most_rows: int = MOST_ROWS,
) -> Model:
    """The candidate in units that depend on the plant alone, not on the test signal or on drift."""
    stride = found.model.stride
    rows = strided(log[-most_rows * stride :], settings.n_outputs, stride)
    scale = _scale(settings, found) if settings.scaling else None
    order = round(
        np.interp(np.log((found.deviation / found.size).max()), np.log(RELATIVE_NOISES), ORDERS)
    )
    model = model_from_warmup(settings, rows, scale, order)[0]
    model.set_stride(stride)
    # A quantised sensor falls silent at rest, and each flicker would then pass for a load.
    changes = abs(np.diff(log[:, : settings.n_outputs], axis=0)) / model.output_scale
    quantum = np.where(changes > 0, changes, np.inf).min(axis=0)
    rounding = np.nan_to_num(quantum, posinf=0.0) ** 2 / 8 / stride
    model.least_noise = np.maximum(model.least_noise, rounding)
    return model


def _scale(settings: Settings, found: Candidate) -> Array:
    return np.append(settings.output_scale or found.size, TEST_STEP * np.array(settings.span))


def stride_for(settings: Settings, log: Array) -> int:
    """For a finished log. It is 1 if no stride that the log is long enough for will do."""
    strides = [1 << power for power in range(LONGEST_STRIDE.bit_length())]
    for stride in strides:
        piece = log[most_excited(log[:, settings.n_outputs :], MOST_ROWS * stride)]
        if len(piece) < LEAST_LOGGED_ROWS * stride:
            break
        found = candidate(settings, piece, stride, 1)[0]
        if found and found.quick:
            return stride
    return 1


def blank_for_log(settings: Settings, rows: Array) -> tuple[Model, Mask]:
    """Like `blank_model`, but in the units that a warm-up would give.

    In those of the signals' spread, a new gain passes for a load at every move, and is not learnt.
    """
    found = None
    if (
        (settings.has_own_start or settings.has_baseline)
        and settings.scaling
        and settings.has_limits
    ):
        piece = rows[most_excited(rows[:, settings.n_outputs :], MOST_LOGGED_ROWS)]
        found = candidate(settings, piece, 1, 1, MOST_LOGGED_ROWS)[0]
    if found is None:
        return blank_model(settings, rows)
    return blank_model(settings, rows, _scale(settings, found), LEAST_LOGGED_ORDER)


def model_from_log(settings: Settings, log: Array) -> Model:
    """At the prior, with the log's stride, scales, order and σ²."""
    stride = stride_for(settings, log) if settings.chooses_stride else 1
    model, responds = blank_for_log(settings, strided(log, settings.n_outputs, stride))
    if silent := unresponsive(settings, responds):
        raise DataError(f"output {silent[0]} does not respond to the inputs; log larger moves")
    if settings.check_response and (held := held_outputs(log, settings.n_outputs)):
        raise DataError(
            f"output {held[0]} is only held at a set-point, so the log shows the controller and "
            "not the plant; log ten or more steps of the reference"
        )
    model.set_stride(stride)
    return model
