"""What holds for drives of any kind, number and units, with settings that are drawn together."""

import copy

import numpy as np
import pytest

from fce_dpc_ros import Controller
from fce_dpc_ros.settings.validation import resolve
from fce_dpc_ros.storage import checkpoint
from support.field import rms
from support.joints import Joints, follow, path_through, random_poses

SEEDS = range(36)
KINDS = ("position", "speed", None, "mixed")
# The radians in one unit, and the reading at zero radians.
UNITS = {"degrees": (np.pi / 180, 0.0), "ticks": (2 * np.pi / 4096, 2048.0)}
IN_UNITS = ("max_correction", "max_velocity", "max_acceleration", "input_max_move")


class Machine:
    """Drives, their task and their parameters, all in radians."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.count = count = int(random.choice([1, 2, 3, 7, 14]))
        self.rate = rate = int(random.choice([20, 50, 100] if count < 7 else [20, 50]))
        self.has_preview = random.random() < 0.6
        self.path = path_through(random_poses(seed, 4, count), rate)
        self.steps = range(len(self.path))

        kind = KINDS[seed % len(KINDS)]
        takes = [kind] * count
        if kind == "mixed":
            takes = random.choice(["position", "speed", "effort"], count).tolist()
        self.is_position = np.array([each == "position" for each in takes])
        self.is_angle = self.is_position & (random.random(count) < 0.8)
        self.joints = Joints(
            rate,
            lags_s=random.uniform(0.03, 0.1, count),
            sags=random.uniform(0, 0.02, count),
            gain=np.where(self.is_position, 1.0, random.uniform(0.8, 1.05, count)),
            noise=random.choice([1e-5, 3e-4]),
        )

        self.given = {
            "rate_hz": rate,
            "takes": takes if kind else None,
            "baseline_feedforward": 1,
            "max_correction": random.uniform(0.04, 0.2),
            "tightness": random.uniform(0.2, 0.8),
        }
        optional = {
            "max_velocity": 1.2,
            "max_acceleration": 6.0,
            "input_max_move": 1.0 / rate,
            "max_delay_s": 0.03,
        }
        self.given |= {name: value for name, value in optional.items() if random.random() < 0.3}

    def controller(self, unit=1.0, zero=0.0, **changes):
        """`unit` and `zero` are as in `UNITS`, for each channel or for all."""
        parameters = self.given | {"n_inputs": self.count, "n_outputs": self.count}
        parameters |= {name: parameters[name] / unit for name in IN_UNITS if name in parameters}
        parameters |= {"input_min": zero - 3 / unit, "input_max": zero + 3 / unit}
        parameters["radians_per_unit"] = unit * self.is_angle
        return Controller(resolve(parameters | changes))


class InOtherUnits:
    """Steps a controller in radians. A twin gets the same signals in its own units."""

    def __init__(self, machine, unit, zero):
        self.unit, self.zero = unit, zero
        self.controller, self.twin = machine.controller(), machine.controller(unit, zero)
        self.commands = []

    def step(self, output, reference):
        command = self.twin.step(output / self.unit + self.zero, reference / self.unit + self.zero)
        self.commands.append((command - self.zero) * self.unit)
        command = self.controller.step(output, reference)
        assert self.twin.status == self.controller.status
        return command


@pytest.mark.parametrize("seed", SEEDS)
def test_a_change_of_units_changes_nothing(seed):
    machine = Machine(seed)
    names = machine.random.choice(list(UNITS), machine.count)
    unit, zero = np.transpose([UNITS[name] for name in names])
    pair = InOtherUnits(machine, unit, zero * machine.is_position)
    _, commands = follow(
        pair, machine.joints, machine.path, machine.steps, has_preview=machine.has_preview
    )
    assert abs(commands - machine.path).max() > 0.01
    np.testing.assert_allclose(pair.commands, commands, rtol=0, atol=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_identical_channels_do_as_well_as_one(seed):
    """The joints of an arm keep to the clock here, as one joint alone does."""
    machine = Machine(seed)
    first = copy.copy(machine.joints)
    takes = machine.given["takes"] and machine.given["takes"][0]
    errors = []
    for count in (1, max(machine.count, 2)):
        machine.count = count
        machine.is_angle = machine.is_angle[0].repeat(count)
        controller = machine.controller(takes=takes, max_delay_s=0)
        lags_s = first.lags_s[0].repeat(machine.count)
        joints = Joints(machine.rate, lags_s, first.sags[0], gain=first.gain[0], noise=first.noise)
        path = machine.path[:, :1].repeat(machine.count, axis=1)
        run = follow(controller, joints, path, machine.steps, has_preview=machine.has_preview)
        errors.append(run[0])

    one, several = errors
    if machine.is_angle[0]:  # Each has terms for the others' angles too.
        assert rms(several) < 1.15 * rms(one)
    else:
        np.testing.assert_allclose(several, one.repeat(machine.count, axis=1), rtol=0, atol=1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_checkpoint_from_any_step_continues_exactly(seed):
    """Before it, the bound has changed. In degrees, that may take it across 1."""
    machine = Machine(seed)
    unit = machine.random.choice([1.0, UNITS["degrees"][0]])
    unsaid = {"radians_per_unit": None} if machine.random.random() < 0.5 else {}
    original = machine.controller(unit, **unsaid)
    changed_at, saved_at = sorted(machine.random.choice(len(machine.steps) - machine.rate, 2))

    def run(controller, joints, steps):
        return follow(controller, joints, machine.path, steps, unit, machine.has_preview)[1]

    run(original, machine.joints, range(changed_at))
    original.update_parameters({"max_correction": machine.random.uniform(0.008, 0.04) / unit})
    run(original, machine.joints, range(changed_at, saved_at))
    restored = Controller.from_state(checkpoint.decode(checkpoint.encode(original.state())))
    rest = range(saved_at, saved_at + machine.rate)
    twin = copy.copy(machine.joints)
    np.testing.assert_array_equal(run(restored, twin, rest), run(original, machine.joints, rest))
