"""What a joint's plan minimises: the Final Control Error (FCE), plus a cost of effort.

    F = Σₜ (ŷₜ − aimₜ)²  +  fce_weight · Σₜ φₜᵀ Σ φₜ  +  Σₜ (w₁ ċₜ)² + (w₂ c̈ₜ)²
        └───── J ──────┘                 └─── r ────┘     └─────── effort ──────┘

t runs over the samples of the horizon. ŷ is the model's prediction, and φ are its regressors, both
of which are affine in the correction c. J + r is the squared error that is to be expected over the
posterior N(θ̂, Σ): the paper's equations (2), (8) and (9). The *regulariser* r makes the plan
cautious where the model is uncertain. The effort takes the place of the paper's ‖u‖²/q.

On a stream, F also has  Σₜ (w₃ üₜ)² + Σₜ (w₄ ÿₜ)²,  where u is the whole command, and ÿ is the
acceleration that it gives the output. `smoothing` chooses w₃ and w₄.

A joint whose correction is not planned has Σₜ (cₜ − static)² in place of J + r.

F is quadratic in the spline's free points p. It is written as  ½ F = ½ pᵀ H p + gᵀ p + constant.
"""

import numpy as np

from ....arrays import Array
from ....compiled import Matrix, Vector, add_scaled, dot, helper
from .problem import Posterior, Problem
from .spline import FIXED_POINTS, end_weight

# w₁ and w₂, at a `tightness` of a half.
RATE_WEIGHT_S = 0.006
ACCELERATION_WEIGHT_S2 = 5e-4
TIGHTNESS_RANGE = 10.0  # At a `tightness` of 0 or 1, effort costs this many times more or less.
SECOND_DIFFERENCE = (1.0, -2.0, 1.0)


def effort_matrix(horizon: int, samples_per_s: float, tightness: float) -> Array:
    """E, with effort = pᵀ E p over all the points, the fixed ones included."""
    points = np.eye(FIXED_POINTS + horizon)
    rates = np.diff(points, axis=0)[1:]
    accelerations = np.diff(points, 2, axis=0)
    effort = (RATE_WEIGHT_S * samples_per_s) ** 2 * rates.T @ rates
    effort += (ACCELERATION_WEIGHT_S2 * samples_per_s**2) ** 2 * accelerations.T @ accelerations
    return effort * TIGHTNESS_RANGE ** (1 - 2 * tightness)


@helper
def _commands_by_sample(problem: Problem, k: int, taps: int, stride: int, points: Vector) -> Vector:
    """Joint k's command at the end of each sample, with every free point at zero.

    The first `taps` are past, and the rest are the horizon's. The oldest comes first.
    """
    horizon = problem.aims.shape[1]
    commands = np.empty(taps + horizon)
    for i in range(taps):
        commands[i] = problem.past[k, (taps - 1 - i) * stride]
    for t in range(horizon):
        commands[taps + t] = problem.baseline[k, 1 + (t + 1) * stride]
    commands[taps] += (1 - end_weight(stride)) * points[FIXED_POINTS - 1]
    return commands


@helper
def _pulse_regressors(shapes: Matrix, horizon: int) -> Matrix:
    """Row i is ∂φ/∂u, i samples after a unit pulse in u. Its columns are the shapes and the slip.

    A pulse is a move of +1, followed by a move of −1. No other regressor depends on u.
    """
    n_shapes, taps = shapes.shape
    pulse = np.zeros((horizon, n_shapes + 1))
    pulse[0, n_shapes] = 1.0
    for i in range(min(horizon, taps)):
        for j in range(n_shapes):
            pulse[i, j] -= shapes[j, i]
            if i + 1 < horizon:
                pulse[i + 1, j] = shapes[j, i]
    return pulse


@helper
def _pulse_response(pulse: Matrix, usual: Vector, mean: Vector) -> Vector:
    """Entry i is ∂ŷ/∂u, i samples after a unit pulse in u."""
    response = np.empty(len(pulse))
    pending_before = 1.0
    for i in range(len(pulse)):
        pending = usual[i] if i < len(usual) else 0.0
        response[i] = pending_before - pending + dot(pulse[i], mean)
        pending_before = pending
    return response


