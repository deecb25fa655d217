"""With a baseline, a guard may only take the correction away."""

import numpy as np
import pytest

from fce_dpc_ros import Controller, Status
from support.field import BASE, JOINT, Link, base, both, drive, moves, rms
from support.plants import Lag, run
from support.reuse import reused

SEEDS = pytest.mark.parametrize("seed", range(2))
# A PID's law corrects a base too, if a warm-up is asked for.
BASES = pytest.mark.parametrize("more", [{}, {"warmup_amplitude": 0.014}], ids=["drive", "warm-up"])


class Room:
    value, block, noise = 22.0, 22.0, 0.02

    def advance(self, power, time, period):
        self.block += (22 + 0.6 * power - self.block) / 120
        self.value += (self.block - self.value) / 15


class Drone:
    value, climb, thrust, noise = 0.0, 0.0, 0.0, 0.002

    def advance(self, command, time, period):
        self.thrust += (command - self.thrust) / 4
        self.climb += period * (9.81 * (self.thrust / 0.47 - 1) - 0.2 * self.climb)
        self.value = max(self.value + period * self.climb, 0.0)
        self.climb *= self.value > 0


@SEEDS
def test_a_heater_in_a_warm_room_stays_off_until_it_is_wanted(seed):
    heater = {"rate_hz": 1, "input_min": 0, "input_max": 100, "baseline_p": 10, "baseline_i": 0.05}
    ours, _ = both(heater, Room, lambda time: 16 if time < 600 else 45, 1500, seed)
    assert not ours.command[:600].any() and abs(ours.error[-1]) < 0.1
    assert ours.status[-1] == "controlling"


@SEEDS
def test_a_landed_drone_stays_down(seed):
    drone = {"input_min": 0, "input_max": 1, "input_initial": 0.5, "max_correction": 0.1}
    drone |= {"baseline_p": 0.2, "baseline_i": 0.05, "baseline_d": 0.15}
    ours, _ = both(
        drone, Drone, lambda t: np.interp(t, [0, 3, 20, 24], [0, 1.5, 1.5, -0.3]), 60, seed
    )
    assert not ours.value[ours.time > 25].any() and not ours.controller.stopped


@BASES
def test_a_speed_inside_the_dead_band_does_not_stop_later_ones(more):
    def speed(time):
        return 0.02 if 15 < time < 30 else (0.3, 0.4, 0.2)[int(time / 3) % 3]

    ours, alone = both(BASE | more, lambda: base(dead_band=0.13), speed, 45)
    assert rms(ours.error[ours.time > 31]) < rms(alone.error[ours.time > 31])


@SEEDS
def test_the_correction_keeps_its_largest_move_through_a_contact(seed):
    ours, _ = both(JOINT, lambda: Link(wall=lambda t: 0.3 if t > 20 else 9), moves, 29, seed)
    assert "no_effect" in ours.status and ours.status[-1] == "controlling"
    assert abs(np.diff(ours.correction[1000:])).max() <= 1.1 * 0.05 * 4 * 5


@reused
def braked_for(seconds):
    link = Link(braked_until=seconds)
    return drive(Controller.from_parameters(JOINT), link, lambda t: moves(t - 18), 33)


@pytest.mark.parametrize("seconds", [5, 15])
def test_a_brake_that_opens_late_does_not_set_the_time_scale(seconds):
    free, braked = braked_for(0), braked_for(seconds)
    assert braked.controller.stride == free.controller.stride
    assert rms(braked.error[2100:]) < 1.5 * rms(free.error[2100:])


@SEEDS
def test_after_a_break_the_dynamics_carry_over_and_the_load_does_not(seed):
    controller = Controller.from_parameters({**JOINT, "seed": seed})
    drive(controller, Link(0.8, 8.0), moves, 21, seed)
    controller, learnt = Controller.from_state(controller.state()), controller.model.learnt
    controller.clear_history()
    ours = drive(controller, Link(0.12, 1.5), moves, 6, seed)
    _, alone = both(JOINT, lambda: Link(0.12, 1.5), moves, 6, seed)
    assert ours.command[0] == alone.command[0] and controller.model.learnt > learnt
    assert abs(ours.error).max() < 1.1 * abs(alone.error).max()
    assert rms(ours.error) < rms(alone.error)


@BASES
def test_a_delay_that_grows_is_no_lack_of_effect(more):
    def speed(time):
        return (0.2, 0.4, 0.1, 0.3, 0, -0.2, 0.25, 0.5, 0)[int(time // 3) % 9]

    ours, alone = both(BASE | more, lambda: base(delay=lambda t: 0.04 + 0.2 * (t > 30)), speed, 70)
    assert "no_effect" not in ours.status
    assert rms(ours.error[1500:]) < 1.1 * rms(alone.error[1500:])


def test_a_safe_command_that_only_defaults_to_a_thrust_draws_a_warning(recwarn):
    Controller.from_parameters({"input_initial": 0.5, "input_safe": 0.45})
    assert not recwarn
    with pytest.warns(UserWarning, match=r"input_safe is unset.*\[0.5\]"):
        Controller.from_parameters({"input_initial": 0.5})


def test_a_frozen_sensor_and_a_given_timeout_still_bring_the_safe_command():
    parameters = {"input_min": -1, "input_max": 1, "input_safe": -0.1, "response_timeout_s": 2}
    controller = Controller.from_parameters({**parameters, "baseline_p": 0.5, "baseline_i": 8})
    run(controller, Lag(gain=0.85, noise=0.005), [0.3], 500)
    commands = [controller.step([0.301], [0.3]).item() for _ in range(150)]
    assert set(commands[10:]) == {-0.1} and controller.status is Status.NO_RESPONSE


@pytest.mark.parametrize("seed", range(24))
def test_no_stall_contact_dead_band_or_saturation_stops_the_baseline(seed):
    """The baseline has no memory here, so the test can work it out for itself."""
    random = np.random.default_rng(seed)
    gain, bound, p = random.uniform(0.8, 1.2), random.uniform(0.05, 0.4), random.uniform(0.2, 1)
    p *= seed % 3 > 0
    parameters = {"input_min": -1, "input_max": 1, "input_safe": 0.77, "seed": seed}
    parameters |= {"baseline_p": p, "baseline_feedforward": 1, "max_correction": bound}
    controller = Controller.from_parameters(parameters)
    plant, last = Lag(random.uniform(0.7, 0.95), gain, random.integers(3), 0.003, seed), 0.0
    for time in range(1500):
        if time % 150 == 0:
            trouble = random.choice(["none", "stall", "contact", "dead band", "saturation"])
            reference = random.uniform(-0.6, 0.6) + 2 * (trouble == "saturation")
            wall = plant.state + random.uniform(0, 0.1)
        output, outliers = plant.measure(), controller.alarms()["outliers"]
        command = controller.step(output, [reference])
        correction = controller.correction()["correction"][0]
        baseline = np.clip(reference + p * (reference - output), -1, 1)
        # A dead stop can pass for a glitch, for a few samples. The baseline then runs on a guess.
        if controller.alarms()["outliers"] == outliers:
            assert command == pytest.approx(np.clip(baseline + correction, -1, 1), abs=1e-9)
        assert not controller.stopped and outliers < 15
        assert abs(correction) <= bound and abs(correction - last) <= 0.4 * bound + 1e-9
        last = correction
        if trouble != "stall":
            plant.apply(command * (trouble != "dead band" or abs(command) > 0.4))
        plant.state = np.minimum(plant.state, wall) if trouble == "contact" else plant.state
