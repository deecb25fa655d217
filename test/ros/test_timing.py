"""Sensors and clocks that do not keep time, against the real node process."""

import itertools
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


def tracking_cost(rig, drop, jitter, seed=0):
    """Mean squared error over time, not at the samples, whose own timing is under test.

    Most of it is the wait for the first sample after a step, so it takes many steps, at all
    phases of the sensor, to say anything.
    """
    robot, random = Robot(rig), np.random.default_rng(seed)
    process = rig.start({**QUICK, "warmup_steps": 150})

    def unreliable(output):
        robot.timer.timer_period_ns = int(2e7 * (1 + jitter * random.uniform(-1, 1)))
        return [array(output)] * (random.random() >= drop)

    robot.encode = unreliable
    robot.track(1.0)
    targets, changes = np.tile([-1.0, 1.0], 40), []

    def change():
        robot.references.publish(array(targets[len(changes) % len(targets)]))
        changes.append(time.monotonic())

    timer = rig.node.create_timer(0.2076, change)  # no multiple of the sensor's period
    rig.until(lambda: len(changes) > len(targets), 40)
    timer.cancel()
    robot.timer.cancel()
    rig.end(process)
    times = np.arange(changes[0], changes[len(targets)], 5e-4)
    outputs = np.interp(times, *np.transpose(robot.path))
    return np.mean((outputs - targets[np.searchsorted(changes, times, "right") - 1]) ** 2)


def test_dropouts_and_jitter_cost_little(rig):
    clean, rough = tracking_cost(rig, 0.0, 0.0), tracking_cost(rig, 0.05, 0.2)
    print(
        f"cost {clean:.4f} clean, {rough:.4f} with dropouts and jitter: ratio {rough / clean:.2f}"
    )
    assert rough < 1.5 * clean


def test_a_full_move_is_not_held_through_a_dropout(rig):
    _, robot = closed_loop(rig, warmup_steps=150)
    healthy = robot.encode
    robot.commands.clear()
    robot.encode = lambda y: healthy(y) * (min(robot.commands, default=0) > -4)
    robot.references.publish(array(-1.0))
    rig.until(robot.is_safe)
    # Held until the timeout, the move would take the output to −10.
    assert min(state for _, state in robot.path) > -4
    robot.encode = healthy
    robot.track(-1.0)


def test_samples_that_are_merely_late_are_still_learnt(rig):
    _, robot = closed_loop(rig, order=4, rate_hz=20)
    intervals = itertools.cycle([71e6] + [50e6] * 3)

    def uneven(output):
        robot.timer.timer_period_ns = int(next(intervals))
        return [array(output)]

    robot.encode = uneven
    steps, learnt = steps_and_learnt(rig, 2.0)
    assert learnt > 0.4 * steps


def test_no_plan_is_followed_after_a_fault(rig):
    _, robot = closed_loop(rig)
    robot.timer.cancel()
    robot.sensor.publish(array(np.nan))
    rig.until(robot.is_safe)
    count = len(robot.commands)
    rig.spin(0.3)
    assert set(robot.commands[count:]) == {SAFE}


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
