"""What the loop does when the gate shuts, or when time or control is broken off."""

import functools
from collections.abc import Callable
from typing import Any

from ..motion.executor import Executor
from ..motion.goal import Code, Result
from .gate import Gate
from .host import Host
from .outputs import Output
from .sampling import ByTimer, HeldInput, Sampler


def event(handler: Callable[..., None]) -> Callable[..., None]:
    """Every event of a loop brings the time first, and ends in the safe command if it raises."""

    @functools.wraps(handler)
    def guarded(loop: Any, now: float, *arguments: Any) -> None:
        try:
            loop.set_time(now)
            handler(loop, now, *arguments)
        except Exception as error:
            loop.fail(error)

    return guarded


class Faults:
    def __init__(
        self, host: Host, gate: Gate, sampler: Sampler, motion: Executor, output: Output
    ) -> None:
        self._host, self._gate, self._sampler, self._motion = host, gate, sampler, motion
        self._output, self._supervisor, self._reference = output, gate.supervisor, motion.reference
        self.has_run = False

    def send_safe(self) -> None:
        self._output.stop()
        if self._gate.active:
            self._host.after_safe()

    def fail(self, error: Exception) -> None:
        if not self._supervisor.latched:
            self._host.report_error()
        self._supervisor.model_suspect = True
        self._supervisor.latch(f"internal error: {error!r}")
        self.send_safe()

    def interrupt(self, cause: str, long: bool = False) -> None:
        self._supervisor.interrupt(cause, long)
        self._sampler.fresh = False
        self.send_safe()

    def reject(self, cause: str) -> None:
        self._sampler.measured_at = self._gate.now  # The sensor is alive, so the cause stays this.
        self.interrupt(cause)

    def is_stale(self, until_next_check: float = 0.0) -> bool:
        cause = self._gate.staleness(self._reference.valid_until, until_next_check)
        if cause is not None:
            self.interrupt(cause)
        return cause is not None

    def check_switch(self) -> None:
        if self._gate.has_switched():
            self._supervisor.interrupt(self._supervisor.passing, long=True)
            self._sampler.fresh = False
            if self._gate.disabled:
                self.send_safe()
            self.drop_reference()

    def drop_reference(self) -> None:
        if self.has_run and not self._supervisor.controller.settings.keep_reference:
            self._reference.clear(self._reference.withdrawn)

    def give_way(self, why: str) -> None:
        self._output.let_go(why)
        self._motion.finish(Result(Code.INVALID_GOAL, why))

    def step_back(self, before: float, now: float, sampling: ByTimer) -> None:
        self._sampler.restart(now)
        self._output.applied = HeldInput()
        self.give_way("time stepped back")
        self._reference.stop(before, now)
        if self._gate.active:
            self._host.set_ticking(sampling.ticks)
            self.interrupt("time stepped back", long=True)

    def watch(self, now: float, wall_time: float) -> None:
        """Checks that run on wall time, so that they go on when the node's clock does not."""
        gate, is_paused = self._gate, self._gate.is_paused(wall_time)
        if gate.obstacle or not gate.active:
            self._motion.update(now, None)
        if gate.active and not self._supervisor.controller.settings.lockstep:
            self.check_switch()
            if gate.repeats_safe():
                self.send_safe()
            if is_paused:
                self.interrupt("the clock is paused: is /clock being published?", long=True)
                self._motion.finish(Result(Code.INVALID_GOAL, gate.obstacle))
            else:
                self.is_stale()
