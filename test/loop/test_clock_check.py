"""Finding the trajectory controller's clock from the reference that it reports."""

import numpy as np
import pytest

from fce_dpc_ros.loop.driver import Report
from fce_dpc_ros.loop.outputs.clock_check import ClockCheck, Verdict
from fce_dpc_ros.motion.curve import Curve

TURN_S = 0.5


def parabola(times):
    """The positions and the velocities of a joint that turns back at `TURN_S`."""
    offsets = np.reshape(times, (-1, 1)) - TURN_S
    return offsets**2, 2 * offsets


def found(check, stamp, time, expected, pace=1.0):
    """The driver time that the check finds, from a report that was made at `time`."""
    times = np.linspace(0.0, 1.0, 101)
    plan = Curve.through(times, *parabola(times))
    (position,), (velocity,) = parabola(time)
    report = Report(stamp, position, velocity=velocity)
    usual_offset = 0.01 if pace == 1 else 0.0
    tolerance = np.full(1, 0.002)
    verdict, time = check.review(stamp, report, plan, expected, tolerance, usual_offset, pace)
    assert verdict is Verdict.ON_PLAN
    return time


@pytest.mark.parametrize("time", [0.4, 0.496, 0.504, 0.6])
@pytest.mark.parametrize("expected", [0.4, 0.496, 0.504, 0.7])
def test_the_reported_direction_tells_on_which_side_of_a_turn_the_controller_is(time, expected):
    check = ClockCheck()
    check.note_plan(installed_at=0.0)
    check.require_report(since=1.0)
    assert found(check, 2.0, time, expected, pace=0.0) == pytest.approx(time, abs=1e-4)


def test_the_clock_is_set_exactly_after_each_of_two_changes_of_scaling():
    check = ClockCheck()
    check.note_plan(installed_at=0.0)
    check.require_report(since=1.0)
    check.require_report(since=1.02)
    assert found(check, 1.01, time=0.1, expected=0.105) == pytest.approx(0.1)
    assert check.may_send(1.02, is_streaming=True)
    assert found(check, 1.02, time=0.11, expected=0.105) == pytest.approx(0.11)
    assert found(check, 1.03, time=0.12, expected=0.115) == 0.115  # That much is usual.
