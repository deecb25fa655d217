"""Updates each joint's coefficients θ with the paper's invariant Kalman filter.

The paper's equation (5) lets θ drift within its prior N(0, Q). Its equation (7) is the filter. With
φ the regressors of a sample, and ε the innovation, which is the sample less its prediction:

    Λ = φᵀ Σ φ + σ²
    θ̂ ← α (θ̂ + Σ φ ε / Λ)
    Σ ← α² (Σ − Σ φ φᵀ Σ / Λ) + (1 − α²) Q

The filter itself is `core.estimation.kernels.update`. Three of them run with fixed values of α, and
are weighted by their recent likelihoods. This file adds what is special to a drive: the load moves
quickly, and the supervisor may confine a sample to the load, or have it ignored.

While everything is learnt, the load also fades. It is then coloured noise, and whatever lasts must
be explained by the other terms. A load that kept its value would hide their errors from the filter.
The coefficients of `Inertia` fade too, since they hold only near the pose at which they are learnt.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ....compiled import (
    Array3,
    Array4,
    IntegerVector,
    Matrix,
    Vector,
    clamp,
    compile_now,
    dot,
    helper,
    kernel,
)
from ...estimation import kernels
from ...estimation.adaptation import BankEstimator
from ...estimation.kernels import PREDICTED, SPREAD, STEP_ALPHA, STEP_VARIANCE, WEIGHT
from ...estimation.prior import Prior
from .prior import MEMORY_S, StepStructure
from .readings import Sample
from .terms import Friction

compile_now(kernels.weigh, kernels.merge)

FORGETTING_PER_S = (1e-5, 1e-3, 1e-1)  # 1 − α² of each filter, for each second of learning
MOST_FORGETTING = 0.5  # in one sample
LIKELIHOOD_MEMORY_S = 5.0
HANDICAP = 40.0  # the most by which a filter's −2 log likelihood trails, so that it can catch up

NOISE_MEMORY_S = 0.5  # over which σ² is averaged
FASTEST_NOISE_GAIN = 0.2  # in one sample
NOISE_CORRELATION_S = 0.03  # Samples that are closer than this count as one.

# The load's time constant is LOAD_TIME_S + LOAD_TIME_LAGS × the drive's lag.
LOAD_TIME_S = 0.02
LOAD_TIME_LAGS = 0.5
LOAD_MEMORY_S = 0.1  # in which the load fades, while everything is learnt
INERTIA_MEMORY_S = 2.0  # likewise
OFFSET_TIME_S = 0.1  # in which a lasting load adds its square to the offset's variance
STICKING = 0.5  # the share of the friction up to which a load is put down to sticking
SUDDEN_LOAD_DEVIATIONS = 3.0  # Any more of an innovation is put down to a sudden load.

# Places in θ. Both have a regressor of 1.
OFFSET = -2
LOAD = -1


class Learning(IntEnum):
    """What a sample may update."""

    NOTHING = 0
    LOAD = 1
    EVERYTHING = 2


class Bank(NamedTuple):
    """The arrays of a `BankEstimator`. They are indexed by filter, then joint, then coefficient."""

    mean: Array3
    covariance: Array4
    scores: Array3
    prior_mean: Matrix
    prior_covariance: Array3
    hypotheses: Matrix
    friction: int  # its place in θ
    n_inertias: int  # the coefficients of `Inertia`, which come just before the offset


class Noise(NamedTuple):
    """Of each joint, in the square of the output's units."""

    variance: Vector  # σ²
    least_variance: Vector
    innovation: Vector  # ε of the latest sample, in the output's units; NaN if it had no reading
    innovation_variance: Vector  # Λ


class Doubts(NamedTuple):
    """What `outlier_threshold` needs, with an entry for each joint."""

    threshold: float  # in deviations of the innovation; zero doubts nothing
    large_in_a_row: IntegerVector
    spikes: IntegerVector  # how many there have been


class Estimate(NamedTuple):
    """The bank's filters, merged into one estimate for each joint."""

    mean: Matrix
    covariance: Array3
    lag_s: Vector  # the mean delay of the step response
    lag_deviation_s: Vector
    load_change: Vector  # by how much the latest merge changed the sum of the terms


def new_bank(prior: Prior, sample_s: float) -> BankEstimator:
    forgetting = tuple(min(each * sample_s, MOST_FORGETTING) for each in FORGETTING_PER_S)
    bank = BankEstimator(prior, forgetting, 1.0)
    bank.hypotheses[:, kernels.HANDICAP] = HANDICAP
    return bank


