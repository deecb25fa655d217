"""Whether the loop may run, may only observe, or must send the safe command, and why."""

import math

from ..core.controller import Controller
from ..core.status import Status
from .enabling import Switch
from .graph import Graph
from .host import Host
from .sampling import Sampler
from .supervisor import Supervisor

SHORTEST_PAUSE_S = 1.0  # of wall time, before a simulated clock counts as stopped
DISCOVERY_S, START_TIMEOUT_S = 3.0, 10.0
SAFE_WATCHES = 10
RIVAL_SILENCE_S = 1.0  # before the first command
STALE_REFERENCE = "stale reference"
_TRACKING = (
    Status.CONTROLLING,
    Status.BASELINE,
    Status.DOUBTING,
    Status.RELEARNING,
    Status.CONTACT,
)


class Gate:
    """`obstacle` is the verdict: the reason for the safe command, or nothing. With none, the loop
    runs, or observes if `supervisor.shadow`.
    """

    def __init__(self, controller: Controller, host: Host, sampler: Sampler, now: float) -> None:
        self._controller, self._host, self._sampler = controller, host, sampler
        self.supervisor, self.graph, self.switch = Supervisor(controller), Graph(), Switch()
        self.now, self.wall_time = now, 0.0  # the latter at the latest watch
        self.inactive_driver = ""  # the ros2_control controller that takes our commands, if it is
        self.ignored = ""  # why the latest message held no measurement
        self.disabled = self.switch.why_disabled(controller.settings, now)
        self._clock_seen = math.nan, math.nan  # the node's time, and the wall time it was new at
        self._repeats_left = 0
        self.open(now)
        self.active = False

    def open(self, now: float) -> None:
        self.supervisor.shadow = self._controller.settings.shadow
        self.active, self.activated_at = True, now
        self.measured = self.has_moved = self.has_seen_rival = False  # since it was activated
        self._rival_at: float | None = None

    @property
    def obstacle(self) -> str:
        return self.supervisor.fault or self.disabled

    @property
    def is_shut(self) -> bool:
        """Whether not even a good measurement would lift the obstacle."""
        return bool(self.supervisor.latched or self.disabled)

    @property
    def wants_reference(self) -> bool:
        """Whether there is a fault that a new reference would clear."""
        return self.supervisor.passing.startswith(STALE_REFERENCE)

    @property
    def is_starting(self) -> bool:
        """Whether it is too early to call the lack of any measurement a fault."""
        start_timeout = max(START_TIMEOUT_S, self._controller.settings.timeout)
        return not self.measured and 0 <= self.now - self.activated_at < start_timeout

    @property
    def owns_topic(self) -> bool:
        """Before any measurement, the command's topic may well be another controller's."""
        known = self.now - self.activated_at > DISCOVERY_S and not self.graph.has_rivals
        return self.active and (self.measured or known) and not self.awaits_rival

    @property
    def awaits_rival(self) -> bool:
        return self.graph.has_rivals and not (
            self.has_moved or self.supervisor.shadow or self._controller.settings.streams_plans
        )

    def note_rival(self, now: float) -> None:
        self._rival_at, self.has_seen_rival = now, True

    def holds_back(self) -> bool:
        """Nothing starts until a rival has been silent for a while."""
        if not self.awaits_rival:
            return False
        self._rival_at = min(self.now, self.now if self._rival_at is None else self._rival_at)
        return self.now - self._rival_at < RIVAL_SILENCE_S

    def refusal(self, is_idle: bool) -> str:
        """Why a trajectory would not be followed now, if so."""
        if not self.active or self.supervisor.shadow:
            return "the controller is inactive or in shadow mode"
        if self.obstacle and not (self.wants_reference and not self.is_shut):
            return self.obstacle
        if not self.measured:
            return "there is no measurement yet"
        status = self._controller.status
        return "" if is_idle or status in _TRACKING else f"the controller is {status.value}"

    def has_switched(self) -> bool:
        """Whether it has just been enabled or disabled."""
        before = self.disabled
        self.disabled = self.switch.why_disabled(self._controller.settings, self.now)
        if self.inactive_driver and not (self.disabled or self.supervisor.shadow):
            self.disabled = f"disabled: the controller {self.inactive_driver} is not active"
        return bool(before) != bool(self.disabled)

    def staleness(self, reference_until: float | None, until_next_check: float) -> str | None:
        """Why an input is too old now, or will be before it is looked at again.

        The reason is empty while the first measurement may still come, and None if all is well.
        """
        settings, age = self._controller.settings, self.now - self._sampler.measured_at
        limit = settings.timeout
        if settings.lockstep:
            return None
        if age > max(limit - until_next_check, min(limit, 1.5 * settings.period)):
            where = f"{self._host.output_topic} for {age:.2f} s{self.ignored}"
            return "" if self.is_starting else f"stale measurement: nothing recent on {where}"
        if reference_until is None or self.supervisor.shadow:
            return None
        age = self.now - reference_until
        is_stale = settings.reference_timeout_s and age > settings.reference_timeout_s
        return f"{STALE_REFERENCE}: {age:.2f} s old" if is_stale else None

    def is_paused(self, wall_time: float) -> bool:
        """Call at each watch. In lockstep the plant may take as long as it likes."""
        self.wall_time, (seen, seen_at) = wall_time, self._clock_seen
        if self.now != seen:
            self._clock_seen = self.now, wall_time
        pause = SHORTEST_PAUSE_S if self.measured else START_TIMEOUT_S
        stands = self.now == seen and wall_time - seen_at > pause
        return stands and not self._controller.settings.lockstep

    def repeats_safe(self) -> bool:
        """At a low rate, the next tick is too long to wait for a lost safe command's repeat."""
        self._repeats_left = max(self._repeats_left - 1, 0) if self.obstacle else SAFE_WATCHES + 1
        return bool(self.obstacle and self._repeats_left)
