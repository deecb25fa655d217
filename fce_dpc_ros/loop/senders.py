"""What is known of the others who command a `joint_trajectory_controller`.

Times here are the system's, in seconds, as the middleware stamps its messages.
"""

import math
from collections.abc import Collection

CROSSING_S = 0.004  # A message that is sent this soon after a plan may still get there first.
IN_FLIGHT_S = 0.1  # the longest that a message takes to reach us
DEAD_S = 1.0  # A controller whose state has been silent for so long runs no goal.


class OtherSenders:
    def __init__(self) -> None:
        self.has_goal = False
        # The controller keeps the tolerances of its last goal for every later trajectory.
        self.may_keep_tolerances = False
        self._expects_plain_goal = False
        self._known_goals: set[bytes] = set()
        self._plan_sent_at = -math.inf
        self._listened_at = -math.inf
        self._state_received_at: float | None = None

    def note_plan(self, now: float) -> None:
        """From here on, a stop by an old tolerance would be seen and named as it happens."""
        self._plan_sent_at = now
        self.may_keep_tolerances = False

    def note_listened(self, now: float) -> None:
        """Every message that had come by now has been looked at."""
        self._listened_at = now

    def may_have_crossed(self, sent_at: float, now: float) -> bool:
        """Whether a message that is read now may have reached the controller before our last plan.

        `sent_at` is its sender's stamp. The time of its receipt is of no use: under Cyclone DDS
        that is zero, or the time at which it is read.
        """
        if self._listened_at > self._plan_sent_at + IN_FLIGHT_S:
            return False
        is_unknown = not 0 < sent_at <= now
        return is_unknown or sent_at < self._plan_sent_at + CROSSING_S

    def expect_goal(self, has_tolerances: bool) -> None:
        """The next goal is one that we pass on."""
        self._expects_plain_goal = not has_tolerances

    def receive_goals(self, listed: Collection[bytes], running: Collection[bytes]) -> set[bytes]:
        """From the ids in the controller's status. Returns those of the goals that have begun."""
        new = set(listed) - self._known_goals
        if new:
            self.may_keep_tolerances = not self._expects_plain_goal
            self._expects_plain_goal = False
        self._known_goals = set(listed)
        self.has_goal = bool(running)
        return new & set(running)

    def note_state(self, now: float) -> None:
        self._state_received_at = now

    def check_alive(self, now: float, has_server: bool) -> None:
        """A controller that dies during a goal never reports its end."""
        is_silent = self._state_received_at is not None and now - self._state_received_at > DEAD_S
        if is_silent or not has_server:
            self.has_goal = False
