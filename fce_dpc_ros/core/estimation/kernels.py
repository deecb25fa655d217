"""The estimator's work at each sample, as compiled loops.

Arrays are indexed by filter f, then output k, then coefficients i and j. Each output has its own
regressor C, so one call steps a coupled model or many separate ones alike.
"""

import math

import numpy as np

from ...compiled import Array3, Array4, Matrix, Vector, add_scaled, deferred, dot, helper, kernel

# The rows of `projections`: C θ̂ and C Σ Cᵀ. And of `scores`: −2 log likelihood, and weight.
PREDICTED, SPREAD = LOSS, WEIGHT = 0, 1
# The last axis of `steps`: ε, Λ and α.
STEP_INNOVATION, STEP_VARIANCE, STEP_ALPHA = range(3)
# The columns of a table of hypotheses; `adaptation.Hypothesis` explains them.
FORGETTING, JUMPS, DRIFT, PENALTY, HANDICAP, BLENDING = range(6)

STALE_WEIGHT = 0.01  # a filter of this weight is blended half as much as one of none
FASTEST_OFFSET = 0.03  # on each part of 1 − β²
PENDING = 0.985  # share of a gradual change that is still to come a sample later
LARGEST_NOISE_STEP = 9.0  # ε²/Λ is clipped here, so that one sample barely moves σ²
_SIGMOID_LOW, _SIGMOID_HIGH = 1 / (1 + math.e), 1 / (1 + 1 / math.e)


@kernel
def project(
    mean: Array3,
    covariance: Array4,
    regressors: Matrix,
    weights: Matrix,
    direction: Array3,
    projections: Array3,
    mixed: Matrix,
) -> bool:
    """Set each filter's Σ Cᵀ, C θ̂ and C Σ Cᵀ, and the mean and variance of their mixture.

    Returns whether rounding has made a variance negative.
    """
    filters, outputs, size = mean.shape
    broken = False
    for k in range(outputs):
        regressor, predicted, spread = regressors[k], 0.0, 0.0
        for f in range(filters):
            for i in range(size):
                direction[f, k, i] = dot(regressor, covariance[f, k, i])
            own_spread = dot(regressor, direction[f, k])
            broken |= own_spread < 0
            projections[PREDICTED, f, k] = dot(regressor, mean[f, k])
            projections[SPREAD, f, k] = 0.0 if own_spread < 0 else own_spread
            predicted += weights[f, k] * projections[PREDICTED, f, k]
        for f in range(filters):
            disagreement = projections[PREDICTED, f, k] - predicted
            spread += weights[f, k] * (projections[SPREAD, f, k] + disagreement * disagreement)
        mixed[PREDICTED, k], mixed[SPREAD, k] = predicted, spread
    return broken


@helper
def _correct(
    mean: Vector, covariance: Matrix, direction: Vector, innovation: float, variance: float
) -> None:
    """θ̂ ← θ̂ + Σ Cᵀ ε / Λ,   Σ ← Σ − Σ Cᵀ C Σ / Λ."""
    add_scaled(mean, innovation / variance, direction)
    precision = 1 / variance
    for i in range(len(mean)):
        row, along = covariance[i], direction[i]
        for j in range(len(row)):
            row[j] -= along * direction[j] * precision  # in this order, Σ stays symmetric


@helper
def _correct_offset(
    mean: Vector,
    covariance: Matrix,
    direction: Vector,
    innovation: float,
    variance: float,
    spread: float,
) -> None:
    """The same change of the prediction, made by the last two states alone. For their gain K,

    θ̂ ← θ̂ + K ε,   Σ ← Σ − K C Σ − Σ Cᵀ Kᵀ + K Λ Kᵀ.
    """
    gain = np.zeros(len(mean))
    gain[-2], gain[-1] = (spread - direction[-1]) / variance, direction[-1] / variance
    for i in range(len(mean) - 2, len(mean)):
        mean[i] += gain[i] * innovation
        for j in range(i + 1):
            covariance[i, j] += (
                gain[i] * (gain[j] * variance - direction[j]) - direction[i] * gain[j]
            )
            covariance[j, i] = covariance[i, j]


@helper
def _move_towards(values: Vector, target: Vector, share: float) -> None:
    for i in range(len(values)):
        values[i] = (1 - share) * values[i] + share * target[i]


