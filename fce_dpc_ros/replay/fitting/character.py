"""The plant in an engineer's terms: gain, time constant or resonance, delay and noise."""

from typing import Any

import numpy as np

from ...arrays import Array
from ...core.model import Model
from ...core.model.responses import likely_responses
from .responses import CYCLES_PER_SAMPLE, Response

SETTLING_SAMPLES, EARLY_SAMPLES = 600, 60
SETTLED = 0.1  # share of its size that a settled response gains in its second half
KNOWN = 0.5  # the most by which its draws may stray from it, as a share
RESONANT = 1.3  # peak of the frequency response, against any lower frequency's


def character(
    model: Model, response: Response, period: float, spreads: Array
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
        peak = int((peaks * (gains > gains.max() / 2)).argmax())
        rings = peaks[peak] > RESONANT and peak < len(gains) - 1
        rise = (step / (final or 1.0) > 1 - 1 / np.e).argmax() + 1.5 - (delay or 1)
        slope = (
            (step[EARLY_SAMPLES // 2] - step[EARLY_SAMPLES // 4]) / (EARLY_SAMPLES // 4) / period
        )
        result.append(
            {
                "input": j,
                "gain": final if settles else None,
                "slope": None if settles else slope,
                "time_constant": max(rise, 0.5) * period if settles and not rings else None,
                "resonance_hz": CYCLES_PER_SAMPLE[peak] / period if rings else None,
                "delay": delay and delay * period,
                "noise": np.sqrt(model.noise[k]) * model.output_scale[k],
            }
        )
    return result
