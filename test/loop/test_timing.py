"""Sensors and clocks that do not keep time."""

import itertools

import numpy as np
import pytest

from fce_dpc_ros.loop.supervisor import Level
from support.bench import SAFE, Bench, tracking


@pytest.mark.parametrize(
    "sensor_hz, copies, trigger, expected_hz",
    [(170, 1, "timer", 50), (20, 1, "timer", 20), (20, 2, "timer", 20), (80, 2, "measurement", 80)],
)
def test_each_sample_is_learnt_once_at_any_sensor_rate(sensor_hz, copies, trigger, expected_hz):
    bench = Bench(sensor_hz, trigger=trigger)
    bench.encode = lambda y: [[y]] * copies
    bench.track(1.0)
    steps, learnt = bench.steps_and_learnt(1.5)
    assert steps == pytest.approx(expected_hz, rel=0.2) and 0.6 * steps < learnt <= steps
    bench.track(-1.0)


def test_of_a_backlog_only_the_newest_is_answered_but_each_can_trip():
    bench = tracking(trip_max=[8.0])
    bench.pass_time(bench.wall + 5 * bench.period)
    steps = bench.loop.steps
    for value, outdated in ((1.1, True), (1.2, True), (1.3, False)):
        bench.loop.on_output(bench.now, np.array([value]), None, outdated)
    bench.tick()
    assert bench.loop.steps == steps + 1 and bench.samples[-1].output == [1.3]
    bench.loop.on_output(bench.now, np.array([9.0]), None, True)
    assert bench.is_safe() and "tripped" in bench.loop.obstacle


def tracking_cost(drop, jitter, seed):
    """Mean squared error over time, not at the samples, whose own timing is under test.

    Most of it is the wait for the first sample after a step, so it takes many steps, at all
    phases of the sensor, to say anything.
    """
    bench, random = Bench(seed=seed, warmup_steps=150), np.random.default_rng(seed)
    bench.interval = lambda: 0.02 * (1 + jitter * random.uniform(-1, 1))
    bench.encode = lambda y: [[y]] * (random.random() >= drop)
    bench.track(1.0)
    squares = []
    for target in np.tile([-1.0, 1.0], 40):
        bench.refer(target)
        for _ in range(40):
            bench.run(0.2076 / 40)  # no multiple of the sensor's period
            squares.append((bench.state - target) ** 2)
    return np.mean(squares)


@pytest.mark.parametrize("seed", range(2))
def test_dropouts_and_jitter_cost_little(seed):
    clean, rough = tracking_cost(0.0, 0.0, seed), tracking_cost(0.05, 0.2, seed)
    print(f"with dropouts and jitter, the cost is {rough / clean:.2f} times a clean run's")
    assert rough < 1.5 * clean


def test_a_full_move_is_not_held_through_a_dropout():
    bench = tracking(warmup_steps=150, move_weight=0.0)
    healthy = bench.encode
    bench.commands.clear()
    bench.encode = lambda y: healthy(y) * (min(bench.commands, default=0) > -4)
    bench.refer(-1.0)
    bench.until(bench.is_safe)
    # Held until the timeout, the move would take the output to −10.
    assert min(state for _, state in bench.path) > -4
    bench.encode = healthy
    bench.track(-1.0)


def test_samples_that_are_merely_late_are_still_learnt():
    bench = tracking(order=4, rate_hz=20)
    bench.interval = itertools.cycle([0.071] + [0.05] * 3).__next__
    steps, learnt = bench.steps_and_learnt(2.0)
    assert learnt > 0.4 * steps


@pytest.mark.parametrize("trigger", ["timer", "measurement"])
def test_odometry_that_is_gated_to_a_rate_misses_no_sample(trigger):
    bench = tracking(trigger=trigger)
    bench.interval = itertools.cycle([0.0301, 0.0099] + [0.02] * 7).__next__
    dropped = bench.loop.sampler.dropped
    bench.run(5.0)
    assert bench.loop.sampler.dropped == dropped


def test_no_plan_is_followed_after_a_fault():
    bench = tracking()
    bench.set_sensor(False)
    bench.loop.on_output(bench.now, np.array([np.nan]))
    assert bench.is_safe() and bench.sent_during(0.3) == {SAFE}


@pytest.mark.parametrize("late", [False, True], ids=["repeated", "old"])
def test_a_repeated_or_old_stamp_is_not_a_measurement(late):
    bench = Bench()
    healthy = bench.stamp = lambda: bench.now
    bench.track(1.0)
    frozen = bench.now
    bench.stamp = lambda: bench.now - 2 if late else frozen
    bench.until_status("stale measurement", Level.ERROR)
    bench.run(0.1)
    assert bench.sent_during(0.4) == {SAFE}
    bench.stamp = healthy
    bench.track(1.0)


def test_an_overrun_is_counted_and_diagnosed_for_a_while():
    bench = tracking()
    bench.loop.note_step_time(0.019)
    assert bench.health.condition() == (Level.OK, "controlling")
    bench.loop.note_step_time(0.021)
    bench.until_status("overrun", Level.WARN)
    bench.run(2.2)
    assert bench.health.condition()[0] is Level.OK and bench.health.values()["overruns"] == 1


def test_a_stalled_process_learns_nothing_across_the_stall():
    bench = tracking()
    missed, learnt = bench.health.values()["missed_samples"], bench.learnt
    bench.pass_time(bench.wall + 0.2)
    bench.run(0.05)
    assert bench.learnt == learnt
    bench.track(-1.0)
    assert bench.health.values()["missed_samples"] >= missed + 7


@pytest.mark.parametrize("cause", ["time stepped back", "the clock is paused"])
def test_time_that_steps_back_or_pauses_clears_the_history_but_not_the_model(cause):
    bench = tracking()
    learnt, count = bench.learnt, len(bench.samples)
    if cause == "time stepped back":
        bench.offset -= 50
        bench.watch()
    else:
        bench.paused = bench.now
    bench.until_status(cause, Level.ERROR)
    assert bench.is_safe()
    bench.paused = None
    assert bench.learnt >= learnt
    bench.track(-1.0)
    assert max(sample.skipped for sample in bench.samples[count:]) > 10
    assert bench.steps_and_learnt(0.6)[0] > 35


def test_lockstep_answers_each_number_once_and_repeats_the_answer():
    bench = Bench(lockstep=True)
    bench.set_sensor(False)
    for number in (0, 0, 1, 1, 1):
        bench.loop.on_output(bench.now, np.array([0.1 * number]), number)
        bench.loop.on_reference_number(bench.now, number)
        bench.run(5.0)
    assert bench.loop.steps == 2 and len(bench.commands) == 5
    assert bench.commands[0] == bench.commands[1] and len(set(bench.commands[2:])) == 1
    for _ in range(2):
        bench.loop.note_step_time(1.0)
    assert "overrun" not in bench.health.condition()[1]
    bench.loop.on_output(bench.now, np.zeros(1), None)
    assert bench.is_safe() and "no sample number" in bench.health.condition()[1]
