"""Hard stops, loose sensors, slow sensors, homing, flat batteries, backlash and counters."""

import numpy as np
import pytest

from fce_dpc_ros import Controller, ParameterError, Status
from support.plants import Inertia, Lag, closed_loop_log, follow, run
from support.reuse import reused

SEEDS = pytest.mark.parametrize("seed", range(2))
BOTH = pytest.mark.parametrize("with_pid", [False, True], ids=["alone", "PID"])


def controller_for(limit, gains, with_pid, seed, **more):
    pid = {}
    if with_pid:
        pid = dict(zip(("baseline_p", "baseline_i", "baseline_d"), gains, strict=True))
    limits = {"input_min": -limit, "input_max": limit, "seed": seed}
    return Controller.from_parameters({**limits, **pid, **more})


def drawn(seed):
    return np.random.default_rng(seed).uniform(0.8, 1.25)


class Carriage(Lag):
    """Volts to metres at 50 Hz, between two hard stops. `hold` volts carry its weight."""

    def __init__(self, seed, hold=0.0, stops=(-np.inf, np.inf), noise=2e-4):
        super().__init__(gain=0.1 * drawn(seed), noise=noise, seed=seed)
        self.hold, self.stops, self.speed = hold, stops, 0.0

    def apply(self, command):
        self.speed += 0.25 * (self.gain.item() * (command[0] - self.hold) - self.speed)
        free = self.state + 0.02 * self.speed
        self.state = free.clip(*self.stops)
        self.speed *= (free == self.state).item()


CARRIAGE_PID = (60, 60, 2)


@SEEDS
@BOTH
def test_a_lift_stays_on_its_stop_and_leaves_it_cleanly(with_pid, seed):
    lift = Carriage(seed, 1.5, (-0.2, np.inf))
    more = {"input_initial": 1.5, "response_timeout_s": 0}
    controller = controller_for(12, CARRIAGE_PID, with_pid, seed, **more)
    follow(controller, lift, np.r_[np.zeros(400), np.linspace(0, -0.21, 100)])
    parked, _ = follow(controller, lift, np.full(800, -0.21))
    assert parked[20:].max() < -0.199
    path = np.r_[np.linspace(-0.21, 0, 100), np.zeros(150)]
    raised, _ = follow(controller, lift, path)
    assert raised.max() < 0.02 and abs(raised[-50:]).max() < 0.005


@SEEDS
@BOTH
def test_a_gripper_keeps_pressing(with_pid, seed):
    jaw = Carriage(seed, stops=(-np.inf, 0.03))
    controller = controller_for(12, CARRIAGE_PID, with_pid, seed, response_timeout_s=0)
    follow(controller, jaw, np.r_[np.zeros(400), np.linspace(0, 0.05, 50)])
    states, commands = follow(controller, jaw, np.full(1000, 0.05))
    assert states.min() > 0.0299 and commands[30:].min() > 1 and not controller.stopped
    assert (commands > 0.8 * np.maximum.accumulate(commands))[30:].all()


def test_the_latch_names_the_setting_that_lets_a_machine_press():
    jaw, controller = Carriage(0, stops=(-np.inf, 0.03)), controller_for(12, (), False, 0)
    follow(controller, jaw, np.r_[np.zeros(400), np.linspace(0, 0.05, 50), np.full(700, 0.05)])
    assert controller.status is Status.NO_RESPONSE and "response_timeout_s: 0" in controller.reason


@reused
def heated(with_pid, seed):
    block = Lag(1 - 0.1 / 120, 5.0 * drawn(seed), delay=10, noise=0.1, seed=seed)
    more = {"input_min": 0, "rate_hz": 10, "trip_error": 4, "trip_error_s": 10}
    controller = controller_for(100, (8, 0.3, 0), with_pid, seed, **more)
    for _ in range(9000):
        block.apply(controller.step(20 + block.measure(), [200.0]))
    return controller, block


