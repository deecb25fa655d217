"""Joins a `JointCorrector` to a robot, so that no correction outlasts the goals.

A servo keeps its last command. If the goals stop in the middle of a move, that command is still
ahead of the goal by the correction. So a thread watches for a pause, and then sends the goal.
"""

import logging
import threading
from collections.abc import Callable, Mapping
from time import monotonic
from typing import Any

from .corrector import PAUSE_S, JointCorrector
from .gain import Gain

Values = Mapping[str, Any]

logger = logging.getLogger(__name__)


class CorrectedArm:
    """Call `send` in place of the robot's own function, and `close` before you disconnect.

    Args:
        corrector: for the robot's joints.
        read: returns their positions. An `OSError` counts as a missing reading.
        write: sends commands. It may return those that it really sent.
        lock: is held during each `read` and `write`. Hold it for any other use of the same bus.
    """

    def __init__(
        self,
        corrector: JointCorrector,
        read: Callable[[], Values],
        write: Callable[[dict[str, Any]], Values | None],
        lock: "threading.RLock | None" = None,
    ) -> None:
        self.corrector = corrector
        self.lock = lock or threading.RLock()
        self._read = read
        self._write = write
        self._sent: dict[str, Any] = {}
        self._pause_at: float | None = None  # on the monotonic clock
        self._is_closed = False
        self._wakeup = threading.Condition(self.lock)
        self._watchdog = threading.Thread(target=self._watch, name="fce_dpc pause", daemon=True)
        self._watchdog.start()

    def send(self, goals: Values) -> dict[str, Any]:
        """Read, correct and write. Returns the commands that were sent."""
        with self.lock:
            if self._is_closed:
                self._send(dict(goals))
                return dict(self._sent)
            commands = self.corrector.step(self._positions(), goals)
            if self._pause_at is None:
                self._wakeup.notify()
            self._pause_at = monotonic() + PAUSE_S
            self._send(commands)
            self.corrector.record_sent(self._sent)
            return dict(self._sent)

    def hold(self) -> None:
        """Stay at the latest goals with no correction; or before the first, at the present pose."""
        with self.lock:
            if self._sent:
                self._withdraw_correction()
            else:
                self._send(dict(self._read()))

    def close(self) -> Gain:
        """Take the correction back, and close the corrector. Any later goals are passed on."""
        with self.lock:
            self._is_closed = True
            self._wakeup.notify()
            self._try_to_withdraw()
        return self.corrector.close()

    def _positions(self) -> Values:
        try:
            return self._read()
        except OSError as error:
            logger.warning("The positions could not be read: %s", error)
            return {}

    def _send(self, commands: dict[str, Any]) -> None:
        sent = self._write(commands)
        self._sent = dict(sent) if isinstance(sent, Mapping) else commands

    def _withdraw_correction(self) -> None:
        """Every other key is sent again as it was, since a robot may need them all."""
        self._pause_at = None
        if goals := self.corrector.uncorrected():
            self._send(self._sent | goals)
        self.corrector.restart()

    def _try_to_withdraw(self) -> None:
        """A failure is only logged: the watchdog has no caller, and `close` has yet to save."""
        try:
            self._withdraw_correction()
        except Exception:
            logger.exception("The last correction could not be taken back.")

    def _watch(self) -> None:
        with self.lock:  # Each wait releases it.
            while not self._is_closed:
                if self._pause_at is None:
                    self._wakeup.wait()
                elif (left_s := self._pause_at - monotonic()) > 0:
                    self._wakeup.wait(left_s)
                else:
                    self._try_to_withdraw()