def arrays_of(bank: BankEstimator, structure: StepStructure) -> Bank:
    return Bank(
        mean=bank.filter.mean,
        covariance=bank.filter.covariance,
        scores=bank.filter.scores,
        prior_mean=bank.filter.prior.mean,
        prior_covariance=bank.filter.prior.covariance,
        hypotheses=bank.hypotheses,
        friction=structure.blocks[Friction].start,
        n_inertias=structure.n_inertias,
    )


@helper
def _load_gain(lag_s: float, lag_deviation_s: float, sample_s: float) -> float:
    """The share K of an innovation that goes to the load. A longer lag needs a slower loop."""
    longest_lag_s = lag_s + 2 * lag_deviation_s
    return sample_s / max(LOAD_TIME_S + LOAD_TIME_LAGS * longest_lag_s, sample_s)


@helper
def _update_load(
    mean: Vector,
    covariance: Matrix,
    direction: Vector,
    gain: float,
    innovation: float,
    variance: float,
) -> None:
    """Update the load alone. With K the `gain` in the load's place, and `direction` Σ φ:

    θ̂ ← θ̂ + K ε,    Σ ← Σ − K φᵀ Σ − Σ φ Kᵀ + K Λ Kᵀ.
    """
    mean[LOAD] += gain * innovation
    for j in range(len(mean)):
        covariance[LOAD, j] -= gain * direction[j]
        covariance[j, LOAD] -= gain * direction[j]
    covariance[LOAD, LOAD] += gain * gain * variance


@helper
def _sudden_variance(innovation: float, spread: float, noise: float) -> float:
    """The variance that the offset gains before a full update. `spread` is φᵀ Σ φ.

    It brings the innovation within `SUDDEN_LOAD_DEVIATIONS`, so that a shock does not spoil the
    other terms.
    """
    return max((innovation / SUDDEN_LOAD_DEVIATIONS) ** 2 - spread - noise, 0.0)


@helper
def _shrink(mean: Vector, covariance: Matrix, j: int, kept: float) -> None:
    """θⱼ ← `kept` · θⱼ."""
    mean[j] *= kept
    for i in range(len(mean)):
        covariance[j, i] *= kept
        covariance[i, j] *= kept


@helper
def _fade_inertia(
    mean: Vector, covariance: Matrix, prior_covariance: Matrix, count: int, sample_s: float
) -> None:
    """Equation (5) for these coefficients alone, with α = exp(−sample / `INERTIA_MEMORY_S`)."""
    alpha = math.exp(-sample_s / INERTIA_MEMORY_S)
    for j in range(OFFSET - count, OFFSET):  # These places count from the end of θ.
        _shrink(mean, covariance, j, alpha)
        covariance[j, j] += (1 - alpha**2) * prior_covariance[j, j]


@helper
def _fade_load(mean: Vector, covariance: Matrix, friction: int, sample_s: float) -> None:
    """load ← ρ · load, with ρ = exp(−sample / `LOAD_MEMORY_S`).

    A load that keeps coming back is a change of the offset. So in each `OFFSET_TIME_S`, the
    offset's variance grows by the square of the load, less what sticking can account for.
    """
    lasting = max(abs(mean[LOAD]) - STICKING * abs(mean[friction]), 0.0)
    covariance[OFFSET, OFFSET] += lasting**2 * sample_s / OFFSET_TIME_S
    _shrink(mean, covariance, LOAD, math.exp(-sample_s / LOAD_MEMORY_S))


@helper
def _update_noise(noise: Noise, k: int, inflated: float, sample_s: float) -> None:
    """Move σ² towards the noise's share of ε², which is `inflated` / Λ."""
    observed = noise.innovation[k] ** 2 * inflated / noise.innovation_variance[k]
    gain = min(sample_s / NOISE_MEMORY_S, FASTEST_NOISE_GAIN)
    variance = noise.variance[k] + (observed - noise.variance[k]) * gain
    noise.variance[k] = max(variance, noise.least_variance[k])


@helper
def _is_set_aside(doubts: Doubts, k: int, innovation: float, variance: float) -> bool:
    """Whether it is the first innovation past the threshold. If the next is not, it was a spike."""
    is_large = doubts.threshold > 0 and innovation**2 > doubts.threshold**2 * variance
    if doubts.large_in_a_row[k] == 1 and not is_large:
        doubts.spikes[k] += 1
    doubts.large_in_a_row[k] = doubts.large_in_a_row[k] + 1 if is_large else 0
    return doubts.large_in_a_row[k] == 1


