"""Other data-driven controllers, each given the same warm-up, scaling and limits as `auto`."""

import contextlib
import io
import itertools
from typing import Any

import numpy as np

from fce_dpc_ros.arrays import Array
from fce_dpc_ros.core.estimation.arx import Structure
from fce_dpc_ros.core.planning.fce import FceCost, Weights
from fce_dpc_ros.core.planning.predictor import Predictor
from fce_dpc_ros.core.planning.qp import Solver
from fce_dpc_ros.core.startup.warmup import Warmup
from fce_dpc_ros.errors import require
from fce_dpc_ros.settings.validation import resolve

from .tasks import Task


def grid(**options: Any) -> list[dict[str, Any]]:
    return [
        dict(zip(options, values, strict=True)) for values in itertools.product(*options.values())
    ]


class Standardised:
    """Runs the warm-up, then hands standardised signals to `start` and `control`."""

    def __init__(self, task: Task, seed: int, **options: Any) -> None:
        self.task, self.options = task, options
        self.settings = resolve(task.parameters)
        self.p, self.m = self.settings.n_outputs, self.settings.n_inputs
        self.warmup, self.random = Warmup(self.settings), np.random.default_rng(seed)
        self.window = None

    def step(self, output: Array, reference: Array) -> Array:
        task, p = self.task, self.p
        if self.warmup.samples < self.settings.warmup_length:
            self.warmup.add(output, task.initial)
            command = self.warmup.signal(self.settings, self.random)
            self.warmup.set_input(command)
            return command
        if self.window is None:
            log = self.warmup.log()
            self.centre, self.scale = log.mean(axis=0), log.std(axis=0)
            self.window = (log - self.centre) / self.scale
            self.low, self.high = ([task.low, task.high] - self.centre[p:]) / self.scale[p:]
            self.start()
        output, target = ([output, reference[0]] - self.centre[:p]) / self.scale[:p]
        wanted = self.control(output, target)
        if wanted is None or not np.isfinite(wanted).all():
            wanted = self.window[-1, p:]
        dither = self.settings.dither / self.scale[p:] * self.random.standard_normal(self.m)
        command = np.clip(wanted + dither, self.low, self.high)
        self.window = np.vstack([self.window[-40:], np.append(output, command)])
        return command * self.scale[p:] + self.centre[p:]


class RlsMpc(Standardised):
    """Recursive least squares with a forgetting factor, and certainty-equivalent MPC."""

    GRID = grid(forgetting=(0.95, 0.98, 0.995, 1.0), order=(4, 10), move=(0.003, 0.03, 0.3))
    HORIZON = 20

    def start(self) -> None:
        p, m = self.p, self.m
        self.structure = Structure(p, m, self.options["order"], constant=True)
        self.mean, self.spread = (
            np.zeros((p, self.structure.size)),
            1e3 * np.eye(self.structure.size),
        )
        self.indices = self.structure.regressor_indices(1)[0]
        for regressor, output in zip(*self.structure.regression(self.window), strict=True):
            self.learn(regressor, output)
        self.predictor = Predictor(self.structure, self.HORIZON, lead=1)
        move = np.full(m, self.options["move"])
        self.cost = FceCost(self.predictor, Weights(np.ones(p), np.zeros(m), move, np.zeros(m), 0))
        self.solver = Solver(self.HORIZON, np.full(m, np.inf), constrained=True)
        self.bounds = np.tile(self.low, self.HORIZON), np.tile(self.high, self.HORIZON)

    def learn(self, regressor: Array, output: Array) -> None:
        direction = self.spread @ regressor
        variance = self.options["forgetting"] + direction @ regressor
        self.mean += np.outer(output - self.mean @ regressor, direction / variance)
        self.spread -= np.outer(direction, direction) / variance
        self.spread /= self.options["forgetting"]

    def control(self, output: Array, target: Array) -> Array | None:
        past, last = self.window[-self.structure.order :], self.window[-1, self.p :]
        self.learn(np.append(past, 1.0)[self.indices], output)
        past = np.vstack([past[1:], np.append(output, last)])
        prediction = self.predictor.predict(self.mean, past, np.tile(target, (self.HORIZON, 1)))
        plan = self.solver.solve(*self.cost.quadratic(prediction, None, last), *self.bounds)
        return None if plan is None else plan[: self.m]


class Clspc(Standardised):
    """clspc has one channel and no limits, so each loop gets its own, and commands are clipped."""

    GRID = grid(forgetting=(0.95, 0.99, 0.999), move=(0.01, 0.1, 1.0))
    WINDOW = 10

    def start(self) -> None:
        require("cvxopt", "clspc").solvers.options["show_progress"] = False
        make, identity = require("clspc.clspc", "This comparison").CL_SPC, np.eye(self.WINDOW)
        weights = identity, 0 * identity, self.options["move"] * identity
        self.loops = [
            make(self.WINDOW, self.WINDOW, self.options["forgetting"], *weights)
            for _ in range(self.m)
        ]
        for before, now in itertools.pairwise(self.window):
            self.advance(before[self.p :], now[: self.p], np.zeros(self.p))

    def advance(self, inputs: Array, outputs: Array, targets: Array) -> list[float]:
        # Its model lets u_k act on y_k, so y is paired with the input that came before it.
        return [
            loop.step(u, y, np.full((self.WINDOW, 1), r))
            for loop, u, y, r in zip(self.loops, inputs, outputs, targets, strict=True)
        ]

    def control(self, output: Array, target: Array) -> Array | None:
        try:
            return np.array(self.advance(self.window[-1, self.p :], output, target))
        except (ValueError, ArithmeticError):  # its QP has lost rank
            return None


class Deepc(Standardised):
    """deepctools' regularised DeePC on the warm-up data. It does not adapt."""

    GRID = grid(regulariser=(0.1, 10.0), move=(0.01, 1.0))
    WINDOW = 10

    def start(self) -> None:
        p, m, n, rows = self.p, self.m, self.WINDOW, len(self.window) - 1
        quiet = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": 0}
        constant = {f"ipopt.{k}_constant": "yes" for k in ("hessian", "jac_c", "jac_d")}
        with contextlib.redirect_stdout(io.StringIO()):
            self.deepc = require("deepctools", "This comparison").deepctools(
                *(m, p, rows, n, n, self.window[:-1, p:], self.window[1:, :p]),
                Q=np.eye(p * n),
                R=self.options["move"] * np.eye(m * n),
                lambda_g=self.options["regulariser"] * np.eye(rows - 2 * n + 1),
                lambda_y=1e3 * np.eye(p * n),
                sp_change=True,
                ineqconidx={"u": list(range(m))},
                ineqconbd={"lbu": self.low, "ubu": self.high},
                svd=True,
            )
            self.deepc.init_RDeePCsolver(uloss="du", opts={**quiet, **constant})

    def control(self, output: Array, target: Array) -> Array | None:
        p, n = self.p, self.WINDOW
        columns = (
            self.window[-n:, p:],
            np.append(self.window[1 - n :, :p], output),
            np.zeros(n * self.m),
            np.tile(target, n),
        )
        return self.deepc.solver_step(*(column.reshape(-1, 1) for column in columns))[0][: self.m]