@helper
def _forget(
    mean: Vector, covariance: Matrix, prior_mean: Vector, prior_covariance: Matrix, alpha: float
) -> None:
    """θ̂ ← μ + α (θ̂ − μ),   Σ ← α² Σ + (1 − α²) Q."""
    _move_towards(mean, prior_mean, 1 - alpha)
    _move_towards(covariance.ravel(), prior_covariance.ravel(), 1 - alpha * alpha)


@kernel
def update(
    mean: Array3,
    covariance: Array4,
    direction: Array3,
    prior_mean: Matrix,
    prior_covariance: Array3,
    steps: Array3,
) -> None:
    """The invariant Kalman filter. `steps[f, k]` holds ε, Λ and α."""
    for f in range(len(mean)):
        for k in range(len(prior_mean)):
            _correct(mean[f, k], covariance[f, k], direction[f, k], steps[f, k, 0], steps[f, k, 1])
            _forget(
                mean[f, k], covariance[f, k], prior_mean[k], prior_covariance[k], steps[f, k, 2]
            )


@helper
def likelihood_slope(
    innovation: float, variance: float, mean_slope: float, variance_slope: float
) -> tuple[float, float]:
    """Lemma 2: the gradient and expected Hessian of L = log Λ + ε²/Λ with respect to α.

    `mean_slope` is ∂(Cθ̂)/∂α and `variance_slope` is ∂Λ/∂α.
    """
    relative_slope, scaled = variance_slope / variance, innovation / variance
    gradient = relative_slope * (1 - innovation * scaled) - 2 * scaled * mean_slope
    return gradient, relative_slope * relative_slope + 2 * mean_slope * mean_slope / variance


@helper
def _newton_step(alpha: float, step: float, alpha_min: float) -> float:
    """Carry a step in α to η by the chain rule, take it there, and project η onto [−1, 1]."""
    span = (1 - alpha_min) / (_SIGMOID_HIGH - _SIGMOID_LOW)
    sigmoid = _SIGMOID_LOW + (alpha - alpha_min) / span
    eta = math.log(sigmoid / (1 - sigmoid)) - step / (span * sigmoid * (1 - sigmoid))
    if abs(eta) >= 1:
        return 1.0 if eta > 0 else alpha_min
    return 1 - span * (_SIGMOID_HIGH - 1 / (1 + math.exp(-eta)))


@deferred
def adapt_by_newton(
    state: Matrix,
    regressors: Matrix,
    projections: Array3,
    prior_mean: Matrix,
    prior_covariance: Array3,
    output: Vector,
    noise: Vector,
    alpha_min: float,
    beta: float,
    steps: Array3,
    mean: Array3,
    covariance: Array4,
    direction: Array3,
) -> None:
    """Take the Newton step, then `update`. `state[k]` is α, and the mean gradient and Hessian."""
    for k in range(len(output)):
        regressor, alpha = regressors[k], state[k, 0]
        predicted, spread = projections[PREDICTED, 0, k], projections[SPREAD, 0, k]
        innovation, variance = output[k] - predicted, spread + noise[k]
        # θ̂ − μ is α times its filtered value and Σ − Q is α² times its own, so the slopes follow
        # from the predicted state alone.
        learnt, prior_spread = predicted - dot(regressor, prior_mean[k]), 0.0
        for i in range(len(regressor)):
            prior_spread += regressor[i] * dot(regressor, prior_covariance[k, i])
        excess = spread - prior_spread
        if abs(excess) <= 1e-9 * prior_spread:  # Σ is still Q; a step on rounding is arbitrary
            learnt, excess = learnt * (abs(learnt) > 1e-9 * abs(predicted)), 0.0
        slope, curve = likelihood_slope(innovation, variance, learnt / alpha, 2 * excess / alpha)
        gradient = state[k, 1] + beta * (slope - state[k, 1])
        hessian = state[k, 2] + beta * (curve - state[k, 2])
        if hessian > 0 and alpha_min < 1 and math.isfinite(gradient / hessian):
            alpha = _newton_step(alpha, gradient / hessian, alpha_min)
        state[k, 0], state[k, 1], state[k, 2] = alpha, gradient, hessian
        steps[0, k, 0], steps[0, k, 1], steps[0, k, 2] = innovation, variance, alpha
    update(mean, covariance, direction, prior_mean, prior_covariance, steps)


