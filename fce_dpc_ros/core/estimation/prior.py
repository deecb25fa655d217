"""The Gaussian prior on θ that the estimator never forgets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...settings.parameters import Settings
from .arx import Structure

DRAWS = 100
DRAW_SEED = 0
KNOWN_VARIANCE = 0.1  # of the coefficient of each known signal


class Prior(NamedTuple):
    mean: Array  # (p, n)
    covariance: Array  # (p, n, n), the paper's Q


def dc_kernel(
    order: int, scale: Sequence[float], decay: Sequence[float], correlation: Sequence[float]
) -> Array:
    """Average K_ij = c λ^((i+j)/2) ϱ^|i−j| over uniform draws of c, λ and ϱ from their ranges.

    The kernel favours impulse responses that decay (λ) and are smooth (ϱ). Lags count from 0.
    """
    generator = np.random.default_rng(DRAW_SEED)
    c, lam, rho = (
        generator.uniform(low, high, (DRAWS, 1, 1)) for low, high in (scale, decay, correlation)
    )
    i, j = np.indices((order, order))
    return (c * lam ** ((i + j) / 2) * rho ** abs(i - j)).mean(axis=0)


def build_prior(settings: Settings, structure: Structure, scale: Array) -> Prior:
    """The prior in the model's units, where `scale` is the size of each channel of [y, u].

    The DC prior gives every channel the same kernel, and nothing across channels.
    """
    p, lagged = structure.n_outputs, structure.input_block.stop
    mean, covariance = np.zeros((p, structure.size)), np.zeros((p, structure.size, structure.size))
    known = np.arange(structure.size)[structure.known_block]
    covariance[:, known, known] = KNOWN_VARIANCE
    covariance[:, structure.known_block.stop :, structure.known_block.stop :] = (
        settings.offset_variance
    )
    units = structure.per_coefficient(scale) / scale[:p, None]
    if settings.prior_mean:
        mean[:, :lagged] = np.reshape(settings.prior_mean, (p, lagged)) * units
    if settings.prior_covariance:
        given = np.reshape(settings.prior_covariance, (-1, lagged, lagged))
        symmetric = (given + given.swapaxes(1, 2)) / 2
        covariance[:, :lagged, :lagged] = symmetric * (units[:, :, None] * units[:, None, :])
    else:
        kernel = dc_kernel(
            structure.order, settings.prior_scale, settings.prior_decay, settings.prior_correlation
        )
        outputs, inputs = structure.output_block, structure.input_block
        covariance[:, outputs, outputs] = np.kron(kernel, np.eye(structure.own[0]))
        covariance[:, inputs, inputs] = np.kron(kernel, np.eye(structure.own[1]))
    return Prior(mean, covariance)
