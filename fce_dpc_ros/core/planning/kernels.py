"""The planner's work at each sample, as compiled loops.

One call serves any number of separate models, whose arrays are stacked along the first axis.
Within a model, vectors along the horizon are time-major, and p and m count its own channels.
A planned input first shows in the predicted outputs `delay` steps on: 1 in the paper, else 0.
"""

import math

import numpy as np

from ...compiled import Array3, Matrix, Vector, add_scaled, deferred, dot, helper, kernel

LARGEST_PLAN = 1e100  # so that its square stays finite
LARGEST_AIM = 1e9  # of the reference, in the model's units
SMOOTHING_TRIES = 10  # each may raise a weight a hundredfold
SOLVED, BEYOND_LIMITS, FAILED = range(3)


@kernel
def regressors(
    past: Matrix, outputs: Matrix, inputs: Matrix, known: Matrix, models: int, delay: int, size: int
) -> Matrix:
    """Φ along the horizon: the window `past`, continued by `outputs` and `inputs`."""
    order, horizon, all_outputs = len(past), len(outputs), outputs.shape[1]
    p, m, signals = all_outputs // models, inputs.shape[1] // models, known.shape[1] // models
    phi = np.ones((models * horizon, size))  # the constant, if any, comes last
    for model in range(models):
        for t in range(horizon):
            row = phi[model * horizon + t]
            for lag in range(order):
                then = t - 1 - lag
                for k in range(p):
                    own = model * p + k
                    row[lag * p + k] = outputs[then, own] if then >= 0 else past[then, own]
                planned = then + 1 - delay
                for a in range(m):
                    own = model * m + a
                    value = inputs[planned, own] if planned >= 0 else past[then, all_outputs + own]
                    row[order * p + lag * m + a] = value
            for s in range(signals):
                row[order * (p + m) + s] = known[t, model * signals + s]
    return phi


