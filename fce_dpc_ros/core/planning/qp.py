"""Minimises the FCE under hard input limits, hard rate limits and soft output limits."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from ...arrays import Array, magnitude
from ...errors import require
from ...settings.parameters import MAX_MAGNITUDE

# The cost of passing an output limit, relative to the largest tracking weight.
SOFT_LIMIT_WEIGHT = 1e4


class OutputLimits(NamedTuple):
    """lower ≤ response @ u ≤ upper, which the solution may break at a price."""

    response: Array
    lower: Array
    upper: Array
    weight: float


class Solver:
    """Solves min uᵀHu + 2gᵀu. DAQP is called only when the free minimum breaks a limit."""

    def __init__(self, horizon: int, max_move: Array, constrained: bool) -> None:
        self._daqp = require("daqp", "Control with limits") if constrained else None
        m = len(max_move)
        # The first move starts from the last input, so its limit arrives as a bound on u.
        moves = np.tile(max_move, horizon - 1)
        difference = (np.eye(horizon * m) - np.eye(horizon * m, k=-m))[m:]
        self._move_rows = difference[np.isfinite(moves)]
        self._max_moves = moves[np.isfinite(moves)]

    def solve(
        self,
        hessian: Array,
        gradient: Array,
        lower: Array,
        upper: Array,
        outputs: OutputLimits | None = None,
    ) -> Array | None:
        """Return the minimiser, or None when there is no trustworthy one."""
        _, plan, failed = dposv(hessian, -gradient)
        if failed or not magnitude(plan) < MAX_MAGNITUDE:
            return None
        if self._daqp is None or self._is_feasible(plan, lower, upper, outputs):
            return plan

        size, rows, hessian = len(plan), self._move_rows, np.ascontiguousarray(hessian)
        lowers, uppers = [lower, -self._max_moves], [upper, self._max_moves]
        if outputs is not None:
            slacks = len(outputs.lower)
            extended = np.diag(np.full(size + slacks, SOFT_LIMIT_WEIGHT * outputs.weight))
            extended[:size, :size] = hessian
            hessian, gradient = extended, np.append(gradient, np.zeros(slacks))
            rows = np.block(
                [[rows, np.zeros((len(rows), slacks))], [outputs.response, np.eye(slacks)]]
            )
            lowers.append(outputs.lower)
            uppers.append(outputs.upper)
        # DAQP reads the bounds that outnumber the rows as bounds on the first variables.
        solution, _, flag, _ = self._daqp.solve(
            hessian, gradient, rows, np.concatenate(uppers), np.concatenate(lowers)
        )
        return solution[:size] if flag > 0 and magnitude(solution) < MAX_MAGNITUDE else None

    def _is_feasible(
        self, plan: Array, lower: Array, upper: Array, outputs: OutputLimits | None
    ) -> bool:
        if any(((plan < lower) | (plan > upper)).tolist()):
            return False
        if len(self._max_moves) and (abs(self._move_rows @ plan) > self._max_moves).any():
            return False
        if outputs is None:
            return True
        reached = outputs.response @ plan
        return bool(((outputs.lower <= reached) & (reached <= outputs.upper)).all())
