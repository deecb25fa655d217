"""Commands that have no effect, impossible readings and a model that goes wrong."""

import numpy as np
import pytest

from fce_dpc_ros import Controller, Status
from fce_dpc_ros.sim.loop import Experiment
from fce_dpc_ros.sim.scenarios import SCENARIOS
from support.plants import Lag, follow, run, settled
from support.reuse import reused

BASE = {"input_min": -1, "input_max": 1}
SPEED = 0.3


class Base(Lag):
    """Its `fault` is "e-stop" (it coasts), "blocked" (it stops dead) or "frozen" (the sensor)."""

    def __init__(self, seed=0, quantum=0.0, stiction=0.0, noise=0.005, gain=0.85):
        super().__init__(0.8, gain, noise=noise, seed=seed)
        self.fault, self.quantum, self.stiction = "", quantum, stiction

    def measure(self):
        reading = super().measure()
        reading = self.quantum * np.rint(reading / self.quantum) if self.quantum else reading
        if self.fault == "frozen":
            reading[0] = self.reading[0]
        self.reading = reading
        return reading

    def apply(self, command):
        command = np.sign(command) * np.maximum(abs(command) - self.stiction, 0)
        if self.fault == "e-stop":
            command[0] = 0
        super().apply(command)
        if self.fault == "blocked":
            self.state[0] = 0


def driving(plant, **parameters):
    controller = Controller.from_parameters({**BASE, **parameters})
    run(controller, plant, [SPEED] * len(plant.state), 500)
    assert controller.status is Status.CONTROLLING
    return controller


def watch(controller, plant, steps):
    rows = []
    for _ in range(steps):
        states, commands = run(controller, plant, [SPEED] * len(plant.state), 1)
        rows.append((controller.status is Status.NO_EFFECT, states[0], commands[0]))
    return map(np.array, zip(*rows, strict=True))


@reused
def after_some_steps(baseline, seed):
    """Also returns the steps, and the mean square of the error along them."""
    plant = Base(seed)
    controller = driving(plant, seed=seed, **baseline)
    steps = np.array([0.1, 0.4, 0.2, SPEED]).repeat(50)
    return controller, plant, steps, np.mean((follow(controller, plant, steps)[0] - steps) ** 2)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("baseline", [{}, {"baseline_p": 0.5, "baseline_i": 8.0}], ids=["", "PID"])
@pytest.mark.parametrize("fault", ["e-stop", "blocked", "frozen"])
def test_commands_with_no_effect_are_named_calm_and_unlearnt(fault, baseline, seed):
    controller, plant, steps, before = after_some_steps(baseline, seed)
    plant.fault = fault
    named, _, commands = watch(controller, plant, 150)
    first = named.argmax()
    print(f"named at {first}, command {abs(commands[first:]).max():.2f}", end=", ")
    assert 0 < first < 50 and named[first:].all() and "output 0" in controller.reason
    # A PID winds up to its limit, as it does alone, and the correction adds nothing to that.
    winds_up = bool(baseline) and fault != "frozen"
    assert controller.correction()["correction"] == [0] if winds_up else max(commands[first:]) < 0.6
    plant.fault = ""
    named, states, _ = watch(controller, plant, 100)
    after = np.mean((follow(controller, plant, steps)[0] - steps) ** 2)
    print(f"overshoot {states.max() / SPEED - 1:.2f}, error {after / before:.2f} times")
    assert not named[25:].any() and states.max() < (2.4 if winds_up else 1.2) * SPEED
    assert after < 1.2 * before
    assert controller.alarms()["no_effect"] == 1


def test_a_plant_that_never_answers_gets_the_safe_command_until_resumed():
    plant = Base()
    controller = driving(plant, response_timeout_s=2, input_safe=-0.1)
    plant.fault = "blocked"
    named, _, commands = watch(controller, plant, 200)
    assert named.sum() == pytest.approx(100, abs=2) and commands[-1] == -0.1
    plant.fault = ""
    assert run(controller, plant, [SPEED], 50)[1][-1] == -0.1
    assert controller.status is Status.NO_RESPONSE
    controller.resume()
    assert abs(run(controller, plant, [SPEED], 60)[0][30:] - SPEED).max() < 0.03


