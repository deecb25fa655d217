"""The layout of a joint's coefficients θ, and their prior.

    θ = [ shapes | slip | backlash | torques … | offset | load ]

The *pending* response hᵢ is the part of a unit step that has yet to arrive after i samples:

    h = usual + Σ θⱼ shapeⱼ

`usual` is a first-order lag of `PRIOR_LAG_S`. The shapes are the leading eigenvectors of a prior
covariance of h, each scaled by its deviation. Their coefficients therefore have the prior N(0, I).
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....settings.parameters import Settings
from ...description import described
from ...estimation.arx import Structure
from ...estimation.prior import Prior
from .drives import Drives, output_bounds
from .rigid_body import RigidBody
from .terms import Backlash, Friction, Gravity, Inertia, Load, Offset, PathTerm, Slip, Term, Torque

MEMORY_S = 0.6  # the length of the modelled step response
LEAST_TAPS = 4
MOST_SHAPES = 12
PRIOR_LAG_S = 0.03


class Kernel(NamedTuple):
    """Cov(h(s), h(t)) = variance · exp(−(s + t) / decay − (|s − t| / correlation)^power)."""

    variance: float
    decay_s: float
    correlation_s: float
    power: int

    def covariance(self, times: Array) -> Array:
        age = np.add.outer(times, times)
        apart = abs(np.subtract.outer(times, times))
        exponent = -age / self.decay_s - (apart / self.correlation_s) ** self.power
        return self.variance * np.exp(exponent)


# The prior covariance of h is the sum of a smooth kernel, a rough one, and a slow one. The slow one
# allows for a long dead time, and for the slow response of a speed. They define what the shapes'
# coefficients mean in a saved model, so a change needs a new format.
SMOOTH = Kernel(variance=0.25, decay_s=0.1, correlation_s=0.06, power=2)
ROUGH = Kernel(variance=0.01, decay_s=0.1, correlation_s=0.05, power=1)
SLOW_POSITION = Kernel(variance=0.05, decay_s=0.3, correlation_s=0.1, power=2)
SLOW_SPEED = Kernel(variance=0.25, decay_s=0.5, correlation_s=0.15, power=2)


@dataclass(frozen=True, kw_only=True)
class StepStructure(Structure):
    """Where each coefficient sits in a joint's θ. `order` is the number of taps of h."""

    drives: Drives = field(compare=False)
    terms: tuple[Term, ...] = field(compare=False)
    usual: Array = field(compare=False)  # (taps,)
    shapes: Array = field(compare=False)  # (joints, shapes, taps)
    signs: Array = field(compare=False)  # of the baseline's gains

    @cached_property
    def size(self) -> int:
        return self.n_shapes + sum(term.size for term in self.terms)

    @cached_property
    def n_shapes(self) -> int:
        """Also the index of the slip, which follows the shapes."""
        return self.shapes.shape[1]

    @cached_property
    def blocks(self) -> dict[type[Term], slice]:
        """The coefficients of each term."""
        blocks = {}
        start = self.n_shapes
        for term in self.terms:
            blocks[type(term)] = slice(start, start + term.size)
            start += term.size
        return blocks

    @cached_property
    def backlash(self) -> Backlash:
        """The first of the path terms, and the only one that acts at the output."""
        return next(term for term in self.terms if isinstance(term, Backlash))

    @cached_property
    def torques(self) -> tuple[Torque, ...]:
        """The path terms after the backlash."""
        return tuple(term for term in self.terms if isinstance(term, Torque))

    @cached_property
    def acts_at_rest(self) -> Array:
        """1 for each of the torques' regressors that depends on the pose alone, and else 0."""
        return np.concatenate([term.acts_at_rest for term in self.torques]).astype(float)

    @cached_property
    def n_inertias(self) -> int:
        return sum(term.size for term in self.terms if isinstance(term, Inertia))

    @cached_property
    def n_path_regressors(self) -> int:
        return sum(term.size for term in self.terms if isinstance(term, PathTerm))

    def pending(self, mean: Array) -> Array:
        """h, shape (..., joints, taps), from θ, shape (..., joints, size)."""
        return self.usual + np.einsum("...kj,kji->...ki", mean[..., : self.n_shapes], self.shapes)

    def step_response(self, mean: Array, length: int) -> Array:
        """Outputs 1 … `length` samples after a unit step on each input: (..., length, p, m)."""
        pending = np.zeros((*mean.shape[:-1], length))
        pending[..., : self.order] = self.pending(mean)[..., :length]
        slip = mean[..., self.n_shapes, None]
        own = (1 + slip - pending).swapaxes(-1, -2)
        return own[..., None] * np.diag(self.signs)


def _shapes(times: Array, slow: Kernel) -> Array:
    """Shape (shapes, taps), the most important first."""
    covariance = SMOOTH.covariance(times) + ROUGH.covariance(times) + slow.covariance(times)
    variances, vectors = np.linalg.eigh(covariance)
    # An eigenvector's sign is arbitrary, and a saved model must mean the same on any computer.
    signs = np.where(vectors[0] < 0, -1, 1)
    shapes = vectors * np.sqrt(variances.clip(0)) * signs
    return shapes.T[::-1][:MOST_SHAPES]


def terms_for(settings: Settings, drives: Drives) -> tuple[Term, ...]:
    """In the order of their coefficients: `Slip`, `Backlash`, the torques, `Offset`, `Load`."""
    torques: list[Torque] = [Friction(drives)]
    if drives.description:
        torques += [RigidBody(drives, described(settings, drives.radians_per_unit).body)]
    elif drives.radians_per_unit.any():
        torques += [Gravity(drives), Inertia(drives)]
    return (Slip(drives), Backlash(drives), *torques, Offset(drives), Load(drives))


def structure_for(settings: Settings, stride: int, drives: Drives | None = None) -> StepStructure:
    drives = drives or Drives.given(settings)
    sample_s = stride * settings.period
    taps = max(math.ceil(MEMORY_S / sample_s), LEAST_TAPS)
    times: Array = np.arange(taps, dtype=float) * sample_s
    # On average, a move is half a sample and half a measurement old at its first tap.
    ages = times + (sample_s + settings.period) / 2
    of_a_speed = _shapes(times, SLOW_SPEED)
    of_a_position = _shapes(times, SLOW_POSITION)
    return StepStructure(
        n_outputs=settings.n_outputs,
        n_inputs=settings.n_inputs,
        order=taps,
        constant=True,
        separate=True,
        drives=drives,
        terms=terms_for(settings, drives),
        usual=np.exp(-ages / PRIOR_LAG_S),
        shapes=np.array([of_a_speed if each else of_a_position for each in drives.takes_speed]),
        signs=np.sign(settings.feedforward),
    )


def prior_for(settings: Settings, structure: StepStructure) -> Prior:
    """N(0, Q) for each joint. The terms are independent of one another."""
    bounds = output_bounds(settings)
    deviations = np.ones((len(bounds), structure.size))
    for term in structure.terms:
        own = term.prior_deviations(bounds)
        deviations[:, structure.blocks[type(term)]] = own.reshape(len(bounds), -1)
    covariances = np.array([np.diag(each**2) for each in deviations])
    return Prior(np.zeros(deviations.shape), covariances)
