"""The reference is passed on to a drive's own loop, and a bounded correction is added to it.

The correction is a feed-forward from the drive's step response. There is no test signal: the prior
says that the drive follows its command, and the robot's own motion is the excitation.
"""

import math
from typing import Any

import numpy as np

from ....arrays import Array, State
from ....settings.parameters import Settings
from ...learner import Learner
from ...limits import Envelope, Limits, follow
from ...reference.forecast import Forecast
from ...reference.target import Target
from ...status import Outlook, PlanUse, Status
from ...supervision.benefit import Benefit
from ...supervision.echo import SURE, EchoDetector
from ...supervision.freezes import FreezeGuard
from ...supervision.screen import Reading
from ..correction import Correction
from ..law import PRESSING, Law, Proposal
from . import guards, planner
from .learner import DriveLearner
from .model import DriveModel
from .path import SharedPath
from .prior import MEMORY_S, output_bounds

# The correction needs this long to go from zero to its bound, and at least so many measurements.
CROSSING_S, CROSSING_SAMPLES = 0.1, 5
# σ has a floor far above a good encoder's noise, so a sensor this much quieter still has noise.
QUIETEST_SENSOR = 0.03
NOTICEABLE = 0.05  # of `max_correction`; a smaller error or correction is no evidence of harm
SHARP = 0.6  # the share of its top speed that a path loses within one lag
REACH = 4.0  # `max_correction`s, the furthest that a timed plan follows a forecast
OFTEN_FAR = 0.2  # the share of time with an error of twice the bound, past which that is too tight


