"""What is believed of a drive before any data: its output follows its command, a little late.

    y[t] = (1 + slip) u[t−1] − Σ hᵢ Δᵢ + friction · direction + gravity and inertia + load

Δᵢ is the command's move in the i-th latest sample of the model, and hᵢ the part of a step that has
then yet to arrive. No past output appears. Commands count in the outputs' units.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from ....arrays import Array
from ....settings.parameters import Settings
from ...estimation.arx import Structure
from ...estimation.prior import Prior

MEMORY_S, SHAPES = 0.6, 12  # of the step response, and the number of coordinates that describe it
PRIOR_LAG_S = 0.03
# The prior is a sum of decaying kernels, each with a variance and the seconds in which it decays
# and decorrelates. The slow one allows for a long dead time, and for a speed's slow response.
SMOOTH, ROUGH = (0.25, 0.1, 0.06), (0.01, 0.1, 0.05)
SLOW_POSITION, SLOW_SPEED = (0.05, 0.3, 0.1), (0.25, 0.5, 0.15)
# Prior deviations. Those of friction and of the load are shares of `max_correction`.
SPEED_SLIP, POSITION_SLIP, FRICTION, LOAD = 0.2, 0.02, 0.1, 0.3
GRAVITY_RAD, INERTIA_S2 = 0.004, 0.0002
LARGEST_ANGLE_BOUND = 1.0  # Under a larger `max_correction`, the joints do not count in radians.


@dataclass(frozen=True)
class StepStructure(Structure):
    """Each output's coefficients are those of the `shapes`, slip, play, friction, `known` for
    gravity and inertia, and the load. h is `usual` plus the weighted shapes, with `order` entries.
    """

    usual: Array = field(default_factory=lambda: np.zeros(0), compare=False)
    shapes: Array = field(default_factory=lambda: np.zeros((0, 0)), compare=False)
    signs: Array = field(default_factory=lambda: np.zeros(0), compare=False)

    @property
    def size(self) -> int:
        return len(self.shapes) + 4 + self.known

    def pending(self, mean: Array) -> Array:
        """h, for each output."""
        return self.usual + mean[..., : len(self.shapes)] @ self.shapes

    def step_response(self, mean: Array, length: int) -> Array:
        pending = self.pending(mean)[..., :length]
        pending = np.pad(pending, [(0, 0)] * (mean.ndim - 1) + [(0, length - pending.shape[-1])])
        own = (1 + mean[..., len(self.shapes), None] - pending).swapaxes(-1, -2)
        return own[..., None] * np.diag(self.signs)


def structure_for(settings: Settings, stride: int, known: int | None = None) -> StepStructure:
    """The shapes are the kernel's leading eigenvectors, each scaled by its deviation."""
    n, period = settings.n_outputs, stride * settings.period
    times = period * np.arange(max(math.ceil(MEMORY_S / period), 4))
    age, apart = np.add.outer(times, times), abs(np.subtract.outer(times, times))
    kernel = SMOOTH[0] * np.exp(-age / SMOOTH[1] - (apart / SMOOTH[2]) ** 2)
    kernel += ROUGH[0] * np.exp(-age / ROUGH[1] - apart / ROUGH[2])
    slow = SLOW_SPEED if settings.stop_at_zero else SLOW_POSITION
    kernel += slow[0] * np.exp(-age / slow[1] - (apart / slow[2]) ** 2)
    sizes, shapes = np.linalg.eigh(kernel)
    # An eigenvector's sign is arbitrary, and a saved model must mean the same on any computer.
    shapes = (shapes * np.sqrt(sizes.clip(0)) * np.where(shapes[0] < 0, -1, 1)).T[::-1][:SHAPES]
    usual = np.exp(-(times + (period + settings.period) / 2) / PRIOR_LAG_S)
    if known is None:
        is_arm = n > 1 and max(output_bounds(settings)) < LARGEST_ANGLE_BOUND
        known = 3 * n * (is_arm and not settings.stop_at_zero)
    return StepStructure(
        *(n, n, len(times), True, known, True),
        *(usual, np.ascontiguousarray(shapes), np.sign(settings.feedforward)),
    )


def output_bounds(settings: Settings) -> Array:
    """`max_correction` in the outputs' units. In place of none, a hundredth of the range."""
    bound = np.array(settings.correction_bound)
    bound = np.where(bound > 0, bound, 0.01 * np.array(settings.input_range))
    return bound / np.abs(settings.feedforward)


def prior_for(settings: Settings, structure: StepStructure) -> Prior:
    slip = POSITION_SLIP if settings.passes_positions or structure.known else SPEED_SLIP
    joints = np.repeat([GRAVITY_RAD, GRAVITY_RAD, INERTIA_S2], structure.known // 3)
    shapes, bounds = np.ones(len(structure.shapes)), output_bounds(settings)
    deviations = [np.r_[shapes, slip, [FRICTION * b] * 2, joints, LOAD * b] for b in bounds]
    covariances = np.array([np.diag(each**2) for each in deviations])
    return Prior(np.zeros(covariances.shape[:2]), covariances)
