"""Each recipe's file fits its messages, and controls a plant of its kind through them."""

import numpy as np
import pytest

from fce_dpc_ros import Controller, Status
from fce_dpc_ros.ros.messages import Reader
from fce_dpc_ros.ros.wiring import Wiring
from fce_dpc_ros.settings.parameter_file import read_parameter_file, shipped_config
from support.plants import Inertia, Lag


def base():
    return Lag(0.8, np.diag([0.85, 0.9]), delay=1, noise=0.005, slew=np.array([0.02, 0.06]))


RECIPES = {
    "nav2_twist": (base, [0.3, 0.5], 0.03),
    "nav2_twist_stamped": (base, [0.3, 0.5], 0.03),
    "nav2_twist_to_stamped": (base, [0.3, 0.5], 0.03),
    "position_arm": (lambda: Lag(0.8, 0.97 * np.eye(2), noise=1e-4), [1.2, -0.8], 0.002),
    "ros2_control_joints": (
        lambda: Inertia(np.diag([3e-4, 1e-3, 3e-3]), stiffness=1e-3, noise=2e-4),
        [0.3, -0.2, 0.4],
        0.01,
    ),
    "balance": (lambda: Inertia(-3e-4, stiffness=-1.5e-3, noise=2e-4), [0.05], 0.005),
    "heater": (lambda: Lag(0.99, 0.7, delay=3, noise=0.05), [35.0], 0.3),
}


@pytest.mark.parametrize("name", RECIPES)
def test_a_recipe_controls_its_plant_calmly(name):
    make, reference, tolerance = RECIPES[name]
    controller, plant = (
        Controller.from_parameters(read_parameter_file(shipped_config(name))),
        make(),
    )
    s = controller.settings
    writer, driver = Wiring(s).command, Reader(s.command_type, s.command_fields, s.n_inputs)
    states, commands = [], []
    for _ in range(1200):
        commands.append(driver.read(writer.fill(controller.step(plant.measure(), reference))))
        plant.apply(commands[-1])
        states.append(plant.state)
    assert controller.status is Status.CONTROLLING
    assert abs(np.array(states[-200:]) - reference).max() < tolerance
    assert (abs(np.diff(commands[-400:], axis=0)) / s.input_range).mean() < 0.03