@deferred
def weigh(
    scores: Array3,
    projections: Array3,
    hypotheses: Matrix,
    output: Vector,
    noise: Vector,
    still: Vector,
    discount: float,
    limit: float,
    steps: Array3,
) -> None:
    """Weight a bank's filters by their discounted likelihoods, and set their `steps`."""
    losses, weights = scores[LOSS], scores[WEIGHT]
    idle = np.zeros(len(losses), np.bool_)
    for k in range(len(output)):
        least, total = np.inf, 0.0
        for f in range(len(losses)):
            innovation = output[k] - projections[PREDICTED, f, k]
            variance, squared = projections[SPREAD, f, k] + noise[k], innovation * innovation
            before = min(losses[f, k] + hypotheses[f, PENALTY], hypotheses[f, HANDICAP])
            loss = discount * before + math.log(variance) + squared / variance
            # While an output is still, nothing can show that its dynamics have changed.
            idle[f] = still[k] and hypotheses[f, HANDICAP] == np.inf
            losses[f, k] = max(losses[f, k], hypotheses[0, HANDICAP]) if idle[f] else loss
            least = least if idle[f] else min(least, loss)
            if limit:
                variance = max(variance, squared / (limit * limit))
            steps[f, k, 0], steps[f, k, 1] = innovation, variance
            steps[f, k, 2] = math.sqrt(1 - hypotheses[f, FORGETTING])
        for f in range(len(losses)):
            losses[f, k] -= 0.0 if idle[f] else least
            weights[f, k] = math.exp(-losses[f, k] / 2)
            total += weights[f, k]
        for f in range(len(losses)):
            weights[f, k] /= total


@helper
def _merge_output(
    mean: Array3,
    covariance: Array4,
    weights: Matrix,
    k: int,
    centre: Vector,
    spread: Matrix,
    direction: Array3,
    precisions: Vector,
) -> None:
    """θ̂ = Σ_f w_f θ̂_f,   Σ = Σ_f w_f (Σ_f + (θ̂_f − θ̂)(θ̂_f − θ̂)ᵀ).

    On the way each Σ_f loses Σ Cᵀ C Σ × its precision 1/Λ, which saves a pass through memory.
    """
    centre[:], spread[:] = 0.0, 0.0
    for f in range(len(mean)):
        add_scaled(centre, weights[f, k], mean[f, k])
    offset = np.empty(len(centre))
    for f in range(len(mean)):
        for i in range(len(offset)):
            offset[i] = mean[f, k, i] - centre[i]
        weight, gain, precision = weights[f, k], direction[f, k], precisions[f]
        for i in range(len(offset)):
            row, own, along, own_gain = spread[i], covariance[f, k, i], offset[i], gain[i]
            for j in range(len(row)):
                own[j] -= own_gain * gain[j] * precision
                row[j] += weight * (own[j] + along * offset[j])


@deferred
def merge(
    mean: Array3, covariance: Array4, weights: Matrix, centre: Matrix, spread: Array3
) -> None:
    """Set `centre` and `spread` to the moments of the filters' mixture."""
    for k in range(len(centre)):
        _merge_output(mean, covariance, weights, k, centre[k], spread[k], mean, np.zeros(len(mean)))


@helper
def _blend_and_forget(
    values: Vector, merged: Vector, prior: Vector, share: float, kept: float
) -> None:
    """Take a `share` of the merged moments, and then forget: move towards the prior."""
    for i in range(len(values)):
        values[i] = kept * ((1 - share) * values[i] + share * merged[i]) + (1 - kept) * prior[i]


@helper
def _forget_offset(
    mean: Vector, covariance: Matrix, sudden: float, gradual: float, prior: float
) -> None:
    """A further invariant step on the constant c and its pending part d, the last two states:

    c ← √(1 − sudden − gradual) c + w,   d ← PENDING d + (1 − √(1 − gradual)) c − w_gradual
    """
    c, d = len(mean) - 2, len(mean) - 1
    kept, delayed = math.sqrt(1 - sudden - gradual), 1 - math.sqrt(1 - gradual)
    mean[c], mean[d] = kept * mean[c], delayed * mean[c] + PENDING * mean[d]
    for j in range(len(mean)):
        covariance[d, j] = delayed * covariance[c, j] + PENDING * covariance[d, j]
        covariance[c, j] *= kept
    for i in range(len(mean)):
        covariance[i, d] = delayed * covariance[i, c] + PENDING * covariance[i, d]
        covariance[i, c] *= kept
    covariance[c, c] += (sudden + gradual) * prior
    covariance[d, d] += gradual * prior
    covariance[c, d] = covariance[d, c] = covariance[c, d] - gradual * prior


