"""`Controller.step` with the time of each measurement."""

import numpy as np
import pytest

from fce_dpc_ros import Controller
from fce_dpc_ros.core.uneven import Call, LoopClock, missed_calls
from fce_dpc_ros.errors import DataError
from support.field import ARM, JOINT
from support.servo import Servo
from support.situations import uneven_loop


def test_times_that_keep_the_rate_change_nothing():
    servo = Servo()
    timed, plain = servo.controller(), servo.controller()
    for k in range(300):
        signals = [servo.read()], [0.3 * np.sin(k / 50)]
        command = plain.step(*signals)
        assert timed.step(*signals, time=1000 + k / 100) == pytest.approx(command, abs=1e-8)
        servo.advance(command.item())


def test_an_uneven_loop_does_better_with_its_times():
    assert uneven_loop(gives_times=True) < 0.9 * uneven_loop(gives_times=False)


def test_no_time_is_lost_to_rounding():
    clock = LoopClock()
    times = np.cumsum(np.random.default_rng(0).uniform(0.01, 0.05, 500))
    periods = sum(1 + clock.missed_periods(time, 0.01) for time in times) - 1
    assert periods == pytest.approx((times[-1] - times[0]) / 0.01, abs=0.5)


def test_missed_calls_lie_on_the_grid_and_take_the_short_way_round():
    before = Call(np.array([350.0]), np.array([[0.0], [1.0]]), remainder=0.5)
    after = Call(np.array([15.0]), np.array([[5.0], [6.0]]))
    first, second = missed_calls(before, after, 2, wrap=(360.0,))
    assert first.output == pytest.approx([355]) and second.output == pytest.approx([365])
    assert first.rows.ravel() == pytest.approx([1, 3, 5, 6])


@pytest.mark.parametrize("time, words", [(np.nan, "in seconds"), (4.0, "monotonic")])
def test_a_wrong_time_is_refused_and_changes_nothing(time, words):
    controller, twin = Controller.from_parameters(ARM), Controller.from_parameters(ARM)
    for each in (controller, twin):
        each.step([0.0], [0.01], time=5.0)
    with pytest.raises(DataError, match=words):
        controller.step([0.0], [0.02], time=time)
    assert controller.step([0.0], [0.02], time=5.03) == twin.step([0.0], [0.02], time=5.03)
    controller.clear_history()
    assert np.isfinite(controller.step([0.0], [0.02], time=0.0)).all()


def test_times_in_the_wrong_unit_are_named():
    controller = Controller.from_parameters(ARM)
    with pytest.warns(UserWarning, match="time is in seconds"):
        for k in range(8):
            controller.step([0.0], [0.0], time=1e7 * k)


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_and_the_limits_hold_whatever_the_gaps(seed):
    random = np.random.default_rng(seed)
    is_drive = seed % 4 > 0
    parameters = (ARM if is_drive else JOINT) | {"tightness": random.random()}
    controller = Controller.from_parameters(parameters)
    time = output = 0.0
    for _ in range(200):
        time += random.choice(
            [0.0, 0.004, 0.01, 0.037, 0.2, 3.0], p=[0.1, 0.2, 0.3, 0.3, 0.09, 0.01]
        )
        rows = np.sin(time + 0.01 * np.arange(30 if seed % 2 else 1))[:, None]
        reading = np.nan if random.random() < 0.02 else output
        command = controller.step([reading], rows, time=time).item()
        assert parameters["input_min"] <= command <= parameters["input_max"]
        if is_drive and not controller.gave_safe_command:
            assert abs(command - rows[0, 0]) <= ARM["max_correction"] + 1e-12
        output += 0.3 * (command - output) if is_drive else 0.002 * command
