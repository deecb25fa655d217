"""Six- and seven-joint arms in MuJoCo, with masses and gearing like those of collaborative arms."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from fce_dpc_ros.arrays import Array
from fce_dpc_ros.errors import require

HZ, SUBSTEPS = 250.0, 2
ENCODER_STEP = 2 * np.pi / 2**17


class Joint(NamedTuple):
    axis: str
    length: float  # m, of the link after it
    mass: float  # kg
    rotor: float  # kg m², through the gears
    torque: float  # N m, at most
    pose: float  # rad


LAYOUTS = {
    6: (
        Joint("0 0 1", 0.16, 3.7, 0.8, 150, 0.0),
        Joint("0 1 0", 0.42, 8.0, 0.8, 150, 0.3),
        Joint("0 1 0", 0.39, 2.3, 0.6, 150, 1.2),
        Joint("0 1 0", 0.10, 1.2, 0.1, 28, 0.4),
        Joint("0 0 1", 0.10, 1.2, 0.1, 28, 0.0),
        Joint("0 1 0", 0.10, 0.8, 0.1, 28, 0.3),
    ),
    7: (
        Joint("0 0 1", 0.33, 4.9, 0.6, 87, 0.0),
        Joint("0 1 0", 0.16, 0.7, 0.6, 87, 0.1),
        Joint("0 0 1", 0.16, 3.2, 0.45, 87, 0.0),
        Joint("0 1 0", 0.19, 3.5, 0.45, 87, 1.3),
        Joint("0 0 1", 0.19, 1.2, 0.1, 12, 0.0),
        Joint("0 1 0", 0.09, 1.6, 0.1, 12, 0.8),
        Joint("0 0 1", 0.11, 0.7, 0.07, 12, 0.0),
    ),
}


@cache
def design(joints: int, number: int) -> Any:
    """Each number draws its own masses and friction."""
    random, text = np.random.default_rng([number, joints]), ""
    for joint in reversed(LAYOUTS[joints]):
        mass, rotor, dry, viscous = random.uniform(0.7, 1.3, 4)
        text = (
            f'<joint axis="{joint.axis}" armature="{rotor * joint.rotor}" '
            f'frictionloss="{0.02 * dry * joint.torque}" '
            f'damping="{0.03 * viscous * joint.torque}"/>'
            f'<geom type="capsule" fromto="0 0 0 0.02 0 {joint.length}" size="0.05" '
            f'mass="{mass * joint.mass}" contype="0" conaffinity="0"/>'
            + (f'<body pos="0.02 0 {joint.length}">{text}</body>' if text else "")
        )
    option = f'<option timestep="{1 / HZ / SUBSTEPS}" integrator="implicitfast"/>'
    xml = f"<mujoco>{option}<worldbody><body>{text}</body></worldbody></mujoco>"
    return require("mujoco", "The arms").MjModel.from_xml_string(xml)


class Arm:
    """From torques, which act a sample late, to angles about the pose."""

    def __init__(self, joints: int, number: int, seed: int = 0, copies: int = 1) -> None:
        self._mujoco, self._model = require("mujoco", "The arms"), design(joints, number)
        self._data, self._random = self._mujoco.MjData(self._model), np.random.default_rng(seed)
        self.limits, self._pose = np.array([joint[-2:] for joint in LAYOUTS[joints]]).T
        self._data.qpos[:] = self._pose
        self._mujoco.mj_forward(self._model, self._data)
        self.holding = self._data.qfrc_bias.copy()  # the torques that hold the pose
        self.inertias = self._model.dof_M0.copy()
        self._pending = self.holding
        self._sense()

    def advance(self, command: Array) -> None:
        self._data.qfrc_applied[:] = self._torques(self._pending)
        self._mujoco.mj_step(self._model, self._data, SUBSTEPS)
        self._pending = command.copy()
        self._sense()

    def _torques(self, command: Array) -> Array:
        return command

    def _sense(self) -> None:
        self.truth = self._data.qpos - self._pose
        counts = self.truth / ENCODER_STEP + 0.3 * self._random.standard_normal(len(self.truth))
        self.output = ENCODER_STEP * np.rint(counts)


class PositionArm(Arm):
    """Takes angles, through a PD of its own. `effort` is its motors', as shares of the range."""

    BANDWIDTH = 25.0  # rad/s

    def __init__(self, joints: int, number: int, seed: int = 0, copies: int = 1) -> None:
        super().__init__(joints, number, seed)
        self._pending = 0 * self.holding

    def _torques(self, command: Array) -> Array:
        pull = self.BANDWIDTH * (command - self.output) - 1.6 * self._data.qvel
        torques = (self.holding + self.inertias * self.BANDWIDTH * pull).clip(
            -self.limits, self.limits
        )
        self.effort = torques / (2 * self.limits)
        return torques
