"""MuJoCo arms whose joints have position loops of their own, from hobby servos to industrial."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from fce_dpc_ros.arrays import Array
from fce_dpc_ros.errors import require

from ..hardware.arms import LAYOUTS
from .urdf import urdf_of

PHYSICS_HZ = 1000
MAKERS_PHYSICS_HZ = 8000  # At less, a stiff servo chatters when it reaches its torque limit.
MASS_ERROR = 0.3  # the most by which a link's mass in the description is off, as a share


class Build(NamedTuple):
    hz: int
    joints: int
    size: float  # of the links, against a collaborative arm's
    bandwidth: float  # rad/s, of each joint's loop
    friction: float  # share of the motor's torque
    bits: int  # of the encoders
    delay: int  # samples
    compensates_gravity: bool

    @property
    def count(self) -> float:
        return 2 * np.pi / 2**self.bits


BUILDS = {
    "hobby, 30 Hz": Build(30, 5, 0.3, 22, 0.03, 12, 0, False),
    "hobby, 50 Hz": Build(50, 4, 0.35, 28, 0.02, 12, 1, False),
    "light, 100 Hz": Build(100, 6, 0.6, 30, 0.02, 14, 1, False),
    "collaborative, 125 Hz": Build(125, 7, 1.0, 25, 0.02, 17, 2, True),
    "collaborative, 250 Hz": Build(250, 6, 1.0, 40, 0.015, 17, 2, True),
    "industrial, 500 Hz": Build(500, 6, 1.3, 70, 0.015, 19, 4, True),
}


class ServoArm:
    """From angles about its pose to angles. Each number draws its masses, gains and friction."""

    TOOL = '<geom size="0.01" mass="1e-6" contype="0" conaffinity="0"/>'
    SCENE = ""

    def __init__(self, kind: str, number: int, build: Build | None = None) -> None:
        """`build` takes the place of the kind's."""
        self._mujoco, self.build = require("mujoco", "The arms"), build or BUILDS[kind]
        build, random = self.build, np.random.default_rng([number, list(BUILDS).index(kind)])
        joints = LAYOUTS[max(build.joints, 6)][: build.joints]
        self._limits = np.array([joint.torque for joint in joints]) * build.size**3
        self._pose = np.array([joint.pose for joint in joints])
        text = f"<body>{self.TOOL}</body>"
        for k, joint in reversed(list(enumerate(joints))):
            mass, rotor, dry = random.uniform(0.7, 1.3, 3) * build.size**3
            length = joint.length * build.size
            text = (
                f'<body gravcomp="{int(build.compensates_gravity)}"><joint name="{k}" '
                f'axis="{joint.axis}" armature="{rotor * joint.rotor}" '
                f'frictionloss="{build.friction * dry * joint.torque}" '
                f'damping="{0.02 * self._limits[k]}"/><geom type="capsule" size="0.03" '
                f'fromto="0 0 0 0.01 0 {length}" mass="{mass * joint.mass}" contype="0" '
                f'conaffinity="0"/><body pos="0.01 0 {length}">{text}</body></body>'
            )
        motors = "".join(
            f'<position joint="{k}" forcerange="{-most} {most}"/>'
            for k, most in enumerate(self._limits)
        )
        self._steps = -(-PHYSICS_HZ // build.hz)
        self._model = model = self._mujoco.MjModel.from_xml_string(
            f'<mujoco><option timestep="{1 / build.hz / self._steps}" integrator="implicitfast"/>'
            f"<worldbody>{self.SCENE}{text}</worldbody><actuator>{motors}</actuator></mujoco>"
        )
        bandwidths = build.bandwidth * random.uniform(0.75, 1.3, build.joints)
        stiffness = model.dof_M0 * bandwidths**2
        model.actuator_gainprm[:, 0], model.actuator_biasprm[:, 1] = stiffness, -stiffness
        model.actuator_biasprm[:, 2] = -2 * random.uniform(0.6, 1.0) * stiffness / bandwidths
        self._start(random, PHYSICS_HZ)

    def _start(self, random: np.random.Generator, sagging_steps: int) -> None:
        self._data, self._random = self._mujoco.MjData(self._model), random
        self._data.qpos[:] = self._data.ctrl[:] = self._pose
        self._mujoco.mj_step(self._model, self._data, sagging_steps)
        self._pending = [np.zeros(self.build.joints)] * self.build.delay
        self._sense()

    def description(self) -> dict[str, Any]:
        """The parameters that describe it, with masses that are up to `MASS_ERROR` off."""
        data = self._mujoco.MjData(self._model)
        data.qpos[:] = self._pose
        self._mujoco.mj_kinematics(self._model, data)
        factors = 1 + MASS_ERROR * self._random.uniform(-1, 1, self._model.nbody)
        names = [self._model.joint(k).name for k in range(self.build.joints)]
        return {"robot_description": urdf_of(self._model, data, factors), "joint_names": names}

    def advance(self, command: Array, loaded: bool) -> None:
        self._model.body_mass[-1] = 2.0 * self.build.size**3 if loaded else 1e-6
        self._drive(command)

    def _drive(self, command: Array) -> None:
        self._pending.append(command)
        self._data.ctrl[:] = self._pose + self._pending.pop(0)
        self._mujoco.mj_step(self._model, self._data, self._steps)
        self._sense()

    def _sense(self) -> None:
        count, self.truth = self.build.count, self._data.qpos - self._pose
        noise = 0.2 * self._random.standard_normal(len(self.truth))
        self.output = count * np.rint(self.truth / count + noise)
        self.effort = self._data.actuator_force / (2 * self._limits)


class MakersArm(ServoArm):
    """The arm of an MJCF file, with its own servos, about the middle of its joints' ranges.

    Only the turning joints that have a servo and are no gripper's are kept. It touches nothing.
    """

    def __init__(self, path: str, number: int) -> None:
        self._mujoco = require("mujoco", "The arms")
        self._model = model = _bare_model(path)
        self.build = makers_build(path)
        self._steps = -(-MAKERS_PHYSICS_HZ // self.build.hz)
        model.opt.timestep = 1 / self.build.hz / self._steps
        self._pose = model.jnt_range.mean(axis=1)
        self._limits = np.where(
            model.actuator_forcelimited, model.actuator_forcerange[:, 1], np.inf
        )
        self._start(np.random.default_rng(number), MAKERS_PHYSICS_HZ)

    def advance(self, command: Array, loaded: bool) -> None:
        self._drive(command)


@cache
def makers_build(path: str) -> Build:
    """Every maker's arm gets the same rate, encoders and delay. The zeros are not used."""
    return Build(125, _bare_model(path).nq, 0, 0, 0, 17, 1, False)


def _bare_model(path: str) -> Any:
    """Without meshes, which the links' own inertias make needless."""
    mujoco = require("mujoco", "The arms")
    spec = mujoco.MjSpec.from_file(path)
    servos = [each for each in spec.actuators if "grip" not in each.name.lower()]
    names = {each.target for each in servos}
    unwanted = [each for each in spec.actuators if each.target not in names]
    unwanted += [each for each in spec.joints if each.name not in names]
    for each in (*spec.keys, *spec.equalities, *unwanted, *spec.geoms, *spec.meshes):
        spec.delete(each)
    spec.option.integrator = mujoco.mjtIntegrator.mjINT_IMPLICITFAST
    return spec.compile()
