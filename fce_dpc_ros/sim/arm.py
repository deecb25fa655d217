"""A two-joint MuJoCo arm that hangs under gravity and picks up a payload mid-run."""

from ..arrays import Array
from ..errors import require
from .plants import Plant

PAYLOAD_KG = 0.6
PAYLOAD_TIME = 500
SUBSTEPS = 5

_MODEL = """
<mujoco>
  <option timestep="0.004" integrator="implicitfast"/>
  <default>
    <joint axis="0 1 0" damping="0.6" armature="0.02"/>
    <geom type="capsule" size="0.03" contype="0" conaffinity="0"/>
  </default>
  <worldbody>
    <body pos="0 0 1">
      <joint name="shoulder"/>
      <geom fromto="0 0 0 0 0 -0.35" mass="1.5"/>
      <body pos="0 0 -0.35">
        <joint name="elbow" damping="0.3"/>
        <geom fromto="0 0 0 0 0 -0.3" mass="0.8"/>
        <body name="hand" pos="0 0 -0.3"><geom type="sphere" mass="0.1"/></body>
      </body>
    </body>
  </worldbody>
  <actuator>
    <motor joint="shoulder" ctrlrange="-20 20"/>
    <motor joint="elbow" ctrlrange="-8 8"/>
  </actuator>
</mujoco>
"""


class Arm(Plant):
    """Joint angles (rad) from torques (N·m), sampled every 20 ms."""

    def __init__(self, seed: int, noise: float) -> None:
        super().__init__(seed, noise)
        self._mujoco = require("mujoco", "The arm")
        self._model = self._mujoco.MjModel.from_xml_string(_MODEL)
        self._data = self._mujoco.MjData(self._model)
        self.output = self.sense(*self._data.qpos)

    def advance(self, command: Array, time: int) -> None:
        if time == PAYLOAD_TIME:
            self._model.body("hand").mass += PAYLOAD_KG
        self._data.ctrl[:] = command
        self._mujoco.mj_step(self._model, self._data, SUBSTEPS)
        self.output = self.sense(*self._data.qpos)
