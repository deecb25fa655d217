"""Sensors and clocks that do not keep time, against the real node process."""

import signal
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


@pytest.mark.parametrize(
    "sensor_hz, copies, trigger, expected_hz",
    [(170, 1, "timer", 50), (20, 1, "timer", 20), (20, 2, "timer", 20), (80, 2, "measurement", 80)],
)
def test_each_sample_is_learnt_once_at_any_sensor_rate(
    rig, sensor_hz, copies, trigger, expected_hz
):
    robot = Robot(rig, rate=sensor_hz)
    robot.encode = lambda y: [array(y)] * copies
    rig.start({**QUICK, "trigger": trigger})
    robot.track(1.0)
    steps, learnt = steps_and_learnt(rig, 1.5)
    assert steps == pytest.approx(expected_hz, rel=0.2) and 0.6 * steps < learnt <= steps
    robot.track(-1.0)


def test_dropouts_and_jitter_cost_little(rig):
    def cost(drop, jitter):
        robot, random = Robot(rig), np.random.default_rng(0)
        errors, process = [], rig.start({**QUICK, "warmup_steps": 150})

        def unreliable(output):
            robot.timer.timer_period_ns = int(2e7 * (1 + jitter * random.uniform(-1, 1)))
            errors.append(robot.state - target)
            return [array(output)] * (random.random() >= drop)

        target, robot.encode = 1.0, unreliable
        robot.track(target)
        errors.clear()
        for target in [-1.0, 1.0] * 8:
            robot.references.publish(array(target))
            rig.spin(0.5)
        robot.timer.cancel()
        rig.end(process)
        return np.mean(np.square(errors))

    clean, rough = cost(0.0, 0.0), cost(0.05, 0.2)
    print(
        f"cost {clean:.4f} clean, {rough:.4f} with dropouts and jitter: ratio {rough / clean:.2f}"
    )
    assert rough < 1.5 * clean


def test_a_repeated_or_old_stamp_is_not_a_measurement(rig):
    robot, clock = Robot(rig, kind=JointState), rig.node.get_clock()

    def stamped(when):
        def encode(output):
            message = JointState(name=["knee"], position=[output])
            message.header.stamp = Time(nanoseconds=when()).to_msg()
            return [message]

        return encode

    healthy = robot.encode = stamped(lambda: clock.now().nanoseconds)
    rig.start({**QUICK, **JOINT})
    for late in (False, True):
        robot.encode = healthy
        robot.track(1.0)
        frozen = clock.now().nanoseconds
        robot.encode = stamped(
            lambda late=late, at=frozen: clock.now().nanoseconds - 2 * 10**9 if late else at
        )
        rig.until_status("stale measurement", ERROR)
        rig.spin(0.1)
        count = len(robot.commands)
        rig.spin(0.4)
        assert set(robot.commands[count:]) == {SAFE}


def test_overruns_are_counted_and_diagnosed(rig):
    Robot(rig, rate=400)
    large = {"order": 40, "horizon": 100, "noise_variance": 1e-4, "warmup_steps": 0}
    rig.start({**QUICK, **large, "rate_hz": 5000, "bank_forgetting": [1e-6] * 16, "n_inputs": 4}
              | {"input_min": -5, "input_max": 5, "input_safe": 0})  # fmt: skip
    rig.until_status("overrun", WARN)
    assert int(rig.value("overruns")) > 0


def test_a_stalled_process_learns_nothing_across_the_stall(rig):
    process, robot = closed_loop(rig)
    missed = int(rig.value("missed_samples"))
    process.send_signal(signal.SIGSTOP)
    rig.spin(0.2)
    process.send_signal(signal.SIGCONT)
    robot.track(-1.0)
    assert int(rig.value("missed_samples")) >= missed + 7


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


def test_a_fast_clock_does_not_starve_the_timer(rig):
    SimulatedClock(rig, 3000)
    robot = Robot(rig, rate=150)
    rig.start(QUICK, "-p", "use_sim_time:=true")
    robot.track(1.0)
    assert steps_and_learnt(rig, 2.0)[0] == pytest.approx(50, rel=0.15)