@helper
def _fce_hessian(pulse: Matrix, response: Vector, covariance: Matrix, fce_weight: float) -> Matrix:
    """The Hessian of ½ (J + r) with respect to v, where v[t] is added to the command of sample t.

        H[a, b] = Σₜ response[t−a] response[t−b] + fce_weight · pulse[t−a]ᵀ Σ pulse[t−b]

    H[a, b] has one term more than H[a+1, b+1], so it is built from the last row back. That row and
    the last column are extra, and zero.
    """
    horizon, width = pulse.shape
    hessian = np.zeros((horizon + 1, horizon + 1))
    weighted = np.empty(width)
    for a in range(horizon - 1, -1, -1):
        since_a = horizon - 1 - a
        for j in range(width):
            weighted[j] = fce_weight * dot(pulse[since_a], covariance[j])
        for b in range(a + 1):
            since_b = horizon - 1 - b
            hessian[a, b] = (
                hessian[a + 1, b + 1]
                + response[since_a] * response[since_b]
                + dot(weighted, pulse[since_b])
            )
            hessian[b, a] = hessian[a, b]
    return hessian


@helper
def _predict(
    posterior: Posterior, problem: Problem, k: int, commands: Vector, errors: Vector
) -> Matrix:
    """Set `errors` to ŷ − aim under these `commands`, and return φ with a row for each sample."""
    mean = posterior.mean[k]
    shapes = posterior.shapes[k]
    path_regressors = problem.path_regressors[k]
    n_shapes, taps = shapes.shape
    horizon = len(errors)

    moves = np.empty(len(commands) - 1)  # newest first
    for i in range(len(moves)):
        moves[i] = commands[-1 - i] - commands[-2 - i]

    regressors = np.ones((horizon, len(mean)))  # The last is the load's.
    for t in range(horizon):
        command = commands[taps + t]
        latest_moves = moves[horizon - 1 - t :]
        for j in range(n_shapes):
            regressors[t, j] = -dot(shapes[j], latest_moves)
        regressors[t, n_shapes] = command
        for j in range(path_regressors.shape[1]):
            regressors[t, n_shapes + 1 + j] = path_regressors[t, j]
        without_load = command - dot(posterior.usual, latest_moves) + dot(regressors[t, :-1], mean)
        errors[t] = problem.tasks[k].load - problem.aims[k, t] + without_load
    return regressors


@helper
def fce(
    posterior: Posterior,
    problem: Problem,
    k: int,
    stride: int,
    fce_weight: float,
    points: Vector,
    errors: Vector,
) -> tuple[Matrix, Vector, float]:
    """½ (J + r) of joint k, as a quadratic in v, where v[t] is added to the command of sample t.

    It sets `errors` to ŷ − aim at v = 0, and returns the Hessian and the gradient there. Both have
    one extra entry of zero. The third result is for diagnostics: the rows of r that belong to the
    shapes and the slip, at v = 0.
    """
    horizon = len(errors)
    covariance = posterior.covariance[k]
    commands = _commands_by_sample(problem, k, len(posterior.usual), stride, points)
    regressors = _predict(posterior, problem, k, commands, errors)
    pulse = _pulse_regressors(posterior.shapes[k], horizon)
    response = _pulse_response(pulse, posterior.usual, posterior.mean[k])

    # g[a] = Σₜ response[t−a] errors[t] + fce_weight · pulse[t−a]ᵀ Σ φₜ
    gradient = np.zeros(horizon + 1)
    weighted = np.empty(pulse.shape[1])
    regulariser = 0.0
    for t in range(horizon):
        for j in range(len(weighted)):
            weighted[j] = fce_weight * dot(regressors[t], covariance[j])
        regulariser += dot(weighted, regressors[t])
        for a in range(t + 1):
            gradient[a] += response[t - a] * errors[t] + dot(pulse[t - a], weighted)
    return _fce_hessian(pulse, response, covariance, fce_weight), gradient, regulariser


