"""The planning stage: from the model and the reference to the learnt part of the command."""

import numpy as np

from ...arrays import Array
from ...settings.parameters import Settings
from ...storage.stateful import Stateful
from ..baseline import Pid
from ..model import Model
from ..reference.known import SIGNALS, KnownSignals
from ..reference.target import Target
from ..signals import shares_moved
from .correction import Correction, unwinding
from .effort import REVIEW_SAMPLES, Effort
from .planner import Plan, Planner
from .sight import sight, within_sight

FAILURES_HELD = 3  # failed solves in a row that repeat the last command, before `input_safe`
LONGEST_BRIDGE = 256  # rows of planned inputs


class Policy(Stateful):
    """Plans once per sample of the model, and holds `wanted` in between.

    With a baseline, `wanted` is the correction. With none, it is the whole input.
    """

    SAVED = (
        "handover",
        "failures",
        "wanted",
        "_effort",
        "_known",
        "_planned_at",
        "_error",
        "_sight",
    )

    def __init__(self, settings: Settings) -> None:
        self.planner: Planner | None = None
        self.plan: Plan | None = None
        self.handover, self.failures, self._planned_at = 0, 0, -1
        self.wanted, self._error = np.zeros(settings.n_inputs), np.zeros(settings.n_outputs)
        self._effort, self._known = Effort(settings), KnownSignals(settings.n_outputs)
        self._sight = self._error + np.inf

    def restart(self) -> None:
        """The command has been somebody else's, or the history is lost."""
        self.handover, self.plan, self._planned_at = 0, None, -1
        self._known.restart()

    def note_shift(self) -> None:
        """The reference is in new coordinates, which is no step."""
        self._known.restart()

    def prepare(self, settings: Settings, model: Model, horizon: int | None = None) -> Planner:
        if settings.learns_friction and not model.structure.known and horizon is None:
            model.add_known_signals(SIGNALS)
        self.planner, self.plan = Planner(settings, model, horizon), None
        self._effort.use(settings)
        return self.planner

    def is_due(self, model: Model) -> bool:
        return model.stride == 1 or model.samples != self._planned_at

    def decide(
        self,
        settings: Settings,
        model: Model,
        target: Target,
        last: tuple[Array, Array],
        pid: Pid | None,
        random: np.random.Generator,
    ) -> None:
        """Set `wanted`. `last` holds the latest command, and the learnt part of it."""
        planner, (command, part) = self.planner or self.prepare(settings, model), last
        reference = target.rows(
            planner.horizon, model.measurements, settings.predict_reference, model.stride
        )
        if model.is_blind:
            reference = model.where_blind(reference)
        known = allowance = start = None
        if model.structure.known or settings.shapes_effort:
            signals, bends = self._known.read(reference, model.output_scale, planner.horizon)
        if model.structure.known:
            known, model.history.known[...] = signals, signals[0]
        if settings.shapes_effort:
            allowance = self._effort.allow(model, reference[0], *bends)
        if pid:
            assert target.setpoint is not None
            seen = reference.copy()
            if model.stride == 1:
                seen[0] = target.setpoint[0]  # as it came, not smoothed
            error = seen[0] - model.present_output
            earlier, self._error = error if self._planned_at < 0 else self._error, error
            start = Correction(pid, seen, earlier, part)
            reference = reference - unwinding(settings, model, part)
        elif allowance and min(settings.input_max_move) < np.inf:
            reference = within_sight(
                reference, model.present_output, self._furthest(settings, model, planner.horizon)
            )
        reach, self._planned_at = self._reach(settings, planner.horizon), model.samples
        if pid and allowance and reach is not None:
            allowance = allowance._replace(region=np.minimum(allowance.region, reach[0]))
        self.plan = planner.plan(
            reference, command, None if pid else reach, allowance, known, start
        )
        if self.plan is None:
            self.failures += 1
            model.repair()
            held = pid or self.failures <= FAILURES_HELD
            self.wanted = part if held else np.array(settings.safe)
            return
        self.failures = 0
        self.wanted = planner.first_correction(self.plan) if pid else planner.first_input(self.plan)
        if any(settings.dither):
            self.wanted = self.wanted + random.standard_normal(len(part)) * settings.dither
        if reach is not None:
            self.wanted = self.wanted.clip(part - reach[0], part + reach[0])
        if allowance:
            self._effort.hear(shares_moved(self.wanted, part, settings.span), model.measurements)

    def later_inputs(self, model: Model, command: Array) -> Array:
        """One row per measurement to come."""
        if not (self.planner and self.plan):
            return np.empty((0, len(command)))
        rows = np.vstack([command, self.planner.later_inputs(self.plan)])
        return rows.repeat(model.measurements, axis=0)[model.phase + 1 :][:LONGEST_BRIDGE]

    def _furthest(self, settings: Settings, model: Model, horizon: int) -> Array:
        if self._planned_at < 0 or not model.samples % REVIEW_SAMPLES:
            moves = model.measurements * np.divide(settings.input_max_move, model.input_scale)
            self._sight = sight(model.step_response(horizon), moves) * model.output_scale
        return self._sight

    def _reach(self, settings: Settings, horizon: int) -> Array | None:
        """How far the plan may move, while `handover_steps` narrows that."""
        if self.handover >= settings.handover_steps:
            return None
        self.handover += 1
        share = ((self.handover + np.arange(horizon)) / settings.handover_steps) ** 2
        return np.outer(share, settings.span)
