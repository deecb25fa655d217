"""The real node's timers, stamps and clocks. The rules themselves are in test/loop."""

import time

import numpy as np
import pytest
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState

from support.rig import ERROR, QUICK, SAFE, WARN, Robot, array, closed_loop

JOINT = {"output_type": "sensor_msgs/msg/JointState", "output_fields": ["position[knee]"]}


def steps_and_learnt(rig, seconds):
    def counts():
        rig.value("steps")
        values = {pair.key: pair.value for pair in rig.status().values}
        return np.array([int(values["steps"]), int(values["learnt"])]), time.monotonic()

    before, start = counts()
    rig.spin(seconds)
    after, end = counts()
    return (after - before) / (end - start)


@pytest.mark.flaky(reruns=1)  # A stall of 40 ms in either process gives the same overshoot.
def test_the_timers_carry_a_full_move_through_a_dropout(rig):
    _, robot = closed_loop(rig, warmup_steps=100, move_weight=0.0)
    healthy = robot.encode
    robot.commands.clear()
    robot.encode = lambda y: healthy(y) * (min(robot.commands, default=0) > -4)
    robot.references.publish(array(-1.0))
    rig.until(robot.is_safe)
    # Held until the timeout, the move would take the output to −10.
    assert min(state for _, state in robot.path) > -4


def test_the_header_stamp_gives_a_measurements_age(rig):
    robot, clock, lag = Robot(rig, kind=JointState), rig.node.get_clock(), [0]

    def stamped(output):
        message = JointState(name=["knee"], position=[output])
        message.header.stamp = Time(nanoseconds=clock.now().nanoseconds - lag[0]).to_msg()
        return [message]

    robot.encode = stamped
    rig.start({**QUICK, **JOINT})
    rig.until(lambda: len(set(robot.commands)) > 1)
    lag[0] = 2 * 10**9
    rig.until_status("stale measurement", ERROR)
    rig.until(robot.is_safe)


def test_overruns_are_counted_and_diagnosed(rig):
    Robot(rig, rate=400)
    large = {"order": 40, "horizon": 100, "noise_variance": 1e-4, "warmup_steps": 0}
    rig.start({**QUICK, **large, "rate_hz": 5000, "bank_forgetting": [1e-6] * 16, "n_inputs": 4}
              | {"input_min": -5, "input_max": 5, "input_safe": 0})  # fmt: skip
    rig.until_status("overrun", WARN)
    assert int(rig.value("overruns")) > 0


class SimulatedClock:
    def __init__(self, rig, rate):
        self.origin, self.publisher = (
            time.monotonic() - 100,
            rig.node.create_publisher(Clock, "/clock", 1),
        )
        self.timer = rig.node.create_timer(1 / rate, self.publish)

    def publish(self):
        self.publisher.publish(Clock(clock=Time(seconds=time.monotonic() - self.origin).to_msg()))


def test_time_that_steps_back_or_pauses_clears_the_history_but_not_the_model(rig):
    clock = SimulatedClock(rig, 250)
    _, robot = closed_loop(rig, "-p", "use_sim_time:=true")
    for cause in ("time stepped back", "the clock is paused"):
        learnt = int(rig.value("learnt"))
        if cause == "time stepped back":
            clock.origin += 50
        else:
            clock.timer.cancel()
        rig.until_status(cause, ERROR)
        rig.until(lambda: SAFE in robot.commands[-20:])
        clock.timer.reset()
        assert int(rig.value("learnt")) >= learnt
        robot.track(-robot.state / abs(robot.state))
        assert steps_and_learnt(rig, 0.6)[0] > 35


@pytest.mark.flaky(reruns=1)  # It counts steps per second of real time.
def test_a_fast_clock_does_not_starve_the_timer(rig):
    SimulatedClock(rig, 3000)
    robot = Robot(rig, rate=150)
    rig.start(QUICK, "-p", "use_sim_time:=true")
    robot.track(1.0)
    assert steps_and_learnt(rig, 2.0)[0] == pytest.approx(50, rel=0.15)
