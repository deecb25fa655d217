"""What the loop does when the gate shuts, or when time or control is broken off."""

import functools
import math
from collections.abc import Callable
from typing import Any

from ..errors import GuardError
from ..motion.executor import Executor
from ..motion.goal import Code, Result
from .gate import Gate
from .host import Host
from .outputs import Output
from .sampling import ByTimer, Sampler

LAPSE_S = 0.06  # with no event, in which the speed slider may have moved unnoticed
STALL_S = 0.15  # with no event, not even a watch, means that the node was held up
LONGEST_PAUSE_S = 2.0  # After a longer stall, a machine that sets off again would be a surprise.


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
        self._resumed_at = -math.inf  # after the latest stall

    def send_safe(self) -> None:
        self._output.stop()
        if self._gate.active:
            self._host.after_safe()

    def fail(self, error: Exception) -> None:
        if not self._supervisor.latched:
            self._host.report_error()
        if isinstance(error, GuardError):
            self._supervisor.latch(str(error))
        else:
            self._supervisor.model_suspect = True
            self._supervisor.latch(f"internal error: {error!r}")
        self._output.give_up()
        self.send_safe()

    def note_gap(self, seconds: float) -> None:
        """These `seconds` have passed since the last event.

        To a machine that takes positions, a stall is a pause: its commands have stopped along the
        path, and go on from there.
        """
        if seconds <= LAPSE_S or not self._reference.takes_positions:
            return
        if seconds <= STALL_S:
            self._output.recheck_clock()
            return
        self._resumed_at = now = self._gate.now
        self._output.invalidate_clock(has_jumped=False)
        if seconds > LONGEST_PAUSE_S and self._reference.request:
            why = f"the node was held up for {seconds:.1f} s; the most is {LONGEST_PAUSE_S:g} s"
            self._motion.stop(now, Result(Code.INVALID_GOAL, why))

    def interrupt(self, cause: str, long: bool = False) -> None:
        self._supervisor.interrupt(cause, long)
        self._sampler.fresh = False
        self.send_safe()

    def reject(self, cause: str) -> None:
        self._sampler.measured_at = self._gate.now  # The sensor is alive, so the cause stays this.
        self.interrupt(cause)

    def is_stale(self, until_next_check: float = 0.0) -> bool:
        """Whether an input is too old to act on. That is a fault, unless it is only unread."""
        gate = self._gate
        reference_until = None if self._motion.goal else self._reference.valid_until
        if self._is_recovering and self._reference.request:
            reference_until = None
        cause = gate.staleness(reference_until, until_next_check)
        if cause is not None and not self._is_recovering:
            self.interrupt(cause)
        return cause is not None

    @property
    def _is_recovering(self) -> bool:
        """After a stall the messages that are waiting are old, so the sensor gets a new timeout."""
        now, timeout = self._gate.now, self._supervisor.controller.settings.timeout
        is_silent = now - self._sampler.measured_at > LONGEST_PAUSE_S + timeout
        return 0 <= now - self._resumed_at < timeout and not is_silent

    def note_reference(self) -> None:
        """A new reference must not be stopped by the fault that the old one's age has raised."""
        if self._gate.wants_reference and self._reference.takes_positions:
            self._supervisor.interrupt()

    def check_switch(self) -> None:
        if self._gate.has_switched():
            self._supervisor.interrupt(self._supervisor.passing, long=True)
            self._sampler.fresh = False
            if self._gate.disabled:
                self.send_safe()
            self.drop_reference()

    def drop_reference(self) -> None:
        if self.has_run and not self._supervisor.controller.settings.keep_reference:
            self._output.drop_reference()

    def yield_to_other_sender(self, why: str) -> None:
        self._output.release(why)
        self._motion.finish(Result(Code.INVALID_GOAL, why))

    def step_back(self, before: float, now: float, sampling: ByTimer) -> None:
        self._sampler.restart(now)
        sampling.step_back()
        self._output.step_back(before, now)
        self._motion.finish(Result(Code.INVALID_GOAL, "time stepped back"))
        if self._gate.active:
            self._host.set_ticking(sampling.ticks)
            self.interrupt("time stepped back", long=True)

    def watch(self, now: float, wall_time: float) -> None:
        """Checks that run on wall time, so that they go on when the node's clock does not."""
        gate, is_paused = self._gate, self._gate.is_paused(wall_time)
        self._output.watch()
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