@pytest.mark.parametrize("seed", range(5))
def test_the_other_outputs_stay_under_control(seed):
    plant = Base(seed, gain=np.diag([0.85, 0.9]))
    controller = driving(plant, n_inputs=2, n_outputs=2, seed=seed)
    plant.fault = "blocked"
    assert list(watch(controller, plant, 60))[0][-1] and controller.reason.count("output") == 1
    states, commands = run(controller, plant, [SPEED, -0.3], 80)
    assert abs(states[-20:, 1] + 0.3).max() < 0.05 and abs(commands[:, 0]).max() < 0.6


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "options, load, reference",
    [
        ({}, 0.0, 2.0),
        ({}, -0.6, SPEED),
        ({}, -1.2, SPEED),
        ({"stiction": 0.1}, 0.0, 0.0),
        ({"stiction": 0.1}, 0.0, -0.02),
        ({"quantum": 0.02, "noise": 0.0}, 0.0, 0.31),
        ({"noise": 0.0}, 0.0, SPEED),
    ],
    ids=["saturation", "load", "overload", "stiction", "creeping", "quantised", "noise-free"],
)
def test_a_plant_that_merely_struggles_raises_no_alarm(options, load, reference, seed):
    plant = Base(seed, **options)
    controller = driving(plant, seed=seed)
    plant.load = load
    run(controller, plant, [reference], 700)
    assert not any(controller.alarms().values()) and controller.status is Status.CONTROLLING


@pytest.mark.parametrize("count", [1, 3, 5])
def test_a_run_of_impossible_readings_is_neither_learnt_nor_acted_on(count):
    plant = Base()
    controller, states = driving(plant), []
    learnt = controller.model.learnt
    for _ in range(count):
        plant.apply(controller.step([-127.0], [SPEED]))
        states.append(plant.state.item())
        assert controller.status is Status.DOUBTING
    assert controller.model.learnt == learnt
    states += run(controller, plant, [SPEED], 60)[0][:, 0].tolist()
    print(f"speed moved by {abs(np.array(states) / SPEED - 1).max():.1%}")
    assert abs(np.array(states) - SPEED).max() < 0.1 * SPEED


def test_impossible_readings_do_not_reach_the_baseline_or_the_warm_up():
    controller, plant = (
        Controller.from_parameters({**BASE, "baseline_p": 1, "baseline_i": 8}),
        Base(),
    )
    run(controller, plant, [SPEED], 45)
    for _ in range(3):
        plant.apply(command := controller.step([-127.0], [SPEED]))
        assert 0 < command < 0.7
    assert abs(run(controller, plant, [SPEED], 400)[0][-50:] - SPEED).max() < 0.03


def test_a_jump_that_lasts_is_followed():
    controller, plant = settled(Lag(pole=0.95, noise=0.002))
    for _ in range(200):
        plant.apply(controller.step(plant.measure() + 5, [1.0]))
    assert controller.alarms()["outliers"] in (4, 5) and plant.state == pytest.approx(-4, abs=0.1)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("factor", [5, 10, -1, -3])
def test_a_model_that_goes_wrong_relearns_without_thrashing(factor, seed):
    controller, plant = settled(Lag(seed=seed, delay=1), seed=seed)
    plant.gain = plant.gain * factor
    states, commands = follow(controller, plant, np.array([2.0, -1.0, 1.0]).repeat(200))
    swings = np.count_nonzero(abs(np.diff(commands)) > 8)
    print(f"{swings} swings")
    assert swings <= 6 and abs(states[-50:] - 1).max() < 0.3


@pytest.mark.parametrize("seed", range(1, 4))
def test_a_motor_that_reverses_just_after_an_overshoot_is_not_taken_to_be_braking(seed):
    controller = Controller.from_parameters({"input_min": -24, "input_max": 24})
    experiment = Experiment(SCENARIOS["motor"], seed, preview=False)
    while experiment.time < 600:
        command = controller.step(experiment.plant.output, experiment.reference)
        experiment.apply(-command if experiment.time >= 330 else command)
    assert experiment.result().squared_error[-30:].mean() < 5**2


@pytest.mark.parametrize("steps", [5, 18, 60])
def test_a_controller_in_a_fault_restores_exactly(tmp_path, steps):
    plant = Base()
    original = driving(plant)
    plant.fault = "blocked"
    run(original, plant, [SPEED], steps)
    original.save(tmp_path / "model.fce")
    restored = Controller.load(tmp_path / "model.fce")
    for time in range(120):
        plant.fault, output = "blocked" * (time < 50), plant.measure()
        plant.apply(command := original.step(output, [SPEED]))
        assert restored.step(output, [SPEED]) == command
