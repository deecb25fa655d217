"""Plans the correction through a drive: the FCE, plus a cost on the correction's moves.

The correction is a quadratic spline with one *point* for each sample of the model. Its first two
points carry on the value and the slope that it has. Limits on the points, and on their differences,
then hold at every measurement.
"""

from typing import Any

import numpy as np

from ....arrays import Array
from ....compiled import Array3, Matrix, Vector, add_scaled, dot, helper, kernel
from ....errors import require
from ....settings.parameters import Settings
from ...limits import keep_rates
from ...planning.kernels import solve_free
from ...status import Outlook
from .model import DriveModel

HORIZON_S, LEAST_POINTS = 0.5, 6
# The effort is the correction's rate and its acceleration, times these, at a `tightness` of a half.
RATE_S, ACCELERATION_S2 = 0.006, 5e-4
TIGHTNESS_RANGE = 10.0  # at a `tightness` of 0 or 1, its cost is this many times larger or smaller
# The rows of a plan's terms: 1 to weigh the FCE, or 0 to fade to the static correction; the load;
# that static correction; whether not to pass the path's ends; and the commands at those ends.
TRUST, LOAD, STATIC, STOPS_SHORT, LOWEST, HIGHEST = range(6)


@helper
def _pose(
    mean: Vector,
    covariance: Matrix,
    usual: Vector,
    shapes: Matrix,
    commands: Vector,
    context: Matrix,
    misses: Vector,
    doubt: float,
    hessian: Matrix,
    gradient: Vector,
) -> float:
    """The FCE as a quadratic in what is added to the last `len(misses)` of the `commands`.

    `misses` comes as the load less the aims, and leaves as the predicted errors. Returns r.
    """
    count, taps, horizon = len(shapes), len(usual), len(misses)
    pending, moves = usual.copy(), np.empty(len(commands) - 1)  # the latter newest first
    for j in range(count):
        add_scaled(pending, mean[j], shapes[j])
    for i in range(len(moves)):
        moves[i] = commands[-1 - i] - commands[-2 - i]
    # The effect of a pulse after i samples: on the regressors, on the output, and through Σ.
    pulses, spread = np.zeros((2, horizon, count + 1))
    effect = np.zeros(horizon)
    for i in range(min(horizon, taps + 1)):
        for j in range(count):
            pulses[i, j] = (shapes[j, i - 1] if i else 0.0) - (shapes[j, i] if i < taps else 0.0)
        pulses[i, count] = i == 0
        effect[i] = (usual[i - 1] if i else 1.0) - (usual[i] if i < taps else 0.0)
        effect[i] += dot(pulses[i], mean)
        for j in range(count + 1):
            spread[i, j] = doubt * dot(pulses[i], covariance[j])
    for a in range(horizon - 1, -1, -1):
        for b in range(a + 1):
            i, j = horizon - 1 - a, horizon - 1 - b
            later = hessian[a + 1, b + 1] if i else 0.0
            hessian[a, b] = hessian[b, a] = (
                later + effect[i] * effect[j] + dot(spread[i], pulses[j])
            )
    row, doubts, regulariser = np.ones(len(mean)), np.empty(count + 1), 0.0
    gradient[:] = 0.0
    for t in range(horizon):
        past, command = moves[horizon - 1 - t :], commands[len(commands) - horizon + t]
        for j in range(count):
            row[j] = -dot(shapes[j], past)
        row[count] = command
        for j in range(context.shape[1]):
            row[count + 1 + j] = context[t + 1, j]
        misses[t] += command - dot(usual, past) + dot(row[:-1], mean)
        for j in range(count + 1):
            doubts[j] = doubt * dot(row, covariance[j])
        regulariser += dot(doubts, row)
        for a in range(t + 1):
            gradient[a] += effect[t - a] * misses[t] + dot(pulses[t - a], doubts)
    return regulariser


@helper
def _room(baseline: Vector, stride: int, limits: Vector, lower: Vector, upper: Vector) -> None:
    """For the points, their first differences and their second. The baseline may always do what
    it would do alone, and the correction ends at rest, so that the next plan can follow this one.
    """
    horizon, (bound, speed, acceleration) = len(lower) // 3, limits
    lower[:horizon], upper[:horizon] = -bound, bound
    for t in range(horizon):
        slow, fast, low, high = -np.inf, np.inf, -np.inf, np.inf
        for i in range(2 + t * stride, min(2 + (t + 2) * stride - 1, len(baseline))):
            rate = baseline[i] - baseline[i - 1]
            allowed = max(speed, abs(rate))
            slow, fast = max(slow, -allowed - rate), min(fast, allowed - rate)
            if i < 2 + (t + 1) * stride:
                bend = rate - baseline[i - 1] + baseline[i - 2]
                allowed = max(acceleration, abs(bend))
                low, high = max(low, -allowed - bend), min(high, allowed - bend)
        lower[horizon + t], upper[horizon + t] = stride * slow, stride * fast
        lower[2 * horizon + t], upper[2 * horizon + t] = stride**2 * low, stride**2 * high


