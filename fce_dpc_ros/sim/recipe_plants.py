"""Small stand-ins for the robots of the recipes."""

import numpy as np

from ..arrays import Array
from .plants import Plant


class PositionArm(Plant):
    """Two joints at 100 Hz that take angles, through soft PDs of their own. They lag and sag."""

    POSE: tuple[float, ...] = 1.2, -0.8
    SAG = np.array([0.01, 0.004])
    PERIOD, BANDWIDTH, DAMPING = 0.01, np.array([20.0, 28.0]), 0.9

    def __init__(self, seed: int, noise: float) -> None:
        super().__init__(seed, noise)
        self._angles, self._speeds = np.array(self.POSE), 0 * self.SAG
        self.output = self.sense(*self._angles)

    def advance(self, command: Array, time: int) -> None:
        pull = (
            self.BANDWIDTH * (command - self.SAG - self._angles) - 2 * self.DAMPING * self._speeds
        )
        self._speeds = self._speeds + self.PERIOD * self.BANDWIDTH * pull
        self._angles = self._angles + self.PERIOD * self._speeds
        self.output = self.sense(*self._angles)


class UnequalArm(PositionArm):
    """Three such joints, which lag by 40, 100 and 70 ms."""

    POSE, SAG = (0.6, -0.6, 0.0), np.array([0.006, 0.003, 0.0])
    BANDWIDTH = 2 * PositionArm.DAMPING / np.array([0.04, 0.1, 0.07])
    # Its joints turn in one vertical plane, and are 0.4, 0.35 and 0.1 m from the next.
    DESCRIPTION = """<robot name="arm">
  <link name="base"/><link name="upper_arm"/><link name="forearm"/><link name="hand"/>
  <link name="tool0"/>
  <joint name="shoulder" type="continuous">
    <parent link="base"/><child link="upper_arm"/><axis xyz="0 -1 0"/>
  </joint>
  <joint name="elbow" type="continuous">
    <parent link="upper_arm"/><child link="forearm"/><axis xyz="0 -1 0"/>
    <origin xyz="0.4 0 0" rpy="0 -1.2 0"/>
  </joint>
  <joint name="wrist" type="continuous">
    <parent link="forearm"/><child link="hand"/><axis xyz="0 -1 0"/><origin xyz="0.35 0 0"/>
  </joint>
  <joint name="flange" type="fixed">
    <parent link="hand"/><child link="tool0"/><origin xyz="0.1 0 0"/>
  </joint>
</robot>"""


class EffortJoints(Plant):
    """Three hanging joints at 100 Hz that take torques, with friction."""

    PERIOD, INERTIA = 0.01, np.array([0.33, 0.1, 0.033])

    def __init__(self, seed: int, noise: float) -> None:
        super().__init__(seed, noise)
        self._angles, self._speeds = np.zeros((2, 3))
        self.output = self.sense(*self._angles)

    def advance(self, command: Array, time: int) -> None:
        resisted = 10 * np.sin(self._angles) + self._speeds + 0.5 * np.tanh(self._speeds / 0.02)
        self._speeds = self._speeds + self.PERIOD * (command / self.INERTIA - resisted)
        self._angles = self._angles + self.PERIOD * self._speeds
        self.output = self.sense(*self._angles)
