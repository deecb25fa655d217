"""The plant in an engineer's terms: gain, time constant or resonance, delay and noise."""

from typing import Any

import numpy as np
from scipy.signal import oaconvolve

from ...arrays import Array
from ...core.model import Model
from ...core.model.responses import likely_responses
from .grid import Grid
from .responses import CYCLES_PER_SAMPLE, Response

SETTLING_SAMPLES, EARLY_SAMPLES = 600, 60
SETTLED = 0.1  # share of its size that a settled response gains in its second half
KNOWN = 0.5  # the most by which its draws may stray from it, as a share
AGREES = 0.2  # the most by which the log's own gain may differ from it, as a share
RESONANT = 1.3  # peak of the frequency response, against any lower frequency's


def character(
    model: Model, response: Response, period: float, spreads: Array, grid: Grid | None = None
) -> list[dict[str, Any]]:
    """For each output, and the input whose recorded moves (`spreads`) affect it most.

    A figure that the model leaves open is None. One that does not settle has a `slope` in place of
    a `gain`.
    """
    units = model.output_scale[:, None] / model.input_scale
    steps, draws = (
        model.step_response(SETTLING_SAMPLES) * units,
        likely_responses(model, SETTLING_SAMPLES)[:, -1] * units,
    )
    result = []
    for k in range(len(units)):
        j = int((abs(steps[:EARLY_SAMPLES, k]).max(axis=0) * spreads).argmax())
        step, gains, delay = steps[:, k, j], response.gain[1, :, k, j], response.delay(k, j)
        final, peaks = step[-1], gains / np.minimum.accumulate(gains).clip(1e-300)
        sure = np.quantile(abs(draws[:, k, j] - final), 0.8) < KNOWN * abs(final)
        settles = sure and abs(final - step[len(step) // 2]) < SETTLED * abs(final)
        is_pinned = settles and (grid is None or _log_agrees(grid, k, steps[:, k]))
        peak = int((peaks * (gains > gains.max() / 2)).argmax())
        rings = peaks[peak] > RESONANT and peak < len(gains) - 1
        rise = (step / (final or 1.0) > 1 - 1 / np.e).argmax() + 1.5 - (delay or 1)
        slope = (
            (step[EARLY_SAMPLES // 2] - step[EARLY_SAMPLES // 4]) / (EARLY_SAMPLES // 4) / period
        )
        result.append(
            {
                "input": j,
                "gain": final if is_pinned else None,
                "slope": None if settles else slope,
                "time_constant": max(rise, 0.5) * period if is_pinned and not rings else None,
                "resonance_hz": CYCLES_PER_SAMPLE[peak] / period if rings else None,
                "delay": delay and delay * period,
                "noise": np.sqrt(model.noise[k]) * model.output_scale[k],
            }
        )
    return result


def _log_agrees(grid: Grid, output: int, steps: Array) -> bool:
    """Whether the model, run on the inputs alone, moves as far as the output did.

    A drifting load can take a part of the gain, and the posterior does not show that. The latest
    stretch may be the only one that this model describes, so any of three will do.
    """
    pulses = np.diff(steps, axis=0, prepend=0.0)
    simulated = oaconvolve(grid.inputs - grid.inputs[0], pulses, axes=0).sum(axis=1)
    count = len(grid.time)
    for start in (count // 10, count // 2, max(3 * count // 4, count - 3 * SETTLING_SAMPLES)):
        ours, real = simulated[start:count], grid.outputs[start:, output]
        ours, real = ours - ours.mean(), real - real.mean()
        if abs(ours @ real - ours @ ours) < AGREES * (ours @ ours):
            return True
    return False
