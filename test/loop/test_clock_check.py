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


@pytest.mark.parametrize("time", [0.4, 0.496, 0.504, 0.6])
@pytest.mark.parametrize("expected", [0.4, 0.496, 0.504, 0.7])
def test_the_reported_direction_tells_on_which_side_of_a_turn_the_controller_is(time, expected):
    times = np.linspace(0.0, 1.0, 101)
    plan = Curve.through(times, *parabola(times))
    check = ClockCheck()
    check.note_plan(installed_at=0.0)
    check.doubt(since=1.0)
    (position,), (velocity,) = parabola(time)

    report = Report(2.0, position, velocity=velocity)
    verdict, found = check.review(2.0, report, plan, expected, np.full(1, 0.002), 0.0, pace=0.0)

    assert verdict is Verdict.ON_PLAN and found == pytest.approx(time, abs=1e-4)
