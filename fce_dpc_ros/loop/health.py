"""Sums up a running control loop for `/diagnostics`."""

import math
from collections.abc import Iterator
from typing import Protocol

from ..settings.arm_wiring import state_topic
from .machine import Loop
from .supervisor import Level

RATE_TOLERANCE = 1.25
OVERRUN_MEMORY_S = FAR_FUTURE_S = 2.0


class Troubled(Protocol):
    problem: str


class Health:
    def __init__(self, loop: Loop, saver: Troubled) -> None:
        self._loop, self._saver = loop, saver

    def condition(self) -> tuple[Level, str]:
        loop = self._loop
        level, message = loop.supervisor.condition() if loop.active else (Level.OK, "inactive")
        if loop.active and level is not Level.ERROR and loop.disabled:
            level, message = Level.WARN, loop.disabled
        elif loop.active and level is Level.OK and not loop.measured:
            message = f"waiting for a measurement on {loop.host.output_topic}"
        elif loop.active and loop.is_idle and not (loop.obstacle or loop.supervisor.shadow):
            why = loop.reference.withdrawn
            level = Level.WARN if why else Level.OK
            message = f"idle: {why or 'it sends nothing until the next trajectory'}"
        listening = loop.awaits_rival and not loop.gate.has_seen_rival and loop.measured
        commanding = not (loop.supervisor.shadow or listening)
        problems = list(loop.graph.problems(commanding)) if loop.active else []
        if fatal := [text for is_fatal, text in problems if is_fatal]:
            return Level.ERROR, "; ".join(fatal + [message] * (level is Level.ERROR))
        warnings = [text for _, text in problems] + [text for text in self._warnings() if text]
        if warnings and level is not Level.ERROR:
            return Level.WARN, "; ".join([*warnings, message])
        return level, message

    def _warnings(self) -> Iterator[str]:
        loop, settings = self._loop, self._loop.settings
        yield self._saver.problem
        yield loop.reference.problem
        if not loop.active:
            return
        # In lockstep the plant waits for each command, so none can be late.
        if (
            loop.gate.wall_time - loop.timing.overrun_at < OVERRUN_MEMORY_S
            and not settings.lockstep
        ):
            others = "" if settings.corrects_a_drive else ", order or horizon"
            yield f"overrun: a step took longer than the period; lower rate_hz{others}"
        ratio = loop.sampler.period / settings.period
        if not 1 / RATE_TOLERANCE < ratio < RATE_TOLERANCE:
            yield f"the sensor sets the pace: {1 / loop.sampler.period:.3g} Hz, not rate_hz"
        if loop.measured and not loop.receives_applied:
            topic = settings.applied_topic or (
                state_topic(settings.command_topic)
                if settings.streams_plans
                else settings.command_topic
            )
            yield f"not learning: no applied input on {topic}"
        if not loop.scaling.is_known:
            yield f"trajectories wait: nothing is heard yet on {settings.speed_scaling_topic}"
        yield from loop.output.warnings()
        yield from loop.driver_warnings.values()
        if loop.supervisor.shadow:
            return
        if loop.scaling.driver != 1:
            yield (
                f"the trajectory controller scales its speed to {loop.scaling.driver:.0%}, so it "
                "is given whole trajectories, with the static correction only"
            )
        if loop.awaits_rival and loop.gate.has_seen_rival:
            yield "not starting until that node is silent"
        if (delay := loop.trajectory_delay) > FAR_FUTURE_S:
            yield f"the trajectory waits: its stamp is {delay:.0f} s ahead; zero would start it now"
        unlimited = not all(map(math.isfinite, settings.input_min + settings.input_max))
        if unlimited and not (settings.lockstep or settings.streams_plans):
            yield "the command is unlimited: set input_min and input_max"

    def values(self) -> dict[str, object]:
        loop, controller = self._loop, self._loop.controller
        values: dict[str, object] = {
            "status": "idle"
            if loop.is_idle and not loop.supervisor.shadow
            else controller.status.value,
            "shadow": loop.supervisor.shadow,
            "frozen": controller.frozen,
            "steps": loop.steps,
            "missed_samples": loop.sampler.dropped,
            "duplicates": loop.sampler.duplicates,
            "overruns": loop.timing.overruns,
            "latency_s": loop.timing.latency,
            "step_time_s": loop.timing.step_time,
            "reason": controller.reason,
            **controller.alarms(),
            **self._correction(),
            **loop.supervisor.scores(),
        }
        if model := controller.model:
            report = controller.report(outlook=False)
            values.update(
                learnt=model.learnt,
                stride=controller.stride,
                order=model.structure.order,
                horizon=controller.horizon,
                alpha=report.alpha.tolist(),
                noise_variance=report.noise_variance.tolist(),
            )
        return values

    def _correction(self) -> dict[str, object]:
        """What is known of each joint goes by its name, as in `elbow: lag_ms`."""
        values, names = self._loop.controller.correction(), self._loop.settings.names
        values.pop("limiting", None)
        values.pop("contact", None)  # The status names those joints.
        for key in ("lag_ms", "friction", "load"):
            for name, value in zip(names, values.pop(key, ()), strict=False):
                values[f"{name}: {key}"] = "unknown" if value is None else f"{value:.4g}"
        for name, mode in zip(names, values.pop("mode", ()), strict=False):
            values[f"{name}: mode"] = mode
        return values
