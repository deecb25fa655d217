"""Small URDFs, and a two-link arm whose servos give way to its weight and its inertia."""

import numpy as np

from . import field

NAMES = ["shoulder", "elbow", "wrist"]
ARM = field.ARM | {"n_inputs": 3, "n_outputs": 3, "joint_names": NAMES}


def link(name, mass=None):
    if mass is None:
        return f'<link name="{name}"/>'
    inertia = '<inertia ixx="0.02" iyy="0.03" izz="0.04" ixy="0" ixz="0" iyz="0"/>'
    inertial = f'<origin xyz="0.2 0.05 0"/><mass value="{mass}"/>{inertia}'
    return f'<link name="{name}"><inertial>{inertial}</inertial></link>'


def turning(name, parent, child, kind="revolute", xyz="0 0 0", rpy="0 0 0", axis="0 1 0", more=""):
    return (
        f'<joint name="{name}" type="{kind}"><parent link="{parent}"/><child link="{child}"/>'
        f'<origin xyz="{xyz}" rpy="{rpy}"/><axis xyz="{axis}"/>{more}'
        '<limit lower="-3" upper="3" effort="9" velocity="3"/></joint>'
    )


def mimic(joint):
    return f'<mimic joint="{joint}" multiplier="-1" offset="0.25"/>'


def robot(*parts):
    return f'<robot name="arm">{link("base")}{"".join(parts)}</robot>'


class TwoLinks:
    """Point masses of 2 and 1 kg at the ends of links of 0.4 m, in a vertical plane."""

    RATE = 100
    STIFFNESS = np.array([700.0, 250.0])  # N m/rad
    DAMPING = np.array([40.0, 9.0])
    # Its masses are quite wrong.
    DESCRIPTION = robot(
        link("a", 1),
        link("b", 1),
        link("tool0"),
        turning("shoulder", "base", "a", axis="0 -1 0"),
        turning("elbow", "a", "b", xyz="0.4 0 0", axis="0 -1 0"),
        turning("flange", "b", "tool0", kind="fixed", xyz="0.4 0 0"),
    )
    PARAMETERS = field.ARM | {"n_inputs": 2, "n_outputs": 2, "joint_names": NAMES[:2]}

    def __init__(self, gravity=(0.0, -9.81)):
        self.gravity = complex(*gravity)
        self.pose = np.zeros(2)
        self.speed = np.zeros(2)

    def advance(self, command):
        for _ in range(3):
            links = 0.4 * np.exp(1j * np.cumsum(self.pose))
            weights = (links.conj() * self.gravity).imag * [3, 1]
            coupling = links[0].conj() * links[1]
            shared = 0.16 + coupling.real
            inertia = [[0.74 + 2 * coupling.real, shared], [shared, 0.21]]
            first, second = self.speed
            swing = coupling.imag * np.array([second * (2 * first + second), -(first**2)])
            servo = self.STIFFNESS * (command - self.pose) - self.DAMPING * self.speed
            torque = servo + swing + [weights.sum(), weights[1]]
            self.speed = self.speed + np.linalg.solve(inertia, torque) / (3 * self.RATE)
            self.pose = self.pose + self.speed / (3 * self.RATE)