@helper
def shaking(
    posterior: Posterior, problem: Problem, k: int, stride: int, weight: float, points: Vector
) -> tuple[Matrix, Vector]:
    """½ Σ (weight · Δ²ŷ)² of joint k, as a quadratic in v like that of `fce`.

        Δ²ŷ[t] = Σᵢ response[i] Δ²u[t−i]

    The sum reaches one horizon back. Loads and friction are left out, since u does not change them.
    """
    horizon = problem.aims.shape[1]
    taps = len(posterior.usual)
    commands = _commands_by_sample(problem, k, taps, stride, points)
    pulse = _pulse_regressors(posterior.shapes[k], horizon)
    response = weight * _pulse_response(pulse, posterior.usual, posterior.mean[k])

    slopes = np.zeros(horizon)  # Entry i is weight · ∂Δ²ŷ/∂u, i samples after a pulse in u.
    for i in range(horizon):
        for back in range(min(i, 2) + 1):
            slopes[i] += SECOND_DIFFERENCE[back] * response[i - back]

    gradient = np.zeros(horizon + 1)
    for t in range(horizon):
        acceleration = 0.0
        for i in range(min(horizon, taps + t - 1)):
            n = taps + t - i
            acceleration += response[i] * (commands[n] - 2 * commands[n - 1] + commands[n - 2])
        for a in range(t + 1):
            gradient[a] += slopes[t - a] * acceleration
    # With no regulariser, this is  H[a, b] = Σₜ slopes[t−a] slopes[t−b].
    return _fce_hessian(pulse, slopes, posterior.covariance[k], 0.0), gradient


@helper
def set_effort(effort: Matrix, points: Vector, hessian: Matrix, gradient: Vector) -> None:
    """Set H and g to those of the effort alone."""
    for a in range(len(gradient)):
        row = effort[FIXED_POINTS + a]
        gradient[a] = dot(points[:FIXED_POINTS], row)
        hessian[a] = 0.0
        add_scaled(hessian[a], 1.0, row[FIXED_POINTS:])


@helper
def add_through_spline(
    hessian_in_v: Matrix, gradient_in_v: Vector, stride: int, hessian: Matrix, gradient: Vector
) -> None:
    """Add a cost in v, by the chain rule:  v[t] = w p[t] + (1 − w) p[t−1], for the free p."""
    now = end_weight(stride)
    later = 1 - now
    for a in range(len(gradient)):
        gradient[a] += now * gradient_in_v[a] + later * gradient_in_v[a + 1]
        for b in range(len(gradient)):
            this_row = now * hessian_in_v[a, b] + later * hessian_in_v[a, b + 1]
            next_row = now * hessian_in_v[a + 1, b] + later * hessian_in_v[a + 1, b + 1]
            hessian[a, b] += now * this_row + later * next_row


@helper
def add_smoothing(
    weight: float, baseline: Vector, stride: int, points: Vector, hessian: Matrix, gradient: Vector
) -> None:
    """Add Σ (weight · Δ²u)² to H and g, with u = b + c, and Δ² taken from sample to sample."""
    for t in range(len(gradient)):
        first = t * stride
        own = (baseline[first + 2] - 2 * baseline[first + 1] + baseline[first]) * stride**2
        for i in range(t, FIXED_POINTS):
            own += SECOND_DIFFERENCE[i - t] * points[i]
        for a in range(max(t - FIXED_POINTS, 0), t + 1):
            slope = weight**2 * SECOND_DIFFERENCE[a + FIXED_POINTS - t]
            gradient[a] += slope * own
            for b in range(max(t - FIXED_POINTS, 0), t + 1):
                hessian[a, b] += slope * SECOND_DIFFERENCE[b + FIXED_POINTS - t]


@helper
def add_distance_from(static: float, hessian: Matrix, gradient: Vector) -> None:
    """Add Σ (p − static)² to H and g."""
    for a in range(len(gradient)):
        hessian[a, a] += 1.0
        gradient[a] -= static