@helper
def _stop_short(baseline: Vector, stride: int, terms: Vector, lower: Vector, upper: Vector) -> None:
    """Keep the command between the ends of its path, static part apart. What a drive lacks in
    motion would otherwise be pushed for until it had overshot.
    """
    for t in range(len(lower)):
        own = baseline[min(1 + (t + 1) * stride + stride // 2, len(baseline) - 1)]
        lower[t] = max(lower[t], min(terms[LOWEST] - own, 0.0) + min(terms[STATIC], 0.0))
        upper[t] = min(upper[t], max(terms[HIGHEST] - own, 0.0) + max(terms[STATIC], 0.0))


@kernel
def _plan(
    mean: Matrix,
    covariance: Array3,
    usual: Vector,
    shapes: Matrix,
    past: Matrix,
    baseline: Matrix,
    latest: Matrix,
    aims: Matrix,
    context: Array3,
    terms: Matrix,
    limits: Matrix,
    stride: int,
    doubt: float,
    effort: Matrix,
    points: Matrix,
    misses: Matrix,
    problems: Array3,
    rooms: Array3,
    results: Matrix,
) -> None:
    """Set each channel's `points` to the unconstrained minimum.

    Each of `problems` gets H and then g, and `rooms` the limits. `results` gets r, and whether
    the minimum keeps to the limits: 1 if so, 0 if not, −1 if there is none.
    """
    taps, horizon, ahead = len(usual), misses.shape[1], (stride + 1) / (2 * stride)
    own, slope = np.zeros((horizon + 1, horizon + 1)), np.zeros(horizon + 1)
    commands = np.empty(taps + horizon)
    for k in range(len(mean)):
        trust, p = terms[TRUST, k], points[k]
        p[1] = latest[1, k] + (stride - 1) / 2 * (latest[1, k] - latest[0, k])
        p[0] = p[1] - stride * (latest[1, k] - latest[0, k])
        for i in range(taps):
            commands[i] = past[k, (taps - 1 - i) * stride]
        for t in range(horizon):
            commands[taps + t] = baseline[k, 1 + (t + 1) * stride]
            misses[k, t] = terms[LOAD, k] - aims[k, t + 1]
        commands[taps] += (1 - ahead) * p[1]
        posterior = mean[k], covariance[k], usual, shapes
        results[0, k] = _pose(*posterior, commands, context[k], misses[k], doubt, own, slope)
        hessian, gradient = problems[k, :horizon], problems[k, horizon]
        for a in range(horizon):
            for b in range(horizon):
                here = ahead * own[a, b] + (1 - ahead) * own[a, b + 1]
                then = ahead * own[a + 1, b] + (1 - ahead) * own[a + 1, b + 1]
                hessian[a, b] = trust * (ahead * here + (1 - ahead) * then) + effort[a + 2, b + 2]
            gradient[a] = trust * (ahead * slope[a] + (1 - ahead) * slope[a + 1])
            gradient[a] += dot(p[:2], effort[a + 2]) - (1 - trust) * terms[STATIC, k]
            hessian[a, a] += 1 - trust
        lower, upper = rooms[k, 0], rooms[k, 1]
        _room(baseline[k], stride, limits[k], lower, upper)
        if terms[STOPS_SHORT, k]:
            _stop_short(baseline[k], stride, terms[:, k], lower[:horizon], upper[:horizon])
        results[1, k] = 1.0 if solve_free(hessian, gradient, p[2:]) else -1.0
        # Only its first half is checked, since most of a plan is never carried out.
        for t in range((horizon + 1) // 2 * (results[1, k] > 0)):
            rate = p[t + 2] - p[t + 1]
            for i, value in enumerate((p[t + 2], rate, rate - p[t + 1] + p[t])):
                results[1, k] *= lower[i * horizon + t] <= value <= upper[i * horizon + t]


@kernel
def _spline(points: Matrix, stride: int, baseline: Matrix, terms: Matrix, rows: Matrix) -> None:
    """A drive that `STOPS_SHORT` is never sent past the ends of its path, static part apart. What
    it lacks in motion would otherwise be pushed for until it had overshot.
    """
    for k in range(len(points)):
        p = points[k]
        for t in range(2, len(p) * (terms[STOPS_SHORT, k] > 0)):
            own = baseline[k, min(1 + (t - 1) * stride + stride // 2, baseline.shape[1] - 1)]
            low = terms[LOWEST, k] + min(terms[STATIC, k], 0.0)
            high = terms[HIGHEST, k] + max(terms[STATIC, k], 0.0)
            p[t] = min(max(p[t], low - own), high - own)
        slope = (p[1] - p[0]) / stride
        value = p[0] + (stride + 1) / 2 * slope
        for i in range(len(rows)):
            t = i // stride
            slope += (p[t + 2] - 2 * p[t + 1] + p[t]) / stride**2
            value += slope
            rows[i, k] = value


class CorrectionPlanner:
    """All is in the outputs' units. Rows are measurements, unless they are said to be points."""

    def __init__(self, settings: Settings) -> None:
        self._daqp, self.stride = require("daqp", "Control with limits"), settings.drive_stride
        rate, n = settings.rate_hz / self.stride, settings.n_inputs
        self.horizon = horizon = max(round(HORIZON_S * rate), LEAST_POINTS)
        first = np.diff(np.eye(horizon + 2), axis=0)
        rates, accelerations = first[1:], np.diff(first, axis=0)
        self._differences = np.vstack([rates, accelerations])
        self._rows = np.ascontiguousarray(self._differences[:, 2:])
        effort = (RATE_S * rate) ** 2 * rates.T @ rates
        effort += (ACCELERATION_S2 * rate**2) ** 2 * accelerations.T @ accelerations
        self._effort = effort * TIGHTNESS_RANGE ** (1 - 2 * settings.tightness)
        self._doubt = settings.fce_weight
        self._points, self._results = np.zeros((n, horizon + 2)), np.zeros((2, n))
        self._misses = np.zeros((n, horizon))
        self._aims = np.zeros((n, horizon + 1))
        self._problems = np.zeros((n, horizon + 1, horizon))
        self._rooms = np.zeros((n, 2, 3 * horizon))

    def plan(
        self,
        model: DriveModel,
        commands: tuple[Array, Array, Array],
        aims: Array,
        context: Array,
        terms: Array,
        limits: Array,
    ) -> Array | None:
        """The correction from the first command that is free, or None if the solver has failed.

        `commands` are those that are fixed, newest first; the baseline, from two before their end;
        and the last two corrections. `aims` and `context` have the present, and then each point.
        `limits` has a row per channel: the bound, and the command's first and second difference.
        """
        stride, points, structure = self.stride, self._points, model.structure
        posterior = model.mean, model.covariance, structure.usual, structure.shapes
        task = aims, context, terms, limits, stride, self._doubt, self._effort
        results = points, self._misses, self._problems, self._rooms, self._results
        arguments: Any = *posterior, *commands, *task, *results
        _plan(*arguments)
        for k, verdict in enumerate(self._results[1].tolist()):
            if verdict < 0:
                return None
            if not verdict:
                self._keep_limits(k, limits[k, 0] or 1.0)
        rows = np.empty((2 + self.horizon * stride, len(points)))
        rows[:2], self._aims = commands[2], aims
        _spline(points, stride, commands[1], terms, rows[2:])
        keep_rates(rows, commands[1].T.copy(), limits)
        return rows[2:]

    def outlook(self, model: DriveModel) -> Outlook:
        """Of the latest plan. Its deviations leave out the doubt about what it adds."""
        ahead, points = (self.stride + 1) / (2 * self.stride), self._points
        added = ahead * points[:, 2:]
        added[:, 1:] += (1 - ahead) * points[:, 2:-1]
        steps = model.structure.step_response(model.mean, self.horizon).diagonal(0, 1, 2).T
        pulses = np.diff(steps * model.structure.signs[:, None], prepend=0.0)
        errors = self._misses + [
            np.convolve(*pair)[: self.horizon] for pair in zip(added, pulses, strict=True)
        ]
        variance = self._results[0] / (self.horizon * (self._doubt or 1.0)) + model.noise
        cost = (errors**2).sum() + np.einsum("ki,ij,kj", points, self._effort, points)
        outputs = (errors + self._aims[:, 1:]).T + model.output_centre
        return Outlook(cost, self._results[0].sum(), outputs, np.sqrt(variance) + 0 * outputs)

    def _keep_limits(self, k: int, unit: float) -> None:
        """DAQP's tolerances are absolute, so the problem is brought to a size that suits them."""
        horizon, points, problem = self.horizon, self._points[k], self._problems[k]
        room = self._rooms[k].copy()
        room[:, horizon:] -= self._differences[:, :2] @ points[:2]
        room[:, 2 * horizon - 1] = -1e-7 * unit, 1e-7 * unit
        lower, upper = (room / unit).clip(-1e9, 1e9)
        size = problem[0, 0]
        solution, _, flag, _ = self._daqp.solve(
            problem[:horizon] / size, problem[horizon] / (size * unit), self._rows, upper, lower
        )
        # A baseline that was not foreseen can leave no plan within them, and then it is clamped.
        # DAQP's flag also says "optimal" for a solution that is NaN.
        is_solved = flag > 0 and np.isfinite(solution).all()
        points[2:] = solution * unit if is_solved else points[2:].clip(-unit, unit)