@deferred
def update_split(
    mean: Array3,
    covariance: Array4,
    direction: Array3,
    projections: Array3,
    prior_mean: Matrix,
    prior_covariance: Array3,
    steps: Array3,
    weights: Matrix,
    hypotheses: Matrix,
    noise: Vector,
    still: Vector,
    centre: Matrix,
    spread: Array3,
) -> None:
    """Correct each filter, merge them into `centre` and `spread`, blend, and move one step on."""
    precisions = np.empty(len(mean))
    for k in range(len(noise)):
        for f in range(len(mean)):
            innovation, variance = steps[f, k, 0], steps[f, k, 1]
            precisions[f] = 0.0 if still[k] else 1 / variance
            if still[k]:
                _correct_offset(
                    mean[f, k],
                    covariance[f, k],
                    direction[f, k],
                    innovation,
                    variance,
                    projections[SPREAD, f, k],
                )
            else:
                add_scaled(mean[f, k], innovation / variance, direction[f, k])
        _merge_output(mean, covariance, weights, k, centre[k], spread[k], direction, precisions)
        prior = prior_covariance[k, -2, -2]
        for f in range(len(mean)):
            # A filter that has lost its weight would hold a stale θ just when it is needed.
            share = hypotheses[f, BLENDING] * STALE_WEIGHT / (STALE_WEIGHT + weights[f, k])
            alpha = 1.0 if still[k] else steps[f, k, 2]
            _blend_and_forget(mean[f, k], centre[k], prior_mean[k], share, alpha)
            own, whole = covariance[f, k].ravel(), prior_covariance[k].ravel()
            _blend_and_forget(own, spread[k].ravel(), whole, share, alpha * alpha)
            sudden = min(hypotheses[f, JUMPS] * noise[k] / prior, FASTEST_OFFSET)
            gradual = min(hypotheses[f, DRIFT] * noise[k] / prior, FASTEST_OFFSET)
            _forget_offset(mean[f, k], covariance[f, k], sudden, gradual, prior)


@kernel
def shift(mean: Array3, covariance: Array4, lags: Matrix, outputs: Vector) -> None:
    """Change variables, to regressors less `lags` and outputs less `outputs`.

    Only the constant term c, which follows the lags, changes: c ← c + lags · θ − output.
    """
    c, size = lags.shape[1], mean.shape[2]
    for f in range(len(mean)):
        for k in range(len(outputs)):
            spread = covariance[f, k]
            mean[f, k, c] += dot(lags[k], mean[f, k]) - outputs[k]
            for i in range(size):
                spread[i, c] += dot(lags[k], spread[i])
            for i in range(c):
                spread[c, c] += lags[k, i] * spread[i, c]
            for i in range(size):
                spread[c, i] = spread[i, c]


@kernel
def compare(
    mean: Array3,
    covariance: Array4,
    regressors: Matrix,
    weights: Matrix,
    direction: Array3,
    projections: Array3,
    mixed: Matrix,
    output: Vector,
    noise: Vector,
    errors: Matrix,
) -> float:
    """`project`, then set `errors` to ε and Λ, and return the largest ε²/σ².

    That is infinite if anything has overflowed, and negative if rounding has broken a variance.
    """
    broken = project(mean, covariance, regressors, weights, direction, projections, mixed)
    surprise = 0.0
    for k in range(len(output)):
        errors[0, k], errors[1, k] = output[k] - mixed[PREDICTED, k], mixed[SPREAD, k] + noise[k]
        finite = math.isfinite(errors[0, k] + errors[1, k])
        surprise = max(surprise, errors[0, k] * errors[0, k] / noise[k] if finite else np.inf)
    return -1.0 if broken and surprise < np.inf else surprise


@kernel
def keep_still(window: Matrix, output: Vector, least_motion: float, still: Vector) -> None:
    """Clear `still` for each output that has moved over the window."""
    for k in range(len(output)):
        lowest = highest = output[k]
        for t in range(len(window)):
            lowest, highest = min(lowest, window[t, k]), max(highest, window[t, k])
        still[k] *= highest - lowest < least_motion


@kernel
def track_noise(
    noise: Vector, innovation: Vector, variance: Vector, least: Vector, rate: float
) -> None:
    """Fast forgetting can pass off any noise as drift, and would then learn from it. Capping the
    model's share of Λ makes σ² rise instead.
    """
    for k in range(len(noise)):
        surprise = innovation[k] * innovation[k] / min(variance[k], 2 * noise[k])
        noise[k] = max(noise[k] * (1 + rate * (min(surprise, LARGEST_NOISE_STEP) - 1)), least[k])


FOR_ALGORITHM_1 = adapt_by_newton, weigh, merge
FOR_AUTO = *FOR_ALGORITHM_1, update_split
