"""An arm as rigid bodies, computed by Pinocchio. Poses and torques have an entry for each channel.

With q the pose, each joint's torque is

    M(q) q̈ + C(q, q̇) q̇  +  gravity(q)  +  the payload's weight(q)
    └───── motion ─────┘

Only the shapes of these functions matter here, since their sizes are learnt. So each is scaled to a
root mean square of 1 over random states, and a description may have quite wrong masses.
"""

import hashlib
import json
from functools import cache
from types import ModuleType

import numpy as np

from ...arrays import Array
from ...errors import DependencyError, DescriptionError, require
from .urdf import Tree

# The columns of `Body.torques`.
GRAVITY = slice(0, 3)  # if it pulled along the x, y or z of the description's root
PAYLOAD = 3  # of a weight at the tool, along that z
MOTION = 4
COLUMNS = 5
VERTICAL = 2  # the row of a Jacobian

# The random states have a seed, since a saved model must mean the same when it is loaded.
STATES = 200
TYPICAL_SPEED = 1.0  # rad/s or m/s, at most
TYPICAL_ACCELERATION = 4.0  # rad/s² or m/s², at most
ROUNDING = 1e-9  # A smaller torque is none, as that of a weight on a joint with a vertical axis.


@cache
def _pinocchio() -> ModuleType:
    """PyPI has another package of this name, which imports too."""
    pinocchio = require("pinocchio", "this")
    if not hasattr(pinocchio, "buildModelFromXML"):
        raise DependencyError("the package 'pinocchio' is another project's; install 'pin' instead")
    return pinocchio


class Body:
    """The reduced tree of a description, with poses in the channels' own units.

    Attributes:
        digest: differs between descriptions whose torques differ.
        tools: the names of the links whose positions `tool_positions` gives.
    """

    def __init__(self, tree: Tree, channels: int) -> None:
        pinocchio = _pinocchio()
        try:
            self._model = model = pinocchio.buildModelFromXML(tree.text)
        except (ValueError, RuntimeError) as error:
            raise DescriptionError("Pinocchio cannot read it; try check_urdf on it") from error
        model.gravity.linear = np.zeros(3)  # It is computed apart from the motion.
        self._data = model.createData()
        self._frames = [model.getFrameId(name, pinocchio.FrameType.BODY) for name in tree.tools]
        self.tools = tree.tools
        self.digest = hashlib.sha256(json.dumps(tree).encode()).hexdigest()[:16]

        # The joints' positions are  gains · pose + offsets.
        self._gains = np.zeros((model.nq, channels))
        self._offsets = np.zeros(model.nq)
        for name, coupling in tree.couplings.items():
            joint = model.joints[model.getJointId(name)].idx_q
            self._gains[joint, coupling.channel] = coupling.gain
            self._offsets[joint] = coupling.offset

        self._own_inertias = np.zeros(channels)
        self._scales = np.ones((channels, COLUMNS))
        self._calibrate(tree)

    def torques(self, pose: Array, speed: Array, acceleration: Array) -> Array:
        """Shape (channels, `COLUMNS`), in the scaled units.

        `MOTION` leaves out each joint's mean inertia times its own acceleration, which is part of
        that drive's step response.
        """
        pinocchio = _pinocchio()
        model = self._model
        data = self._data
        gains = self._gains
        positions = gains @ pose + self._offsets
        of_joints = np.zeros((COLUMNS, len(positions)))
        of_joints[MOTION] = pinocchio.rnea(
            model, data, positions, gains @ speed, gains @ acceleration
        )
        # A force at a point takes the torques Jᵀ force, with J that point's Jacobian.
        of_joints[GRAVITY] = pinocchio.jacobianCenterOfMass(model, data, positions).reshape(3, -1)
        axes = pinocchio.LOCAL_WORLD_ALIGNED
        for frame in self._frames:
            jacobian = pinocchio.computeFrameJacobian(model, data, positions, frame, axes)
            of_joints[PAYLOAD] += jacobian[VERTICAL]
        torques = of_joints @ gains
        torques[MOTION] -= self._own_inertias * acceleration
        return torques.T * self._scales

    def tool_positions(self, poses: Array) -> Array:
        """In metres, shape (tools, poses, 3), from poses of shape (poses, channels)."""
        pinocchio = _pinocchio()
        # The two calls below pass their result through `data`, so threads must not share it.
        data = self._model.createData()
        found = np.empty((len(self._frames), len(poses), 3))
        for i, positions in enumerate(poses @ self._gains.T + self._offsets):
            pinocchio.forwardKinematics(self._model, data, positions)
            for k, frame in enumerate(self._frames):
                found[k, i] = pinocchio.updateFramePlacement(self._model, data, frame).translation
        return found

    def _calibrate(self, tree: Tree) -> None:
        """Set the mean inertias and the scales."""
        random = np.random.default_rng(0)
        shape = STATES, self._gains.shape[1]
        lowest, highest = np.transpose([tree.ranges.get(k, (0, 0)) for k in range(shape[1])])
        units = np.zeros(shape[1])  # of each channel, in one rad or m
        gains = abs(self._gains).max(axis=0)
        units[gains > 0] = 1 / gains[gains > 0]
        poses = random.uniform(lowest, highest, shape)
        speeds = TYPICAL_SPEED * units * random.uniform(-1, 1, shape)
        accelerations = TYPICAL_ACCELERATION * units * random.uniform(-1, 1, shape)

        self._own_inertias = np.mean([self._inertias(pose) for pose in poses], axis=0)
        torques = np.array(list(map(self.torques, poses, speeds, accelerations)))
        if not (np.isfinite(torques).all() and np.isfinite(self.tool_positions(poses)).all()):
            raise DescriptionError("its masses, lengths or axes give torques that are not finite")

        sizes = np.sqrt((torques**2).mean(axis=0))
        sizes[:, GRAVITY] = sizes[:, GRAVITY].max(axis=1, keepdims=True)
        self._scales = np.divide(1.0, sizes, out=np.zeros(sizes.shape), where=sizes > ROUNDING)

    def _inertias(self, pose: Array) -> Array:
        """The diagonal of M(q), for each channel."""
        positions = self._gains @ pose + self._offsets
        upper = np.triu(np.atleast_2d(_pinocchio().crba(self._model, self._data, positions)))
        inertia = upper + np.triu(upper, 1).T
        return np.asarray((self._gains.T @ inertia @ self._gains).diagonal())
