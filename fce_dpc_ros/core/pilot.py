"""The learnt controller: from the model and the reference to the next input."""

import numpy as np

from ..arrays import Array
from ..settings.additions import BRAKING, CALMING, THRASH_GUARD
from ..settings.parameters import Settings
from ..storage.stateful import Stateful
from .guards.thrashing import RESTRAINED_REACH, ThrashGuard
from .model import Model
from .planning.braking import decelerations, unseen_distance
from .planning.calming import Calming
from .planning.planner import Plan, Planner
from .reference import Target
from .signals import shares_moved

FAILURES_HELD = 3  # failed solves in a row that repeat the last command, before `input_safe`
REVIEW_SAMPLES = 25  # between looks at slowly changing properties of the model
BLIND_MOVE_WEIGHT = 0.3  # while an output is only imagined
LONGEST_BRIDGE = 256  # rows of planned inputs


class Pilot(Stateful):
    """Plans once per sample of the model, and holds `wanted` in between."""

    SAVED = (
        *("handover", "failures", "wanted", "thrashing", "_calming", "_deceleration"),
        *("_planned_at", "_plans"),
    )

    def __init__(self, settings: Settings, additions: frozenset[str]) -> None:
        self.additions = additions
        self.planner: Planner | None = None
        self.plan: Plan | None = None
        self.handover = self.failures = self._plans = 0
        self.wanted, self._planned_at = np.array(settings.initial), -1
        self.thrashing, self._calming = ThrashGuard(self.wanted), Calming(settings.n_inputs)
        self._deceleration = np.full(settings.n_outputs, np.inf)

    @property
    def trouble(self) -> str:
        if self.failures:
            return "the solver failed"
        return "the command swung to and fro" if self.thrashing.restraint else ""

    def restart(self) -> None:
        """The command has been somebody else's, or the history is lost."""
        self.handover, self.plan, self._planned_at = 0, None, -1

    def is_due(self, model: Model) -> bool:
        return model.stride == 1 or model.samples != self._planned_at

    def make_plan(
        self, settings: Settings, model: Model, target: Target, command: Array
    ) -> Array | None:
        """Returns the next input's lowest and highest values, if they are narrowed."""
        planner = self.planner = self.planner or Planner(settings, model)
        if not self._plans % REVIEW_SAMPLES:
            self._review(settings, model, planner.horizon)
        self._plans, self._planned_at = self._plans + 1, model.samples
        reference = target.rows(planner.horizon, model.stride, settings.predict_reference)
        if CALMING in self.additions:
            self._calming.note_reference(reference, model.output_scale)
        if min(self._deceleration.tolist()) < np.inf:
            ahead = model.scaled(reference.take([-2, -1] if len(reference) > 1 else [0, 0], 0))
            unseen = unseen_distance(
                model.history.outputs, ahead, self._deceleration, planner.horizon
            )
            reference = reference - unseen * model.output_scale
        calm = self._calming.factors if CALMING in self.additions else None
        if model.is_blind:
            calm = np.full(settings.n_inputs, BLIND_MOVE_WEIGHT / model.noise.mean())
        anchor = self.thrashing.usual if self.thrashing.restraint else command
        reach = self._reach(settings, planner.horizon, model.is_blind)
        self.plan = planner.plan(reference, anchor, reach, calm)
        return None if reach is None else np.array([anchor - reach[0], anchor + reach[0]])

    def next_input(
        self,
        settings: Settings,
        model: Model,
        command: Array,
        bounds: Array | None,
        random: np.random.Generator,
    ) -> Array:
        if self.plan is None or self.planner is None:
            self.failures += 1
            model.repair()
            self.wanted = command if self.failures <= FAILURES_HELD else np.array(settings.safe)
            return self.wanted
        self.failures = 0
        self.wanted = self.planner.first_input(self.plan).copy()
        if any(settings.dither):
            self.wanted += random.standard_normal(settings.n_inputs) * settings.dither
        if bounds is not None:
            self.wanted = self.wanted.clip(*bounds)
        if self.additions.isdisjoint((CALMING, THRASH_GUARD)):
            return self.wanted
        moves = shares_moved(self.wanted, command, settings.input_range)
        if CALMING in self.additions:
            self._calming.hear(moves, model.stride)
        if THRASH_GUARD in self.additions:
            self.thrashing.hear(command, moves, max((model.innovation**2 / model.noise).tolist()))
        return self.wanted

    def later_inputs(self, model: Model) -> Array:
        """One row per measurement to come."""
        if not (self.planner and self.plan):
            return np.empty((0, len(self.wanted)))
        rows = np.vstack([self.wanted, self.planner.later_inputs(self.plan)])
        return rows.repeat(model.stride, axis=0)[model.phase + 1 :][:LONGEST_BRIDGE]

    def _review(self, settings: Settings, model: Model, horizon: int) -> None:
        if CALMING in self.additions:
            self._calming.allow_for(model.own_lags(), model.noise)
        if BRAKING in self.additions and not self._plans % (4 * REVIEW_SAMPLES):
            reach = np.subtract(settings.input_max, settings.input_min) / 2 / model.input_scale
            if np.isfinite(reach).all():
                self._deceleration = decelerations(model.step_response(horizon), reach)

    def _reach(self, settings: Settings, horizon: int, blind: bool) -> Array | None:
        """How far the plan may move, while that is narrowed by a restraint or a hand-over."""
        steps = settings.handover_steps
        if self.thrashing.restraint:
            share = np.full(horizon, RESTRAINED_REACH)
        elif self.handover < steps and not blind:
            self.handover += 1
            share = ((self.handover + np.arange(horizon)) / steps) ** 2
        else:
            return None
        return np.outer(share, settings.input_range)
