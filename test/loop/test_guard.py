"""The guard alone, fed with what the rest of the package must never make."""

import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline

from fce_dpc_ros.core.limits import Envelope
from fce_dpc_ros.errors import GuardError
from fce_dpc_ros.loop.guard import Dispatch, Guard
from fce_dpc_ros.loop.supervisor import Level
from fce_dpc_ros.motion.curve import Curve
from fce_dpc_ros.motion.goal import Code
from fce_dpc_ros.motion.shaping import Shaper
from support.arm import PLANS, STATE, Arm, fastest

PERIOD, SPEED, ACCELERATION, BOUND = 0.01, 1.5, 6.0, 0.08
ENVELOPE = Envelope(*np.outer([-1, 1, SPEED * PERIOD, ACCELERATION * PERIOD**2, BOUND], [1, 1]))
NOW = Dispatch(now=0.5, kept_until=0.535, shift=100.0, stamp=100.52)


class Wire:
    def __init__(self):
        self.sent = []
        self.send = self.send_plan = self.sent.append


def moving_guard():
    """Its command has come up to the top speed, and is at 0.1875."""
    guard = Guard(wire := Wire())
    for command in np.cumsum(np.arange(26) * ACCELERATION * PERIOD**2):
        guard.send(np.full(2, command), ENVELOPE, baseline=np.full(2, command))
    return guard, wire


@pytest.mark.parametrize(
    "move, correction, envelope, cause",
    [
        (np.nan, 0, ENVELOPE, "not finite"),
        (np.inf, 0, ENVELOPE, "not finite"),
        (0.0152, 0, ENVELOPE, "input 1 would pass its limit on speed"),
        (0.014, 0, ENVELOPE, "input 1 would pass its limit on acceleration"),
        (0.015, 0.0801, ENVELOPE, "input 1 would pass max_correction"),
        (0.015, -0.0801, ENVELOPE, "max_correction"),
        (0.015, np.nan, ENVELOPE, "max_correction"),
        (0.015, 0, ENVELOPE._replace(highest=np.array([1, 0.2])), "input 1 would pass its range"),
    ],
)
@pytest.mark.parametrize("safe", [None, np.zeros(2)], ids=["held", "input_safe"])
def test_a_bad_command_is_replaced_by_a_stop(move, correction, envelope, cause, safe):
    guard, wire = moving_guard()
    last, count = wire.sent[-1], len(wire.sent)
    command = last + [0.015, move]
    baseline = np.nan_to_num(command) - [0, correction]
    with pytest.raises(GuardError, match=cause):
        guard.send(command, envelope, safe, baseline)
    assert np.array_equal(wire.sent[count:], [last if safe is None else safe])


def test_a_command_at_every_limit_passes():
    guard, wire = moving_guard()
    command = wire.sent[-1] + 0.015
    guard.send(command, ENVELOPE._replace(highest=command), baseline=command - BOUND)
    assert wire.sent[-1] is command


def test_after_a_hold_the_next_command_must_start_from_rest():
    guard, wire = moving_guard()
    guard.hold()
    with pytest.raises(GuardError, match="acceleration"):
        guard.send(wire.sent[-1] + 0.015, ENVELOPE)


def test_a_safe_command_that_is_not_finite_is_not_sent():
    with pytest.raises(GuardError, match="not finite"):
        Guard(wire := Wire()).send_safe(np.array([np.nan]))
    assert wire.sent == []


def good_rows():
    """From −0.9, at 1.2 a second for a second, and then to rest."""
    speeds = np.interp(PERIOD * np.arange(170), [0, 0.25, 1.25, 1.5], [0, 1.2, 1.2, 0])
    return -0.9 + np.outer(np.cumsum(speeds) * PERIOD, [1, 0.5])


def spline(rows):
    return Curve.spline(0.0, PERIOD, rows)


def with_point(index, derivative, change):
    plan = spline(good_rows())
    plan.knots[derivative, index, 1] += change
    return plan


def swelling(size, rows=100):
    """A smooth bump on the second input, which begins after the part that is kept."""
    bump = np.zeros((170, 2))
    bump[60 : 60 + rows, 1] = size * np.sin(np.linspace(0, np.pi, rows)) ** 2
    return spline(good_rows() + bump)


