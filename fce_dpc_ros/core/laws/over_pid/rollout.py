"""The plan, seen as a correction to the user's PID: v = u − PID(ŷ(u), r).

The model is of the plant alone, so one that was learnt under any controller will do. The PID is run
along the horizon on the predicted outputs, which makes v affine in the planned inputs. Moves of v
are what cost effort, so a cautious plan falls back on the PID, not on an input that stands still.
"""

import math
from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....compiled import Array3, Matrix, Vector, add_scaled, dot, kernel
from ....settings.parameters import Settings
from ...model import Model
from ...planning.predictor import Prediction
from .pid import (
    FEEDFORWARD,
    FILTER_GAIN,
    GAIN_D,
    GAIN_I,
    GAIN_P,
    HIGH,
    INITIAL,
    INTEGRAL,
    LOW,
    SLOPE,
    Pid,
)

FREE_SHARE = 0.3  # of `max_correction`, within which the integral is left alone
ERROR_AT_BOUND = 1.5  # deviations of the noise, at the bound


def error_for_integral(settings: Settings, model: Model, latest: Array) -> Array:
    """An error for the plan to leave, so that the PID's integral takes the correction's load.

    That integral moves only on an error. With none, the correction would drift to its bound, where
    it acts one way only. The error grows smoothly, which spreads it thinly over time.
    """
    error = np.zeros(len(latest))
    for k, part in enumerate(latest.tolist()):
        gain, bound = settings.baseline[1][k], settings.correction_bound[k]
        if gain and bound and abs(part) > FREE_SHARE * bound:
            share = (min(abs(part) / bound, 1.0) - FREE_SHARE) / (1 - FREE_SHARE)
            deviation = math.sqrt(model.noise.item(k)) * model.output_scale.item(k)
            error[k] = math.copysign(ERROR_AT_BOUND * deviation * share * share, part * gain)
    return error


@kernel
def _errors(
    effect: Matrix, centres: Matrix, wanted: Matrix, output: Vector, units: Matrix, lead: int
) -> Array3:
    """r − ŷ in the outputs' own units, as rows that are affine in the plan: [t, output, :]."""
    (horizon, channels), size = centres.shape, effect.shape[1] - 1
    m, errors = size // horizon, np.zeros((horizon + 1, channels, size + 1))
    for k in range(channels):
        centre, scale = units[0, k], units[1, k]
        errors[0, k, size] = wanted[0, k] - output[k]
        for t in range(horizon):
            row = errors[t + lead, k]
            row[:] = 0.0
            add_scaled(row, -scale, effect[k // m * size + t * m + k % m])
            row[size] += wanted[t + lead, k] - centre - scale * centres[t, k]
    return errors


@kernel
def _simulate(
    errors: Array3,
    wanted: Matrix,
    gains: Matrix,
    terms: Matrix,
    earlier_error: Vector,
    latest: Vector,
    units: Matrix,
    period: float,
    blend: float,
) -> Matrix:
    """Whether the PID saturates is judged along the path on which v stays at `latest`.

    Over a stride the PID already acts on the next sample's error, by the share `blend`.
    """
    horizon, channels, size = len(errors) - 1, len(latest), errors.shape[2] - 1
    m, parts = size // horizon, np.zeros((channels * horizon, size + 1))
    paths = np.zeros((channels // m, size + 1))
    paths[:, size] = 1.0
    rows = np.zeros((3, channels, size + 1))  # each is affine in the plan
    integral, slope, before = rows[0], rows[1], rows[2]
    for k in range(channels):
        integral[k, size], slope[k, size] = terms[INTEGRAL, k], terms[SLOPE, k]
        before[k, size] = blend * errors[0, k, size] + (1 - blend) * earlier_error[k]
    for t in range(horizon):
        for k in range(channels):
            gain, at, path = gains[:, k], t * m + k % m, paths[k // m]
            centre, scale, row = (
                units[0, channels + k],
                units[1, channels + k],
                parts[k // m * size + at],
            )
            growth, filter_gain = gain[GAIN_I] * period, 1.0 if blend else gain[FILTER_GAIN]
            for i in range(size + 1):
                error = errors[t, k, i] + blend * (errors[t + 1, k, i] - errors[t, k, i])
                slope[k, i] += filter_gain * ((error - before[k, i]) / period - slope[k, i])
                row[i] = (
                    integral[k, i] + (gain[GAIN_P] + growth) * error + gain[GAIN_D] * slope[k, i]
                )
                before[k, i] = error
            reference = wanted[t, k] + blend * (wanted[t + 1, k] - wanted[t, k])
            row[size] += gain[INITIAL] + gain[FEEDFORWARD] * reference
            free = (dot(row, path) + row[at] * (latest[k] - centre) / scale) / (1 - row[at] / scale)
            limited = min(max(free, gain[LOW]), gain[HIGH])
            path[at] = (min(max(limited + latest[k], gain[LOW]), gain[HIGH]) - centre) / scale
            if (free - limited) * growth * dot(before[k], path) <= 0:
                add_scaled(integral[k], growth, before[k])
            for i in range(size + 1):
                row[i] = -row[i] / scale if limited == free else 0.0
            row[size] += (centre if limited == free else centre - limited) / scale
            row[at] += 1.0
    return parts


class Rollout(NamedTuple):
    """The state that a plan starts from, in the signals' own units."""

    pid: Pid  # before its step for this sample
    reference: Array  # a row per sample from the present one, as the PID will see it
    earlier_error: Array  # at the model's previous sample
    latest: Array  # v

    def corrections(self, model: Model, prediction: Prediction, lead: int) -> Array:
        """V, with v = V [u, 1] in the model's units."""
        wanted = self.reference.take(np.arange(len(prediction.reference) + 1), 0, mode="clip")
        pid, units = self.pid, np.array([model.centre, model.scale])
        errors = _errors(
            prediction.effect, prediction.reference, wanted, model.present_output, units, lead
        )
        timing = pid.period * model.measurements, 1 - 1 / model.stride
        return _simulate(
            errors, wanted, pid.gains, pid.terms, self.earlier_error, self.latest, units, *timing
        )