@kernel
def learn(
    bank: Bank,
    sample: Sample,
    learning: IntegerVector,
    estimate: Estimate,
    noise: Noise,
    doubts: Doubts,
    sample_s: float,
) -> bool:
    """Update each joint's filters as its `Learning` allows. Returns whether any was updated."""
    filters, joints, _ = bank.mean.shape
    for k in range(joints):
        if learning[k] == Learning.EVERYTHING:
            for f in range(filters):
                mean = bank.mean[f, k]
                covariance = bank.covariance[f, k]
                _fade_load(mean, covariance, bank.friction, sample_s)
                _fade_inertia(mean, covariance, bank.prior_covariance[k], bank.n_inertias, sample_s)

    direction = np.empty(bank.mean.shape)  # Σ φ
    projections = np.empty((2, filters, joints))  # φᵀ θ̂ and φᵀ Σ φ
    mixed = np.empty((2, joints))  # the same, of the whole bank
    weights = bank.scores[WEIGHT]
    kernels.project(
        bank.mean, bank.covariance, sample.regressors, weights, direction, projections, mixed
    )
    inflated = noise.variance * max(NOISE_CORRELATION_S / sample_s, 1.0)

    has_learnt = False
    is_full = np.zeros(joints, np.bool_)
    for k in range(joints):
        noise.innovation[k] = np.nan
        noise.innovation_variance[k] = mixed[SPREAD, k] + inflated[k]
        if sample.is_measured[k]:
            noise.innovation[k] = sample.targets[k] - mixed[PREDICTED, k]
            if _is_set_aside(doubts, k, noise.innovation[k], noise.innovation_variance[k]):
                sample.is_measured[k] = False
        if not sample.is_measured[k] or learning[k] == Learning.NOTHING:
            continue

        has_learnt = True
        is_full[k] = learning[k] == Learning.EVERYTHING
        gain = _load_gain(estimate.lag_s[k], estimate.lag_deviation_s[k], sample_s)
        for f in range(filters):
            innovation = sample.targets[k] - projections[PREDICTED, f, k]
            spread = projections[SPREAD, f, k]
            if is_full[k]:
                drift = gain * gain * inflated[k]  # It gives the load a steady gain of about K.
                sudden = _sudden_variance(innovation, spread, inflated[k])
                bank.covariance[f, k, LOAD, LOAD] += drift
                bank.covariance[f, k, OFFSET, OFFSET] += sudden
                direction[f, k, LOAD] += drift
                direction[f, k, OFFSET] += sudden
                projections[SPREAD, f, k] += drift + sudden
            else:
                mean = bank.mean[f, k]
                covariance = bank.covariance[f, k]
                variance = spread + inflated[k]
                _update_load(mean, covariance, direction[f, k], gain, innovation, variance)
        if is_full[k]:
            _update_noise(noise, k, inflated[k], sample_s)

    # Weigh the filters, and then update them. Without a full update a joint keeps its weights, and
    # forgets nothing: it gets Λ = ∞ and α = 1.
    steps = np.empty((filters, joints, 3))
    scores_before = bank.scores.copy()
    discount = 1 - sample_s / LIKELIHOOD_MEMORY_S
    none_still = np.zeros(joints)
    no_limit = 0.0
    kernels.weigh(
        bank.scores,
        projections,
        bank.hypotheses,
        sample.targets,
        inflated,
        none_still,
        discount,
        no_limit,
        steps,
    )
    for k in range(joints):
        if is_full[k]:
            continue
        for f in range(filters):
            for score in range(len(bank.scores)):
                bank.scores[score, f, k] = scores_before[score, f, k]
            steps[f, k, STEP_VARIANCE] = np.inf
            steps[f, k, STEP_ALPHA] = 1.0
    kernels.update(
        bank.mean, bank.covariance, direction, bank.prior_mean, bank.prior_covariance, steps
    )
    return has_learnt


@kernel
def merge(
    bank: Bank, regressors: Matrix, usual_lag_s: float, shape_lags_s: Matrix, estimate: Estimate
) -> None:
    """Set `estimate` to the mean and covariance of the bank's mixture, and to what follows.

    The lag is linear in θ:  τ = `usual_lag_s` + Σ θⱼ `shape_lags_s`ⱼ.

    The load and the other terms can stand in for one another at any one pose. So `load_change` is
    the change of their sum at the latest `regressors`.
    """
    joints, n_shapes = shape_lags_s.shape
    mean = estimate.mean
    for k in range(joints):
        estimate.load_change[k] = -dot(regressors[k, n_shapes:], mean[k, n_shapes:])
    kernels.merge(bank.mean, bank.covariance, bank.scores[WEIGHT], mean, estimate.covariance)
    for k in range(joints):
        estimate.load_change[k] += dot(regressors[k, n_shapes:], mean[k, n_shapes:])
        estimate.lag_s[k] = clamp(usual_lag_s + dot(shape_lags_s[k], mean[k]), 0.0, MEMORY_S)
        variance = 0.0
        for j in range(n_shapes):
            variance += shape_lags_s[k, j] * dot(shape_lags_s[k], estimate.covariance[k, j])
        estimate.lag_deviation_s[k] = np.sqrt(max(variance, 0.0))