def with_times(times):
    return Curve(times, spline(good_rows()).knots)


BAD_PLANS = {
    "a NaN position": (with_point(80, 0, np.nan), "not finite"),
    "a NaN velocity": (with_point(80, 1, np.nan), "not finite"),
    "times that repeat": (with_times(np.arange(169) // 2 * 0.02), "do not increase"),
    "a start in the future": (with_times(0.6 + PERIOD * np.arange(169)), "start in the past"),
    "an end at speed": (spline(good_rows()[:100]), "end at rest"),
    "another place": (spline(good_rows() + 1e-4), "carry on"),
    "a change in what is kept": (with_point(52, 0, 1e-5), "carry on"),
    "another velocity where it joins": (with_point(53, 1, 1e-3), "carry on"),
    "a jerk between points that look right": (with_point(80, 1, 0.03), "acceleration"),
    "a step": (with_point(80, 0, 0.02), "speed"),
    "too much correction": (swelling(0.081), "max_correction"),
}


def guard_with_a_plan():
    guard, plan = Guard(wire := Wire()), spline(good_rows())
    guard.restart_plans(plan)
    guard.send_plan(plan, plan, ENVELOPE, PERIOD, NOW)
    return guard, wire, plan


def check_stop(stop, plan):
    """By SciPy's interpolation, it carries on from the plan and comes to rest along it."""
    curve = CubicHermiteSpline(stop.times - NOW.shift, stop.positions, stop.velocities)
    kept = np.linspace(NOW.now, NOW.kept_until, 9)
    np.testing.assert_allclose(curve(kept), plan.at(kept), atol=1e-9)
    times = np.linspace(NOW.now, stop.times[-1] - NOW.shift, 500)
    assert abs(curve(times, 2)).max() <= 1.001 * ACCELERATION and not stop.velocities[-1].any()
    way = curve(times[-1]) - curve(NOW.kept_until)
    assert way[0] == pytest.approx(1.2**2 / (2 * ACCELERATION), abs=0.01)
    assert way[1] == pytest.approx(way[0] / 2)


@pytest.mark.parametrize("name", BAD_PLANS)
def test_a_bad_plan_is_replaced_by_a_stop_along_the_last_good_one(name):
    guard, wire, good = guard_with_a_plan()
    bad, cause = BAD_PLANS[name]
    with pytest.raises(GuardError, match=cause):
        guard.send_plan(
            bad, Curve(bad.times, good.knots[:, : len(bad.times)]), ENVELOPE, PERIOD, NOW
        )
    assert len(wire.sent) == 2
    check_stop(wire.sent[1], good)


def test_a_plan_that_leaves_the_range_is_stopped_and_one_within_the_bound_is_not():
    guard, wire, good = guard_with_a_plan()
    guard.send_plan(swelling(0.079), good, ENVELOPE, PERIOD, NOW)
    guard.send_plan(good, good, ENVELOPE, PERIOD, NOW)
    with pytest.raises(GuardError, match="input 0 would pass its range"):
        guard.send_plan(good, good, ENVELOPE._replace(highest=np.full(2, 0.5)), PERIOD, NOW)
    check_stop(wire.sent[3], good)


@pytest.mark.parametrize("wiring", [{}, PLANS | STATE], ids=["forward", "plans"])
@pytest.mark.parametrize("fault", ["a jump", "an exception"])
def test_a_fault_before_the_guard_stops_the_arm_and_latches_an_error(fault, wiring, monkeypatch):
    arm, shape = Arm(max_velocity=2.0, **wiring), Shaper.shape
    arm.report_error = lambda: None
    arm.submit(fastest(arm.pose, arm.pose + 2.5))
    arm.run(0.8)

    def broken(*arguments):
        shaped = shape(*arguments)
        shaped.commands[2:] += 0.5 if fault == "a jump" else None
        return shaped

    monkeypatch.setattr(Shaper, "shape", broken)
    mark = len(arm.sent)
    arm.run(2)
    assert arm.command - arm.sent[mark] < 0.2 and abs(np.diff(arm.sent)).max() < 0.02
    level, message = arm.health.condition()
    assert level is Level.ERROR and "~/reset" in message and arm.result.code is Code.INVALID_GOAL
    assert ("the guard refused" if fault == "a jump" else "internal error") in message
