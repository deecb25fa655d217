"""What the loop asks of every kind of output."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from enum import Enum, auto

from ...arrays import Array
from ...core.controller import Controller
from ...motion.executor import Executor, Progress
from ...motion.path import Trajectory, problem_with
from ...settings.parameters import Settings
from ..driver import DriverSettings, Report
from ..gate import Gate
from ..guard import Guard
from ..host import Host
from ..sampling import HeldInput, Moment, Sampler
from ..trace import Sample


class Mode(Enum):
    """What an output is doing."""

    IDLE = auto()  # It sends nothing until the next reference.
    FOLLOWING = auto()  # The law steps, and its commands go out.
    STOPPING = auto()  # The commands come to rest or hold, with no feedback.
    HANDED_OVER = auto()  # The trajectory controller scales its speed, and has the whole motion.


class Output(ABC):
    def __init__(
        self, controller: Controller, host: Host, gate: Gate, sampler: Sampler, motion: Executor
    ) -> None:
        self._controller = controller
        self._host = host
        self._gate = gate
        self._sampler = sampler
        self._motion = motion
        self._reference = motion.reference
        self._supervisor = gate.supervisor
        self._guard = Guard(host)
        self.mode = Mode.FOLLOWING
        self.applied = HeldInput()
        self.command: Array | None = None  # the latest that was sent, if it is to be repeated
        self.edits = 0  # changes to the controller that no sample records

    @property
    def _settings(self) -> Settings:
        return self._controller.settings

    @property
    def is_idle(self) -> bool:
        return self.mode is Mode.IDLE

    @property
    def is_between_motions(self) -> bool:
        """Whether a trajectory may start, whatever the law's status was when it last stepped."""
        is_at_rest = self.mode in (Mode.IDLE, Mode.STOPPING)
        return is_at_rest and self._reference.takes_positions and self._settings.corrects_a_drive

    @property
    def can_wait(self) -> bool:
        """Whether the robot has commands for a while, and nothing new is to be sent."""
        return False

    # What it receives

    @property
    @abstractmethod
    def receives_applied(self) -> bool: ...

    @abstractmethod
    def receive_applied(self, applied: Array, stamp: float | None) -> None: ...

    def receive_report(self, report: Report) -> None:
        """The state of a trajectory controller."""
        return None

    def receive_driver_settings(self, settings: DriverSettings) -> None:
        """The parameters of a trajectory controller."""
        return None

    def receive_scaling(self, since: float, own: float, driver: float) -> None:
        """The paces of our clock and of the driver's, from the time `since` on."""
        self._reference.set_scaling(since, own, driver)

    def recheck_clock(self) -> None:
        """The node has received nothing for a moment."""
        return None

    def invalidate_clock(self, has_jumped: bool) -> None:
        """The node's time has jumped, or else the node was held up."""
        return None

    def step_forward(self, seconds: float) -> None:
        """The node's time has jumped ahead by these `seconds`."""
        return None

    def step_back(self, before: float, now: float) -> None:
        """The node's time has stepped back from `before`."""
        self.applied = HeldInput()
        if self._reference.takes_positions:
            self._reference.step_back(before, now)
        else:
            self._reference.stop(before, now)

    def problem_with_reading(self, output: Array, stamp: float | None) -> str:
        """Call for every finite measurement. Returns why it cannot be the machine's, if so."""
        return ""

    # References

    def problem_with(self, reference: Array | Trajectory, now: float) -> str:
        """Why this machine cannot follow the reference, if so."""
        return problem_with(reference, now)

    def problem_with_goal(self, trajectory: Trajectory, now: float) -> str:
        return self.problem_with(trajectory, now)

    def follow(self, reference: Array | Trajectory) -> None:
        """Take a reference from a topic."""
        if problem := self.problem_with(reference, self._gate.now):
            self._reference.refuse(problem)
        else:
            self._motion.follow(reference, self._gate.now, self._sampler.latest)

    def send_stop_now(self) -> None:
        """A stop has been asked for. An output that can need not wait for the next sample."""
        return None

    def drop_reference(self) -> None:
        self._reference.clear(self._reference.withdrawn)

    # A sample

    def prepare(self, latest: float) -> None:
        """Call once before the samples that are due, of which the last has this time."""
        return None

    @abstractmethod
    def sample(self, moment: Moment) -> Sample | None:
        """What the controller is to be told, unless it is not to run."""

    @abstractmethod
    def send(self, moment: Moment, command: Array) -> None:
        """The controller has answered that sample."""

    def progress(self) -> Progress:
        return Progress(self._controller.delay)

    def repeat(self, waited: bool, large_only: bool = False) -> None:
        """A sample is overdue; if it has been `waited` for, by a whole tick."""
        return None

    # Starting and stopping

    @abstractmethod
    def start(self, has_run: bool) -> None:
        """The loop has been activated."""

    def take_over(self) -> str:
        """Leave shadow mode, or return why not."""
        return self._gate.disabled or self._supervisor.take_over(self._gate.measured)

    @abstractmethod
    def stop(self) -> None:
        """The gate has an obstacle, or is being closed."""

    @property
    def repeats_stop(self) -> bool:
        """Whether another call of `stop` may have something to send."""
        return self.command is not None

    def give_up(self) -> None:
        """After an error in this package, when only the guard's memory can be relied on."""
        return None

    def release(self, why: str) -> None:
        """Something else has taken over the motion."""
        return None

    def watch(self) -> None:
        """Called ten times a second, whether or not the loop is active."""
        return None

    def warnings(self) -> Iterator[str]:
        return iter(())
