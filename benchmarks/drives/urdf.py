"""Writes the URDF that a MuJoCo arm's maker would ship."""

from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from scipy.spatial.transform import Rotation

from fce_dpc_ros.arrays import Array

SLIDE = 2  # MuJoCo's type of joint


def _text(numbers: Array) -> str:
    return " ".join(f"{each:.12g}" for each in numbers)


def urdf_of(model: Any, data: Any, mass_factors: Array) -> str:
    """Each joint counts from the pose of `data`, after `mj_kinematics`. A body has one at most.

    Every link's frame is parallel to the world's at that pose. `mass_factors` has one for a body.
    """
    robot = Element("robot", name="arm")
    SubElement(robot, "link", name="link 0")
    origins = np.zeros((model.nbody, 3))
    for body in range(1, model.nbody):
        number = model.body_jntadr[body]
        parent = model.body_parentid[body]
        origins[body] = data.xpos[body] if number < 0 else data.xanchor[number]

        inertial = SubElement(SubElement(robot, "link", name=f"link {body}"), "inertial")
        turned = Rotation.from_matrix(data.ximat[body].reshape(3, 3)).as_matrix()
        inertia = mass_factors[body] * turned @ np.diag(model.body_inertia[body]) @ turned.T
        SubElement(inertial, "origin", xyz=_text(data.xipos[body] - origins[body]))
        SubElement(inertial, "mass", value=_text([mass_factors[body] * model.body_mass[body]]))
        pairs = zip(*np.triu_indices(3), strict=True)
        moments = {f"i{'xyz'[i]}{'xyz'[j]}": _text([inertia[i, j]]) for i, j in pairs}
        SubElement(inertial, "inertia", moments)

        joint = SubElement(robot, "joint", name=f"mount {body}", type="fixed")
        SubElement(joint, "parent", link=f"link {parent}")
        SubElement(joint, "child", link=f"link {body}")
        SubElement(joint, "origin", xyz=_text(origins[body] - origins[parent]))
        if number >= 0:
            joint.set("name", model.joint(number).name)
            joint.set("type", "prismatic" if model.jnt_type[number] == SLIDE else "continuous")
            SubElement(joint, "axis", xyz=_text(data.xaxis[number]))
    return tostring(robot, encoding="unicode")
