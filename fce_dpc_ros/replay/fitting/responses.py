"""Step and frequency responses of the model, with bands from draws of its posterior."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...core.estimation.arx import Structure
from ...core.estimation.estimator import covariance_root
from ...core.laws.over_drive.prior import StepStructure
from ...core.model import Model

DRAWS = 100
STEP_SAMPLES = 60
CYCLES_PER_SAMPLE = np.geomspace(0.002, 0.5, 60)
BAND = (5, 50, 95)


class Response(NamedTuple):
    """Axes: (5th, 50th, 95th percentile), then samples or frequencies, outputs, inputs."""

    time: float
    step: Array
    gain: Array

    def delay(self, output: int, channel: int) -> int | None:
        """Samples until a step clearly shows. 1 is the least: it shows in the next measurement."""
        low, middle, high = self.step[:, :, output, channel]
        sure = (low * high > 0) & (abs(middle) > high - low)
        # Against the early response, so that a slow rise is not taken for dead time.
        visible = [abs(middle[k]) > 0.1 * abs(middle[: k + 4]).max() for k in range(len(middle))]
        shown = sure & visible & (abs(middle) > 0.005 * abs(middle[: len(middle) // 3]).max())
        lasting = shown[:-1] & sure[1:]
        return int(lasting.argmax()) + 1 if lasting.any() else None


def responses(model: Model, time: float) -> Response:
    structure = model.structure
    mean, covariance = model.estimator.moments()
    roots = covariance_root(covariance)
    normal = np.random.default_rng(0).standard_normal((DRAWS, *mean.shape))
    draws = mean + np.einsum("pij,dpj->dpi", roots, normal)
    units = model.output_scale[:, None] / model.input_scale
    step = structure.step_response(draws, STEP_SAMPLES) * units
    gain = abs(_frequency_response(structure, draws)) * units
    return Response(time, np.percentile(step, BAND, axis=0), np.percentile(gain, BAND, axis=0))


def _frequency_response(structure: Structure, draws: Array) -> Array:
    p, order = structure.n_outputs, structure.order
    delays = np.exp(-2j * np.pi * np.outer(CYCLES_PER_SAMPLE, np.arange(1, order + 1)))
    if isinstance(structure, StepStructure):
        pulses = np.diff(structure.step_response(draws, order), axis=1, prepend=0.0)
        return np.einsum("fk,dkpc->dfpc", delays, pulses)
    poles, zeros = (
        np.einsum("fk,dpkc->dfpc", delays, draws[..., block].reshape(DRAWS, p, order, -1))
        * (np.eye(p) if structure.separate else 1.0)
        for block in (structure.output_block, structure.input_block)
    )
    return np.linalg.solve(np.eye(p) - poles, zeros)
