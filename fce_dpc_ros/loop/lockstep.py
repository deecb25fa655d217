"""The loop against a simulated plant that numbers its samples and waits for each answer."""

from typing import Any

from ..arrays import Array
from .machine import Loop, event


class LockstepLoop(Loop):
    """A measurement's stamp is its number. Nothing is ever stale, and no sample is missed."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.answered: float | None = None
        self._output_number: float | None = None
        self._reference_number: float | None = None

    @event
    def on_reference_number(self, now: float, number: int | None) -> None:
        self._reference_number = number
        self._step_if_ready(now)

    @event
    def on_tick(self, now: float) -> None:
        self.sampler.due = True
        self._check_switch(now)
        self._step_if_ready(now)

    @event
    def on_watch(self, now: float, wall_time: float) -> None:
        """The plant may take as long as it likes."""
        self.wall_time = wall_time

    def _is_heard(self) -> bool:
        """The plant repeats a sample until it has the answer."""
        return True

    def _break_history(self) -> None:
        if self.controller.model is not None:
            super()._break_history()

    def _take_output(self, now: float, output: Array, stamp: float | None) -> None:
        if stamp is None:
            self._fault("invalid measurement: it has no sample number; is the plant in lockstep?")
        elif stamp == self.answered and self.command is not None:
            self._send(self.command)
        else:
            self._output_number = stamp
            self.sampler.latest, self.sampler.fresh = output, True
            self._step_if_ready(now)

    def _step_if_ready(self, now: float) -> None:
        sampler = self.sampler
        ready = sampler.due and sampler.fresh and self._output_number == self._reference_number
        if ready and self.active:
            self.answered = self._output_number
            self.host.set_ticking(True)
            sampler.restart(now)
            self._step(now)