@SEEDS
@BOTH
@pytest.mark.parametrize("seconds", [10, 80])
def test_a_loose_thermistor_trips_and_heating_from_cold_does_not(seconds, with_pid, seed):
    controller, block = heated(with_pid, seed)
    assert not controller.stopped and block.state + 20 == pytest.approx(200, abs=2)
    hottest = 0
    for time in range(1500):
        block.apply(controller.step(20 + block.measure() * np.exp(-time / 10 / seconds), [200.0]))
        hottest = max(hottest, 20 + block.state.item())
    assert hottest < 300 and controller.stopped and controller.step([20], [200]) == 0


@SEEDS
@BOTH
@pytest.mark.parametrize("every", [5, 10])
def test_a_sensor_slower_than_its_topic_is_as_good_as_at_its_own_rate(every, with_pid, seed):
    errors = []
    for repeats in (1, every):
        motor = Lag(0.97, drawn(seed), noise=0.004, seed=seed)
        controller = controller_for(1, (0.5, 3, 0), with_pid, seed, rate_hz=100 * repeats / every)
        squares = []
        for time in range(700 * every):
            reference = 0.4 * np.sin(time // every / 25) * (time > 300 * every)
            reading = motor.measure() if time % every == 0 else reading  # noqa: F821
            if repeats > 1 or time % every == 0:
                command = controller.step(reading, [reference])
            motor.apply(command)
            squares.append((motor.state.item() - reference) ** 2)
        errors.append(np.mean(squares[400 * every :]) ** 0.5)
    assert controller.stride % every == 0 and errors[1] < 1.5 * errors[0]


JOINT_PID = (8, 4, 1.5)


def joint(seed):
    return Inertia(0.002 * drawn(seed), noise=2e-4, seed=seed)


@SEEDS
@BOTH
@pytest.mark.parametrize("late", [0, 2])
def test_homing_the_count_and_the_set_point_together_moves_nothing(late, with_pid, seed):
    plant, controller = joint(seed), controller_for(5, JOINT_PID, with_pid, seed)
    follow(controller, plant, np.r_[np.zeros(400), np.linspace(0, 1, 150), np.ones(200)])
    for time in range(200):
        plant.apply(controller.step(plant.measure() - 1, [float(time < late)]))
        assert abs(plant.state - 1) < 0.01


@SEEDS
@BOTH
def test_a_sagging_battery_stays_at_the_limit(with_pid, seed):
    motor = Lag(0.85, 1.0, noise=0.004, seed=seed)
    controller = controller_for(1, (0.8, 8, 0), with_pid, seed)
    run(controller, motor, [0.8], 600)
    for gain in np.r_[np.linspace(1, 0.7, 600), np.full(700, 0.7)]:
        motor.gain = np.array([[gain]])
        assert run(controller, motor, [0.8], 1)[0] > 0.97 * min(gain, 0.8)


class Slack(Carriage):
    PLAY = 0.0175

    def __init__(self, seed):
        super().__init__(seed)
        self.gain, self.shaft = 5 * self.gain, self.state

    def apply(self, command):
        load, self.state = self.state, self.shaft
        super().apply(command)
        self.shaft = self.state
        self.state = load.clip(self.shaft - self.PLAY / 2, self.shaft + self.PLAY / 2)


@SEEDS
@BOTH
def test_a_joint_with_backlash_rests_within_the_play(with_pid, seed):
    plant, controller = Slack(seed), controller_for(12, (15, 10, 0.3), with_pid, seed)
    states, _ = follow(
        controller, plant, np.r_[np.zeros(500), np.linspace(0, 0.5, 100), [0.5] * 900]
    )
    assert abs(states[-600:] - 0.5).max() < Slack.PLAY


@SEEDS
@BOTH
@pytest.mark.parametrize("case", ["corrupt sample", "load with dead time", "gain grew at rest"])
def test_a_surprise_gets_a_bounded_and_true_answer(case, with_pid, seed):
    late = case == "load with dead time"
    plant = Lag(0.9, drawn(seed), delay=12 if late else 1, noise=1e-4 if late else 0.003, seed=seed)
    controller = controller_for(1, (0.3, 1.0, 0), with_pid, seed)
    while controller.status is not Status.CONTROLLING:
        run(controller, plant, [0.2], 1)
    if case == "corrupt sample":
        run(controller, plant, [0.2], 2)
        plant.apply(controller.step(plant.measure() + 3, [0.2]))
    else:
        run(controller, plant, [0.2], 1000)
        plant.load, plant.gain = 0.3 * late, plant.gain * (1 if late else 4)
    states, commands = follow(controller, plant, np.r_[[0.2] * 300, [0.3] * 400])
    assert abs(states).max() < 1.2 and abs(states[-100:] - 0.3).max() < 0.03
    assert np.count_nonzero(abs(np.diff(np.sign(commands[abs(commands) > 0.99])))) <= 1


def counted(controller, plant, references):
    for reference in references:
        count = np.rint(20_000 * plant.measure())
        plant.apply(command := controller.step((count + 32768) % 65536 - 32768, [reference]))
    return 20_000 * plant.state.item(), command


COUNTS_PID = tuple(gain / 20_000 for gain in JOINT_PID)


@SEEDS
@BOTH
def test_a_counter_that_overflows_stops_and_names_the_setting(with_pid, seed):
    controller = controller_for(5, COUNTS_PID, with_pid, seed)
    path = np.r_[np.zeros(400), np.linspace(0, 40_000, 400)]
    assert counted(controller, joint(seed), path)[1] == 0
    assert controller.status is Status.RUNAWAY and "counter_wrap" in controller.reason


@SEEDS
@BOTH
def test_an_unwrapped_counter_reaches_any_target(with_pid, seed):
    controller, plant = (
        controller_for(5, COUNTS_PID, with_pid, seed, counter_wrap=65536),
        joint(seed),
    )
    counted(controller, plant, np.r_[np.zeros(400), np.linspace(0, -20_000, 200)])
    for target in (20_000, 100_000):
        assert counted(controller, plant, [target] * 600)[0] == pytest.approx(target, abs=100)


@pytest.mark.parametrize("seed", range(12))
def test_no_guard_moves_the_command_away_from_the_reference(seed):
    random = np.random.default_rng(seed)
    sign, reference = random.choice([-1, 1]), random.uniform(0.15, 0.4) * random.choice([-1, 1])
    plant = Lag(random.uniform(0.6, 0.9), sign * drawn(seed), noise=0.003, seed=seed)
    timeout = {"response_timeout_s": 0} if seed % 3 == 0 else {}
    controller = controller_for(1, (0.5 * sign, 6 * sign, 0), seed % 2, seed, **timeout)
    usual = run(controller, plant, [reference], 500)[1][-20:].mean()
    guarded, stuck_at = [], random.choice([0, 0.5, 1.5]) * reference
    for _ in range(250):
        plant.state = np.array([stuck_at])
        command = controller.step(plant.measure(), [reference]).item()
        guarded += [command] * (controller.status is Status.NO_EFFECT)
    pushes = (np.array(guarded) - usual) * sign * np.sign(reference - stuck_at)
    assert len(pushes) > 150 and pushes.min() > 0


@SEEDS
def test_a_limit_on_each_move_does_not_make_a_joint_ring(seed):
    plant, controller = joint(seed), controller_for(5, (), False, seed, input_max_move=0.2)
    states, commands = follow(controller, plant, np.r_[np.zeros(500), np.full(400, 2.0)])
    assert abs(np.diff(commands)).max() <= 0.2 + 1e-12
    assert states.max() < 2.4 and abs(states[-200:] - 2).max() < 0.02


def test_tightness_trades_error_for_activity_while_it_runs():
    loads, figures = np.random.default_rng(0).normal(0, 0.02, 1500).cumsum() / 3, []
    for tightness in (0, 1):
        plant, controller = Lag(0.9, 1.0, noise=0.002), controller_for(1, (), False, 0)
        run(controller, plant, [0.0], 300)
        controller.update_parameters({"tightness": tightness})
        commands, outputs, _ = closed_loop_log(controller, plant, 0 * loads, loads)[700:].T
        figures.append((outputs.std(), abs(np.diff(commands)).mean()))
    assert figures[1][0] < 0.9 * figures[0][0] and figures[1][1] > 1.3 * figures[0][1]


def test_a_trip_needs_its_time():
    with pytest.raises(ParameterError, match="^trip_error_s: must be given"):
        Controller.from_parameters({"trip_error": 1})