@helper
def _run_forward(mean: Matrix, order: int, signal: Matrix) -> None:
    """signal ← W⁻¹ signal: each step gains the output lags' share of the steps before it."""
    p = len(mean)
    for t in range(len(signal) // p):
        for k in range(p):
            for lag in range(min(t, order)):
                for source in range(p):
                    earlier = signal[(t - 1 - lag) * p + source]
                    add_scaled(signal[t * p + k], mean[k, lag * p + source], earlier)


@kernel
def predict(
    mean: Matrix, phi: Matrix, reference: Matrix, offsets: Matrix, order: int, m: int, delay: int
) -> tuple[Matrix, Matrix]:
    """Return W⁻¹ [Ψu, Φ(0) θ̂ − y_r], and W⁻¹. `offsets` add to the constant term."""
    horizon = len(reference)
    models = len(phi) // horizon
    p = len(mean) // models
    effect = np.zeros((models * horizon * p, horizon * m + 1))
    propagation = np.zeros((models * horizon * p, horizon * p))
    for model in range(models):
        # Both matrices are block Toeplitz, so their first block columns say it all.
        own, first = mean[model * p : (model + 1) * p], np.zeros((horizon * p, p + m + 1))
        for t in range(horizon):
            for k in range(p):
                row, output = first[t * p + k], model * p + k
                row[k] = t == 0
                for a in range(m if 0 <= t - delay < order else 0):
                    row[p + a] = own[k, order * p + (t - delay) * m + a]
                free = dot(phi[model * horizon + t], own[k]) + offsets[t, output]
                row[p + m] = free - reference[t, output]
        _run_forward(own, order, first)
        for t in range(horizon):
            for k in range(p):
                at = (model * horizon + t) * p + k
                effect[at, horizon * m] = first[t * p + k, p + m]
                for earlier in range(t + 1):
                    row = first[(t - earlier) * p + k]
                    for source in range(p):
                        propagation[at, earlier * p + source] = row[source]
                    for a in range(m):
                        effect[at, earlier * m + a] = row[p + a]
    return effect, propagation


@helper
def _add_known_moments(moments: Matrix, effect: Matrix, weights: Vector, m: int) -> None:
    """moments[t, t′] += ĥ_tᵀ w ĥ_t′, where ĥ is the predicted response to the first input."""
    p = len(weights)
    for t in range(len(moments)):
        for k in range(p):
            for a in range(m):
                weighted = weights[k] * effect[t * p + k, a]
                for other in range(t + 1):
                    for b in range(m):
                        moments[t, (other * m + a) * m + b] += weighted * effect[other * p + k, b]


@helper
def _add_uncertain_moments(moments: Matrix, block: Matrix, gains: Vector, weight: float) -> None:
    """moments += w G Σ Gᵀ, where G is the Toeplitz matrix of `gains`.

    `block[l, l′]` is the covariance of the input coefficients at the lags l and l′.
    """
    lags, pairs = len(block), block.shape[1] // len(block)
    half = np.empty(lags * pairs)  # row t of G Σ
    for t in range(len(moments)):
        half[:], reach = 0.0, min(t + 1, lags)
        for lag in range(reach):
            add_scaled(half, weight * gains[t - lag], block[lag, : reach * pairs])
        for age in range(t + 1):
            terms = half[: min(t + 1 - age, lags) * pairs]
            add_scaled(moments[t, age * pairs :], gains[age], terms)


@helper
def _add_regulariser(
    moments: Matrix,
    gradient: Vector,
    propagation: Matrix,
    phi: Matrix,
    covariance: Array3,
    weights: Vector,
    order: int,
    delay: int,
) -> None:
    """r = tr(w M Σ Mᵀ) with M = W⁻¹ Φ(u_f), summed over each output whose θ errs."""
    horizon, p = len(phi), len(weights)
    m, lags, start = len(gradient) // horizon, min(order, horizon), order * p
    block, gains, late = np.empty((lags, lags * m * m)), np.empty(horizon), np.empty(horizon)
    gram, coupling = np.empty((horizon, horizon)), np.empty((lags * m, horizon))
    for source in range(p):
        for i in range(lags * m):
            row = covariance[source, start + i]
            lag, a = divmod(i, m)
            for other in range(lags):
                for b in range(m):
                    block[lag, (other * m + a) * m + b] = row[start + other * m + b]
            for t in range(horizon):
                coupling[i, t] = dot(phi[t], row)  # Σ Φ(0)ᵀ
        gram[:] = 0.0  # of this source's columns of W⁻¹
        for k in range(p):
            for t in range(horizon):
                gains[t] = propagation[t * p + k, source]
                late[t] = gains[t - delay] if t >= delay else 0.0
            _add_uncertain_moments(moments, block, late, weights[k])
            for t in range(horizon):
                for other in range(horizon):
                    gram[t, other] += weights[k] * gains[-1 - t] * gains[-1 - other]
        for t in range(horizon - 2, -1, -1):
            add_scaled(gram[t], 1.0, gram[t + 1, 1:])
        for i in range(lags * m):
            lag, a = divmod(i, m)
            for t in range(lag + delay, horizon):
                gradient[(t - lag - delay) * m + a] += dot(gram[t], coupling[i])


@kernel
def fce(
    effect: Matrix,
    propagation: Matrix,
    phi: Matrix,
    covariance: Array3,
    weights: Vector,
    regulariser: float,
    order: int,
    horizon: int,
    delay: int,
) -> tuple[Matrix, Vector]:
    """H and g of the expected tracking error, ‖ŷ_f − y_r‖²_w + `regulariser` · r.

    Input i reaches the output at t through the impulse response h_{t−i}. So H_ij sums the second
    moments E[h_{t−i}ᵀ w h_{t−j}] over t: each block is its neighbour on the diagonal plus one term.
    """
    models, size = len(phi) // horizon, effect.shape[1] - 1
    p, m = len(weights) // models, size // horizon
    hessians, gradients = np.empty((models * size, size)), np.zeros(models * size)
    for model in range(models):
        rows = slice(model * horizon * p, (model + 1) * horizon * p)
        own, own_weights = effect[rows], weights[model * p : (model + 1) * p]
        hessian = hessians[model * size : (model + 1) * size]
        gradient = gradients[model * size : (model + 1) * size]
        moments = np.zeros((horizon, horizon * m * m))  # [t, t′ ≤ t, input, input′]
        _add_known_moments(moments, own, own_weights, m)
        for row in range(len(own)):
            add_scaled(gradient, own_weights[row % p] * own[row, size], own[row, :size])
        if regulariser:
            scaled = np.zeros(p)
            add_scaled(scaled, regulariser, own_weights)
            steps = phi[model * horizon : (model + 1) * horizon]
            errs = covariance[model * p : (model + 1) * p]
            _add_regulariser(
                moments, gradient, propagation[rows], steps, errs, scaled, order, delay
            )
        for t in range(1, horizon):
            add_scaled(moments[t, m * m :], 1.0, moments[t - 1, : t * m * m])
        for i in range(horizon):
            for j in range(i, horizon):
                for a in range(m):
                    for b in range(m):
                        entry = moments[-1 - i, ((horizon - 1 - j) * m + a) * m + b]
                        hessian[i * m + a, j * m + b] = hessian[j * m + b, i * m + a] = entry
    return hessians, gradients


@kernel
def add_effort(
    hessians: Matrix,
    gradients: Vector,
    weights: Vector,
    targets: Vector,
    moves: Vector,
    last: Vector,
) -> None:
    """Add ‖u_f − `targets`‖² and ‖Δu_f‖², from the input `last`, with a weight per input."""
    size = hessians.shape[1]
    m = len(last) // (len(gradients) // size)
    for row in range(len(gradients)):
        model, i = divmod(row, size)
        a = model * m + i % m
        hessians[row, i] += weights[a] + moves[a]
        gradients[row] -= weights[a] * targets[a]
        if i < m:
            gradients[row] -= moves[a] * last[a]
        else:
            hessians[row - m, i - m] += moves[a]
            hessians[row, i - m] -= moves[a]
            hessians[row - m, i] -= moves[a]


@helper
def _fill(target: Matrix, source: Matrix) -> None:
    for i in range(len(source)):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


@kernel
def pose(
    mean: Matrix,
    covariance: Array3,
    past: Matrix,
    reference: Matrix,
    offsets: Matrix,
    known: Matrix,
    output_weights: Vector,
    input_terms: Matrix,
    regulariser: float,
    models: int,
    delay: int,
    effect: Matrix,
    propagation: Matrix,
    phi: Matrix,
    hessian: Matrix,
    gradient: Vector,
) -> None:
    """All of the above in one call. It fills the last five: the prediction, then H and g.

    The rows of `input_terms` are the weights, targets and move weights of `add_effort`.
    """
    order, (horizon, outputs), inputs = len(past), reference.shape, input_terms.shape[1]
    no_inputs = np.zeros((horizon, inputs))
    _fill(phi, regressors(past, reference, no_inputs, known, models, delay, phi.shape[1]))
    prediction = predict(mean, phi, reference, offsets, order, inputs // models, delay)
    _fill(effect, prediction[0])
    _fill(propagation, prediction[1])
    cost = fce(
        effect, propagation, phi, covariance, output_weights, regulariser, order, horizon, delay
    )
    _fill(hessian, cost[0])
    for i in range(len(gradient)):
        gradient[i] = cost[1][i]
    last = past[order - 1, outputs:]
    add_effort(hessian, gradient, input_terms[0], input_terms[1], input_terms[2], last)


@deferred
def scale_rows(
    preview: Matrix, centre: Vector, scale: Vector, limits: Matrix, first: int, rows: Matrix
) -> None:
    """Fill `rows` from row `first` of `preview` on, scaled and within `limits`. Its last holds."""
    for t in range(len(rows)):
        for k in range(len(centre)):
            value = min(
                max(preview[min(first + t, len(preview) - 1), k], limits[0, k]), limits[1, k]
            )
            rows[t, k] = min(max((value - centre[k]) / scale[k], -LARGEST_AIM), LARGEST_AIM)


@helper
def solve_free(hessian: Matrix, gradient: Vector, plan: Vector) -> bool:
    """plan ← −H⁻¹ g, by Cholesky's H = L Lᵀ. Returns whether H is positive and all is finite."""
    size = len(plan)
    root = np.empty((size, size))
    for i in range(size):
        for j in range(i):
            root[i, j] = (hessian[i, j] - dot(root[j, :j], root[i])) / root[j, j]
        pivot = hessian[i, i] - dot(root[i, :i], root[i])
        if not 0 < pivot < np.inf:
            return False
        root[i, i] = math.sqrt(pivot)
        plan[i] = (-gradient[i] - dot(root[i, :i], plan)) / root[i, i]
    for i in range(size - 1, -1, -1):
        plan[i] /= root[i, i]
        add_scaled(plan, -plan[i], root[i, :i])
    return dot(plan, plan) < LARGEST_PLAN * LARGEST_PLAN


@helper
def _add_moves(hessian: Matrix, gradient: Vector, moves: Matrix, weights: Vector) -> None:
    """Add ‖`moves` [u, 1]‖², with a weight per input."""
    size = len(gradient)
    for row in range(size):
        move, weight = moves[row], weights[row % len(weights)]
        for i in range(size):
            if move[i] and weight:
                add_scaled(hessian[i], weight * move[i], move[:size])
                gradient[i] += weight * move[i] * move[size]


@deferred
def smooth(
    hessians: Matrix,
    gradients: Vector,
    parts: Matrix,
    last: Vector,
    weights: Vector,
    region: Vector,
) -> None:
    """Add a cost on the moves of `parts` [u, 1], from `last`. Raise its `weights`, one per input,
    until every move of the unconstrained plan is within `region`.
    """
    size = hessians.shape[1]
    models = len(gradients) // size
    m = len(last) // models
    plan, excess = np.empty(size), np.empty(m)
    for model in range(models):
        rows, own = slice(model * size, (model + 1) * size), slice(model * m, (model + 1) * m)
        moves, extra = parts[rows].copy(), weights[own].copy()
        for row in range(size - 1, m - 1, -1):
            add_scaled(moves[row], -1.0, moves[row - m])
        for a in range(m):
            moves[a, size] -= last[model * m + a]
        for attempt in range(SMOOTHING_TRIES + 1):
            _add_moves(hessians[rows], gradients[rows], moves, extra)
            if attempt == SMOOTHING_TRIES or not solve_free(hessians[rows], gradients[rows], plan):
                break
            excess[:] = 0.0
            for row in range(size):
                move = abs(dot(plan, moves[row]) + moves[row, size]) / region[model * m + row % m]
                excess[row % m] = max(excess[row % m], move)
            if excess.max() <= 1:
                break
            for a in range(m):  # a move shrinks about as the root of its weight
                growth = min(1.2 * excess[a] ** 2.5, 100.0) if excess[a] > 1 else 1.0
                extra[a] = weights[model * m + a] * (growth - 1)
                weights[model * m + a] += extra[a]


@deferred
def first_parts(parts: Matrix, plan: Vector, scale: Vector) -> Vector:
    """`parts` [u, 1] at the first step, times `scale`."""
    size, first = parts.shape[1] - 1, np.empty(len(scale))
    m = len(scale) // (len(plan) // size)
    for k in range(len(scale)):
        start = k // m * size
        row = parts[start + k % m]
        first[k] = scale[k] * (dot(plan[start : start + size], row) + row[size])
    return first


@deferred
def free_minimum(
    hessians: Matrix,
    gradients: Vector,
    lower: Vector,
    upper: Vector,
    max_move: Vector,
    plan: Vector,
) -> int:
    """Set `plan` to the minimiser of uᵀHu + 2gᵀu with no limits, and say how it stands."""
    size = hessians.shape[1]
    m, verdict = len(max_move) // (len(plan) // size), SOLVED
    for model in range(len(plan) // size):
        rows = slice(model * size, (model + 1) * size)
        if not solve_free(hessians[rows], gradients[rows], plan[rows]):
            return FAILED
        for i in range(size):
            at = model * size + i
            is_too_large = i >= m and abs(plan[at] - plan[at - m]) > max_move[model * m + i % m]
            if is_too_large or not lower[at] <= plan[at] <= upper[at]:
                verdict = BEYOND_LIMITS
    return verdict


@kernel
def model_variance(propagation: Matrix, phi: Matrix, covariance: Array3, horizon: int) -> Vector:
    """The diagonal of M Σ Mᵀ with M = W⁻¹ Φ, summed over the outputs' independent θ."""
    p, size = propagation.shape[1] // horizon, phi.shape[1]
    variance, spread = np.zeros(len(propagation)), np.empty((horizon, horizon))
    direction, gains = np.empty(size), np.empty(horizon)
    for output in range(len(covariance)):
        model, source = divmod(output, p)
        for t in range(horizon):
            for i in range(size):
                direction[i] = dot(phi[model * horizon + t], covariance[output, i])
            for other in range(horizon):
                spread[t, other] = dot(direction, phi[model * horizon + other])  # Φ Σ Φᵀ
        for row in range(model * horizon * p, (model + 1) * horizon * p):
            for t in range(horizon):
                gains[t] = propagation[row, t * p + source]
            for t in range(horizon):
                variance[row] += gains[t] * dot(gains, spread[t])
    return variance


FOR_ALGORITHM_1 = scale_rows, free_minimum
FOR_AUTO = *FOR_ALGORITHM_1, smooth, first_parts
