"""The only thing that sends. It checks each command and each plan, and knows nothing else.

Everything before it is meant to keep these limits already. So a refusal is a fault in this package:
the guard sends a stop in place of what it refused, and raises `GuardError`.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..core.limits import Envelope
from ..errors import GuardError
from ..motion.curve import POSITION, VELOCITY, Curve
from ..motion.limits import QUICK_STOP_S
from ..motion.plans import TimedPlan, stopping, thinned
from .host import Host

ROUNDING = 1e-6  # that is allowed, as a share of a limit
SLACK = 1e-8  # and in the commands' own units


class Dispatch(NamedTuple):
    """When a plan is sent. The first two times are the driver's."""

    now: float
    kept_until: float  # Up to here, the robot may have run the last plan before this one arrives.
    shift: float  # from driver time to node time
    stamp: float  # in node time
    spacing: int = 1  # Some controllers need points that are several samples apart.
    deadline: float = math.inf  # in node time


def breach(
    positions: Array, moves: Array, move_changes: Array, corrections: Array, envelope: Envelope
) -> str:
    """Which limit is broken, or nothing. The last axis of each array is the input."""
    checks = (
        ("its range", positions, envelope.lowest, envelope.highest),
        ("its limit on speed", moves, -envelope.move, envelope.move),
        ("its limit on acceleration", move_changes, -envelope.move_change, envelope.move_change),
        ("max_correction", corrections, -envelope.correction, envelope.correction),
    )
    for name, values, lowest, highest in checks:
        margin = SLACK + ROUNDING * np.minimum(abs(lowest), abs(highest))
        is_within = (values >= lowest - margin) & (values <= highest + margin)
        if not is_within.all():
            return f"input {np.argwhere(~is_within)[0, -1]} would pass {name}"
    return ""


def control_points(curve: Curve, first: int) -> Array:
    """The four Bézier points of each cubic piece from `first` on, shape (4, pieces, inputs).

    A piece stays between its Bézier points. Its velocity stays between their differences, times
    3/T for a piece of T seconds, and its acceleration between their second differences, times 6/T².
    """
    positions = curve.knots[POSITION, first:]
    velocities = curve.knots[VELOCITY, first:]
    thirds = np.diff(curve.times[first:])[:, None] / 3
    starts, ends = positions[:-1], positions[1:]
    return np.array(
        [starts, starts + thirds * velocities[:-1], ends - thirds * velocities[1:], ends]
    )


class Guard:
    """Remembers what it last sent, since each command must carry on from that."""

    def __init__(self, host: Host) -> None:
        self._host = host
        self.command: Array | None = None
        self._move: Array | float = 0.0
        self._plan: Curve | None = None

    # A command for now

    def restart(self, command: Array | None = None) -> None:
        """The robot's command rests at this value. With none, it is not known."""
        self.command = command
        self._move = 0.0

    def send(
        self,
        command: Array,
        envelope: Envelope,
        safe: Array | None = None,
        baseline: Array | None = None,
    ) -> None:
        """A refused command is replaced by `safe` or, with none, by the last good one."""
        last = command if self.command is None else self.command
        # A range that has just been narrowed comes before the limit on moves.
        move = command - last.clip(envelope.lowest, envelope.highest)
        correction = command - (command if baseline is None else baseline)
        problem = "it is not finite"
        if np.isfinite(command).all():
            problem = breach(command, move, move - self._move, correction, envelope)
        if problem:
            if safe is None:
                self.hold()
            else:
                self.send_safe(safe)
            raise GuardError(f"the guard refused a command: {problem}")
        self.command = command
        self._move = move
        self._host.send(command)

    def repeat(self) -> None:
        """Send the last command again. The next may carry on at its speed."""
        if self.command is not None:
            self._host.send(self.command)

    def hold(self) -> None:
        """Stop at the last command."""
        self.restart(self.command)
        self.repeat()

    def send_safe(self, command: Array) -> None:
        """The user's own safe command, which goes out at once, however far away it is."""
        if not np.isfinite(command).all():
            raise GuardError("the guard refused a safe command: it is not finite")
        self.restart()
        self._host.send(command)

    # A timed plan

    def restart_plans(self, present: Curve) -> None:
        """The robot's command follows this curve, which is not one of our plans."""
        self._plan = present

    def pause_plan(self, time: float) -> None:
        """The robot's clock stands at this driver time, so its command is at rest there."""
        assert self._plan
        self._plan = Curve.resting(self._plan.value(time))

    def send_plan(
        self, plan: Curve, path: Curve, envelope: Envelope, period: float, dispatch: Dispatch
    ) -> None:
        """`path` is the baseline, with points at the same times. `envelope` is per `period`."""
        if problem := self._problem(plan, path, envelope, period, dispatch):
            self.stop_plan(envelope, period, dispatch)
            raise GuardError(f"the guard refused a plan: {problem}")
        self._publish(plan, period, dispatch)

    def stop_plan(self, envelope: Envelope, period: float, dispatch: Dispatch) -> None:
        """Send the last good plan again, with a stop along it as soon as can be."""
        if self._plan is None or self._plan.end <= dispatch.kept_until:
            return
        peaks = self._plan.peaks()
        quick = np.maximum(2 * peaks.acceleration, peaks.speed.max() / QUICK_STOP_S + SLACK)
        braking = np.minimum(quick, envelope.move_change / period**2)
        stop = stopping(self._plan, dispatch.kept_until, braking, period)
        self._publish(stop, period, dispatch._replace(deadline=math.inf))  # No other will follow.

    def _problem(
        self, plan: Curve, path: Curve, envelope: Envelope, period: float, dispatch: Dispatch
    ) -> str:
        times, spans = plan.times, np.diff(plan.times)
        if not (np.isfinite(plan.knots[: VELOCITY + 1]).all() and (spans > 0).all()):
            return "it is not finite, or its times do not increase"
        if not times[0] <= dispatch.now <= dispatch.kept_until < times[-1]:
            return "it does not start in the past and end in the future"
        if plan.knots[VELOCITY, -1].any():
            return "it does not end at rest"

        first_new = int(np.searchsorted(times, dispatch.kept_until + SLACK)) - 1
        kept = times[np.searchsorted(times, dispatch.now) : first_new + 1]
        kept = np.append(kept, [dispatch.now, dispatch.kept_until])
        for derivative, unit in ((POSITION, 1.0), (VELOCITY, period)):
            before = self._plan.at(kept, derivative) if self._plan else np.nan
            if not (unit * abs(plan.at(kept, derivative) - before) <= SLACK).all():
                return "it does not carry on from the last plan"

        points = control_points(plan, first_new)
        per_sample = period / spans[first_new:, None]
        differences = points[1:] - points[:-1]
        moves = 3 * per_sample * differences
        move_changes = 6 * per_sample**2 * (differences[1:] - differences[:-1])
        corrections = points - control_points(path, first_new)
        return breach(points, moves, move_changes, corrections, envelope)

    def _publish(self, plan: Curve, period: float, dispatch: Dispatch) -> None:
        """If the host finds it too late to send, the last plan stays the one to carry on from."""
        points = thinned(plan, period, dispatch.spacing)
        positions, velocities, _ = points.knots
        times = points.times + dispatch.shift
        self._host.send_plan(
            TimedPlan(times, positions, velocities, dispatch.stamp, deadline=dispatch.deadline)
        )
        self._plan = plan
