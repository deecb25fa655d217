"""What a `Loop` asks of the process around it."""

from typing import Protocol

from ..arrays import Array
from ..motion.plans import TimedPlan
from .trace import Sample


class Host(Protocol):
    output_topic: str  # in full, for messages
    command_topic: str

    def present_time(self) -> float:
        """Read afresh, since a step takes a while."""

    def send(self, command: Array) -> None: ...

    def send_plan(self, plan: TimedPlan) -> None:
        """Raises `LatePlanError`, and sends nothing, if the plan's deadline has passed."""

    def is_heard(self) -> bool:
        """Whether another node subscribes to the command."""

    def set_ticking(self, ticking: bool) -> None:
        """Call `on_tick` every period from now, or no longer."""

    def set_late_alarm(self, armed: bool) -> None:
        """Call `on_late` once, `LONGEST_WAIT` periods from now, or do not."""

    def before_step(self) -> None: ...

    def after_step(self, sample: Sample, command: Array) -> None:
        """The command is out, so slower work may follow."""

    def after_safe(self) -> None: ...

    def report_error(self) -> None:
        """Called while an unexpected exception is being handled."""