class DriveLaw(Law):
    NAME, LEARNER = "step response", DriveLearner
    SAVED = (
        *Law.SAVED,
        *("_correction", "_path", "_forecast", "_freezes", "_benefit", "_echo"),
        *("_planned", "_rows", "_age", "_earlier", "_effects", "_is_cut", "_trust", "_is_known"),
    )

    def __init__(self, settings: Settings, learner: Learner | None = None) -> None:
        super().__init__(settings, learner)
        n = settings.n_outputs
        self._correction, self._path = Correction(settings, np.zeros(n)), SharedPath(settings)
        self._forecast, self._freezes = Forecast(n), FreezeGuard(n)
        self._benefit, self._echo = Benefit(n), EchoDetector(n)
        self._guards: guards.Guards | None = None
        # A trajectory controller commands what its trajectory has for the next cycle.
        self._lead = int(settings.streams_plans)
        self._planned, self._age = np.zeros((1, n)), -1  # the corrections; −1 before a plan
        self._rows = self._committed = self._none = np.zeros((0, n))  # the former is the reference
        self._earlier = np.zeros((3, n))  # the two baselines before the next, and a correction
        self._effects = np.zeros((math.ceil(MEMORY_S * settings.rate_hz) + 1, n))  # newest first
        self._is_cut, self._trust, self._is_known = np.zeros(n), np.zeros(n), False
        self._static = np.zeros(n)  # the correction that past rests have needed
        self._use = PlanUse.UNKNOWN
        self.use(settings)

    def step(self, reading: Reading, target: Target) -> Proposal:
        (model, watch), committed, self._committed = self._parts(), self._committed, self._none
        rows, correction = target.path(max(target.preview_length, 1 + self._lead)), self._correction
        self._is_known = target.preview_length > 1
        if self._is_known:
            self._rows = rows
        elif reading.believed:
            self._echo.record(rows[0].copy(), reading.output)
        self._path.record(rows[0])
        if reading.believed:
            self._freezes.record_reading(reading.output)
            model.measure(reading.output - model.output_centre, not self.learner.frozen)
        baseline = self._baseline(rows[self._lead])
        if self._age < 0:
            if len(committed):  # The arm's command goes on from where it is, which is not its pose.
                correction.start_at(self.command - self._baseline(rows[0]))
            self._earlier[:] = baseline, baseline, correction.value
            watch.note_step(abs(rows[0] - reading.output) > 2 * self._bounds)
            watch.note_new_motion()
        if self._age < 0 or not model.phase or self._needs_new_plan(committed):
            self._plan(model, watch, rows, committed, target.pacer.backlog)
        wanted = self._dithered(self._planned[min(self._age, len(self._planned) - 1)])
        if self._limits.has_rates and not len(committed):
            wanted = self._within_rates(wanted, rows[self._lead :])
        self._earlier[0] = self._earlier[1]
        self._earlier[1], self._earlier[2] = baseline, correction.value
        if len(committed):
            wanted = correction.start_at(committed[0] - baseline)
        command = baseline + correction.move_towards(wanted, rows[0] - reading.output)
        self._effects[1:], self._effects[0] = self._effects[:-1], correction.value
        self._age += 1
        return self._judged(committed[0].copy() if len(committed) else command, model, watch)

    def _baseline(self, reference: Array) -> Array:
        return np.minimum(np.maximum(self._offset + self._gain * reference, self._low), self._high)

    def _within_rates(self, wanted: Array, reference: Array) -> Array:
        """The next correction, kept to the limits beside the baseline that has really come."""
        baseline = np.vstack([self._earlier[:2], self._baseline(reference)])
        commands = baseline[:3] + [self._earlier[2], self._correction.value, wanted]
        return follow(commands, commands[:2], baseline, self._rate_limits)[2] - baseline[2]

    def _plan(
        self, model: DriveModel, watch: guards.Guards, rows: Array, committed: Array, backlog: float
    ) -> None:
        path, fixed, stride, bounds = self._path, len(committed), model.stride, self._bounds
        length = self._lead + fixed + (self._planner.horizon + 2) * stride
        if self._is_known or not self.settings.predict_reference:
            self._forecast.restart()
            ahead = rows if len(rows) >= length else rows.take(np.arange(length), 0, mode="clip")
        else:
            latest = rows[0] / bounds
            ahead = self._forecast.path(latest, length // stride + 1, stride, not model.phase)
            ahead = (ahead.clip(latest - REACH, latest + REACH) if self._lead else ahead) * bounds
        line, now = path.line(ahead, len(rows) if self._is_known else 1, self._given)
        if not model.phase:
            self._review(model, watch, path.present)
        terms, lags = self._terms(model, watch), self._lags if self._is_known else None
        self._trust = terms[planner.TRUST]
        self._static = terms[planner.STATIC]
        leads = np.zeros(len(bounds)) if self._use == PlanUse.OPEN_LOOP else self._trust
        path.choose_delay(line, lags, leads, self._static, backlog)
        times = self._times + fixed
        times[0] = (stride + 1) / 2 - model.phase
        aims, context = path.aims(line, times, model, self._is_known)
        model.context[:] = context[:, 0]
        is_unsent = fixed > 0 and self._use == PlanUse.UNSENT
        has_earlier_plan = self._age >= 0
        if is_unsent and has_earlier_plan:
            return  # The model and the guards are up to date, and no one needs the solution.

        self._rows = rows if self._is_known else ahead
        aims -= model.output_centre[:, None]
        baseline = self._baseline(line[now + self._lead - 2 : now + length])
        past = np.ascontiguousarray(model.commands[:, 1:])
        sent = np.array([self._earlier[2], self._correction.value])
        if fixed:
            past = np.hstack([model.in_own_units(committed[::-1]).T.copy(), past])
            sent = np.vstack([sent, committed - baseline[2 : 2 + fixed]])
        commands = past, model.in_own_units(baseline[fixed:]).T.copy(), sent[-2:] / self._gain
        planned = self._planner.plan(model, commands, aims, context, terms, path.limits)
        self.failures, self._age = (self.failures + 1) * (planned is None), 0
        if planned is None:
            model.repair()
            planned = np.zeros((1, len(bounds)))
        planned = planned * self._gain
        self._planned = np.vstack([sent[2:], planned]) if fixed else planned
        if self.settings.response_timeout_s == 0:  # It is meant to press, so its correction holds.
            np.copyto(self._planned, self._correction.value, where=watch.ignored_for > 0)

    def _review(self, model: DriveModel, watch: guards.Guards, aim: Array) -> None:
        wanted = self._offset + self._gain * aim
        is_cut = (wanted < self._low) + 1.0 * (wanted > self._high)
        watch.note_within_reach(is_cut < self._is_cut)
        self._is_cut = is_cut
        # A drive's gain is near 1, so without us its error would be ours plus the correction, late.
        late = (model.lags * ((len(self._effects) - 1) / MEMORY_S)).astype(int)
        effects = self._effects[late, self._channels] / self._gain
        watch.review(aim, self._path.peaks[1], self._bounds, self._is_cut, effects)
        if self._use == PlanUse.OPEN_LOOP:  # A correction that is not in use cannot be judged.
            return
        floors = NOTICEABLE * self._bounds + 2 * np.sqrt(model.noise)
        acts = self._trust * (watch.rows[guards.WAITS] == 0)
        errors = np.where(acts, aim - model.latest_output, np.nan)
        self._benefit.record(errors, effects, floors, model.stride * self.settings.period)

    def _terms(self, model: DriveModel, watch: guards.Guards) -> Array:
        rows, terms = watch.rows, np.empty((6, len(self._bounds)))
        speeds, bends = self._path.peaks[:2]
        echoes = self._echo.scores * (speeds > 0) * (not self._is_known)
        acts = (self._benefit.waits == 0) & (rows[guards.IGNORED] <= guards.PATIENCE_S)
        terms[planner.TRUST] = acts & (rows[guards.WAITS] == 0) & (echoes <= 0)
        terms[planner.LOAD] = model.mean[:, -1] - rows[guards.UNFOLLOWED]
        ends, static = self._path.peaks[2:], watch.static(self._path.present)
        terms[planner.LOWEST :] = model.in_own_units(self._offset + self._gain * ends)
        terms[planner.STATIC] = static * (acts & (echoes <= SURE))
        # To follow a stop that is quicker than its lag, a drive would be sent past it and back.
        is_sharp = bends * model.lags * (self.settings.rate_hz * self._is_known) > SHARP * speeds
        terms[planner.STOPS_SHORT] = (rows[guards.MISFITS] + is_sharp) * terms[planner.TRUST]
        return terms

    def _judged(self, command: Array, model: DriveModel, watch: guards.Guards) -> Proposal:
        settings, names = self.settings, self.settings.names
        if settings.check_response and (k := self._frozen_output(model)) is not None:
            reason = f"{names[k]} repeats one value exactly; check the sensor"
            return Proposal(None, Status.NO_EFFECT, reason)
        is_ignored = max(watch.rows[guards.IGNORED].tolist())
        if is_ignored and (stuck := watch.ignored_for * (1 - self._is_cut)).any():
            reason = (
                f"{self._named(stuck)} ignores the commands; its drive is disabled or blocked, or "
                "cannot reach the reference"
            )
            if stuck.max() > (settings.response_timeout_s or math.inf):
                return Proposal(None, Status.NO_RESPONSE, reason + PRESSING, latches=True)
            return Proposal(command, Status.NO_EFFECT, reason)
        if self.failures:
            return Proposal(command, Status.BASELINE, "the solver failed")
        if max(self._benefit.waits.tolist()):
            reason = (
                f"the correction of {self._named(self._benefit.waits)} has faded: it did not help"
            )
            return Proposal(command, Status.BASELINE, reason)
        if not self._is_known and (echoes := self._echo.scores > SURE).any():
            reason = (
                f"the reference of {self._named(echoes)} is made from its measurement, so a "
                "correction would speed it up; have the jogger step from its last command"
            )
            return Proposal(command, Status.BASELINE, reason)
        return Proposal(command, Status.CONTROLLING)

    def _named(self, chosen: Any) -> str:
        return ", ".join(self.settings.names[k] for k in np.flatnonzero(chosen))

    def _frozen_output(self, model: DriveModel) -> int | None:
        frozen = self._freezes.is_frozen
        variances = enumerate(model.noise.tolist())
        return next((k for k, each in variances if frozen(k, QUIETEST_SENSOR * each**0.5)), None)

    def _parts(self) -> tuple[DriveModel, guards.Guards]:
        model = self.learner.model
        assert isinstance(model, DriveModel)
        self._guards = self._guards or guards.Guards(self.settings, model)
        return model, self._guards

    def observe(self, reading: Reading, sent: Array) -> None:
        """The other controller's command is taken for the path, which the drive follows late."""
        (model, watch), aim, path = self._parts(), (sent - self._offset) / self._gain, self._path
        self._drop_correction()
        path.record(aim)
        if reading.believed:
            model.measure(reading.output - model.output_centre, not self.learner.frozen)
        if not model.phase:
            line, _ = path.line(aim[None], 1, self._given)
            bends = path.peaks[1] * (not model.learns_steps)
            watch.review(aim, bends, self._bounds, 0 * aim, 0 * aim)
            late = max(model.lags.mean() * self.settings.rate_hz - model.stride / 2, model.stride)
            model.context[:] = path.aims(line, np.array([-late]), model, True)[1][:, 0]

    def park(self, reading: Reading, target: Target) -> Proposal:
        self._drop_correction()
        return super().park(reading, target)

    def _drop_correction(self) -> None:
        self._correction.drop()
        self._age, self._effects[:] = -1, 0.0
        self._path.stop_delaying()

    def forget_load(self) -> None:
        self._drop_correction()
        if self.learner.model:
            self.learner.model.forget_load()

    def interrupt(self) -> None:
        self._age = -1
        self._path.restart()
        self._forecast.restart()
        if self._guards:
            self._guards.interrupt()

    def shift(self, jump: Array) -> None:
        self.learner.shift(np.append(jump, self._gain * jump))
        self.interrupt()

    def first_origin(self, output: Array) -> Array:
        return self._offset + self._gain * output

    def use(self, settings: Settings) -> None:
        super().use(settings)
        self._gain, self._offset = np.array(settings.feedforward), np.array(settings.initial)
        self._low, self._high = np.array(settings.input_min), np.array(settings.input_max)
        self._planner, self._limits = planner.CorrectionPlanner(settings), Limits(settings)
        bound, self._bounds = np.array(settings.correction_bound), output_bounds(settings)
        self._given, self._channels = self._limits.per_sample(bound), np.arange(len(bound))
        unlimited = np.full(len(bound), np.inf)  # The baseline is clipped to the range already.
        given = Envelope.given(settings, settings.period)
        self._rate_limits = given._replace(lowest=-unlimited, highest=unlimited)
        self._times = self._planner.stride * np.arange(self._planner.horizon + 1.0)
        self._correction.use(settings, bound / max(CROSSING_S * settings.rate_hz, CROSSING_SAMPLES))
        self._path.use(settings)

    @property
    def is_tracking(self) -> bool:
        return True

    @property
    def horizon(self) -> int:
        return self._planner.horizon

    @property
    def delay(self) -> float:
        return self._path.delay * self.settings.period

    @property
    def lead(self) -> float:
        return max(max(self._lags.tolist()) - self.delay, 0.0) if self._age >= 0 else 0.0

    @property
    def _lags(self) -> Array:
        """Behind the reference, which the baseline may lead."""
        return self._parts()[0].lags - self._lead * self.settings.period

    def aim(self, target: Target) -> Array:
        return self._path.present

    def commit(self, commands: Array, use: PlanUse = PlanUse.UNKNOWN) -> None:
        self._committed = commands
        self._use = use

    @property
    def static_correction(self) -> Array:
        """As the drives' rests have shown it."""
        return (self._static * self._gain).clip(-self._correction.bound, self._correction.bound)

    def _needs_new_plan(self, committed: Array) -> bool:
        """Between two samples of the model, for timed plans."""
        if not len(committed):
            return False
        if self._use == PlanUse.UNKNOWN:
            return self._departs(committed)
        return self._use == PlanUse.SENT

    def _departs(self, committed: Array) -> bool:
        """Whether the commands that are on their way are not those of the latest plan."""
        ours = self._commands(0 if self._is_known else self._age, len(committed))[-1]
        return bool((abs(ours - committed[-1]) > 1e-6 * self._correction.bound).any())

    def _commands(self, first_row: int, count: int) -> Array:
        """The plan's next. Those for a stream keep to the bound about its latest set-point."""
        steps, bound = np.arange(count), self._correction.bound
        baseline = self._baseline(self._rows.take(first_row + self._lead + steps, 0, mode="clip"))
        commands = baseline + self._planned.take(self._age + steps, 0, mode="clip")
        centre = baseline if self._is_known else self._earlier[1]
        return commands.clip(centre - bound, centre + bound)

    def planned_inputs(self) -> Array:
        """Only timed plans reach ahead, as far as the preview or the forecast does."""
        if not self._lead or self._age < 0:
            return self._none
        return self._commands(1 if self._is_known else self._age, max(len(self._rows) - 2, 1))

    def outlook(self) -> Outlook | None:
        return self._planner.outlook(self._parts()[0]) if self._age >= 0 else None

    def alarms(self) -> dict[str, int]:
        no_effect = self._guards.alarms if self._guards else 0
        return super().alarms() | {"no_effect": no_effect, "handbacks": self._benefit.handbacks}

    @property
    def added(self) -> Array:
        return self._correction.value

    def correction_report(self) -> dict[str, Any]:
        report = self._correction.report()
        if report["limiting"] is None and self._guards:
            often_far = np.flatnonzero(self._guards.rows[guards.FAR_SHARE] > OFTEN_FAR)
            report["limiting"] = int(often_far[0]) if len(often_far) else None
        if isinstance(model := self.learner.model, DriveModel):
            lags = zip((1000 * model.lags).tolist(), model.knows_lags, strict=True)
            report["lag_ms"] = [round(lag, 1) if is_known else None for lag, is_known in lags]
            report |= {"friction": model.friction.tolist(), "load": model.load.tolist()}
        return report | {"delay_s": self.delay}

    def out_of_reach(self) -> int | None:
        stuck = np.flatnonzero(self._guards.ignored_for * self._is_cut if self._guards else 0)
        return int(stuck[0]) if len(stuck) else None

    def state(self) -> State:
        return super().state() | {"guards": self._guards and self._guards.state()}

    def restore(self, state: State) -> None:
        super().restore(state)
        if state["guards"]:
            self._parts()[1].restore(state["guards"])
