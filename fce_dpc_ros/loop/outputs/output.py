"""What the loop asks of either kind of output."""

from abc import ABC, abstractmethod

from ...arrays import Array
from ...core.controller import Controller
from ...motion.executor import Executor
from ...motion.path import Trajectory
from ...settings.parameters import Settings
from ..gate import Gate
from ..host import Host
from ..sampling import HeldInput, Moment, Sampler
from ..trace import Sample


class Output(ABC):
    def __init__(
        self, controller: Controller, host: Host, gate: Gate, sampler: Sampler, motion: Executor
    ) -> None:
        self._controller, self._host, self._gate, self._sampler = controller, host, gate, sampler
        self._motion, self._reference = motion, motion.reference
        self._supervisor, self.applied = gate.supervisor, HeldInput()
        self.command: Array | None = None  # the latest that was sent, if it is to be repeated
        self.is_idle = False  # it sends nothing until the next reference
        self.edits = 0  # changes to the controller that no sample records

    @property
    def _settings(self) -> Settings:
        return self._controller.settings

    @property
    @abstractmethod
    def hears_applied(self) -> bool: ...

    @abstractmethod
    def hear_applied(self, applied: Array, stamp: float | None) -> None: ...

    @abstractmethod
    def start(self, has_run: bool) -> None:
        """The loop has been activated."""

    @abstractmethod
    def follow(self, reference: Array | Trajectory) -> None:
        """Take a reference from a topic."""

    @abstractmethod
    def prepare(self, starting: bool = False) -> None:
        """Call before the motion is changed, or a trajectory is `starting`."""

    @abstractmethod
    def sample(self, moment: Moment) -> Sample | None:
        """What the controller is to be told, unless it is not to run."""

    @abstractmethod
    def send(self, moment: Moment, command: Array) -> None:
        """The controller has answered that sample."""

    @abstractmethod
    def stop(self) -> None:
        """The gate has an obstacle, or is being closed."""

    def let_go(self, why: str) -> None:
        """Something else has taken over the motion."""
        return None

    def repeat(self, waited: bool, large_only: bool = False) -> None:
        """A sample is overdue; if it has been `waited` for, by a whole tick."""
        return None

    def take_over(self) -> str:
        """Leave shadow mode, or return why not."""
        return self._gate.disabled or self._supervisor.take_over(self._gate.measured)
