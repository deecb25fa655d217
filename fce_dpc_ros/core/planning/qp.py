"""Minimises the FCE under hard input limits, hard rate limits and soft output limits."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, magnitude
from ...errors import require
from ...settings.parameters import MAX_MAGNITUDE
from . import kernels

# The cost of passing an output limit, relative to the largest tracking weight.
SOFT_LIMIT_WEIGHT = 1e4
TOLERANCE = 1e-4  # of a hard limit, in the model's units; the command itself is clipped exactly


class OutputLimits(NamedTuple):
    """lower ≤ response @ u ≤ upper, which the solution may break at a price."""

    response: Array
    lower: Array
    upper: Array
    weight: float

    def of_model(self, model: int, models: int) -> "OutputLimits":
        """Its rows that have a limit."""
        limited = np.isfinite(self.lower) | np.isfinite(self.upper)
        rows = limited & (np.arange(len(limited)) * models // len(limited) == model)
        return OutputLimits(self.response[rows], self.lower[rows], self.upper[rows], self.weight)

    def broken(self, plans: Array) -> list[bool]:
        """For each model's plan."""
        response = self.response.reshape(len(plans), -1, plans.shape[1])
        reached = (response @ plans[..., None]).ravel()
        beyond = (reached < self.lower) | (reached > self.upper)
        return [any(own) for own in beyond.reshape(len(plans), -1).tolist()]

    def joined(self, other: "OutputLimits", models: int) -> "OutputLimits":
        response, lower, upper = (
            np.concatenate(
                [a.reshape(models, -1, *a.shape[1:]), b.reshape(models, -1, *b.shape[1:])], 1
            ).reshape(-1, *a.shape[1:])
            for a, b in zip(self[:3], other[:3], strict=True)
        )
        return OutputLimits(response, lower, upper, self.weight)


class _Limits(NamedTuple):
    """The hard limits of one model's plan."""

    lower: Array
    upper: Array
    move_rows: Array
    max_moves: Array

    def excess(self, plan: Array) -> float:
        beyond = np.maximum(self.lower - plan, plan - self.upper).max()
        if not len(self.max_moves):
            return float(beyond)
        return float(max(beyond, (abs(self.move_rows @ plan) - self.max_moves).max()))


class Solver:
    """Solves min uᵀHu + 2gᵀu. DAQP is called only when the free minimum breaks a limit."""

    def __init__(self, horizon: int, max_move: Array, constrained: bool, models: int = 1) -> None:
        self._daqp = require("daqp", "Control with limits") if constrained else None
        self._max_move, m = np.array(max_move, float), len(max_move) // models
        # The first move starts from the last input, so its limit arrives as a bound on u.
        difference = (np.eye(horizon * m) - np.eye(horizon * m, k=-m))[m:]
        moves = np.tile(self._max_move.reshape(models, m), horizon - 1)
        self._moves = [(difference[np.isfinite(own)], own[np.isfinite(own)]) for own in moves]

    def solve(
        self,
        hessian: Array,
        gradient: Array,
        lower: Array,
        upper: Array,
        outputs: OutputLimits | None = None,
    ) -> Array | None:
        """Return the minimiser, or None when there is no trustworthy one."""
        plan = np.empty(len(gradient))
        verdict = kernels.free_minimum(hessian, gradient, lower, upper, self._max_move, plan)
        if verdict == kernels.FAILED:
            return None
        if self._daqp is None or (verdict == kernels.SOLVED and outputs is None):
            return plan
        size, models = hessian.shape[1], len(self._moves)
        broken = outputs.broken(plan.reshape(models, size)) if outputs else [False] * models
        if verdict == kernels.SOLVED and not any(broken):
            return plan
        for model, moves in enumerate(self._moves):
            own = slice(model * size, (model + 1) * size)
            limits = _Limits(lower[own], upper[own], *moves)
            if broken[model] or limits.excess(plan[own]) > 0:
                soft = outputs.of_model(model, models) if outputs else None
                solution = self._limited(hessian[own], gradient[own], limits, soft)
                if solution is None:
                    return None
                plan[own] = solution
        return plan

    def _limited(
        self, hessian: Array, gradient: Array, limits: _Limits, outputs: OutputLimits | None
    ) -> Array | None:
        assert self._daqp is not None
        size, rows = len(gradient), limits.move_rows
        lowers, uppers = [limits.lower, -limits.max_moves], [limits.upper, limits.max_moves]
        # DAQP's tolerances are absolute, so the cost is brought to a size that suits them.
        unit = hessian.diagonal().max()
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
            hessian / unit, gradient / unit, rows, np.concatenate(uppers), np.concatenate(lowers)
        )
        solved = flag > 0 and magnitude(solution) < MAX_MAGNITUDE
        return solution[:size] if solved and limits.excess(solution[:size]) < TOLERANCE else None
