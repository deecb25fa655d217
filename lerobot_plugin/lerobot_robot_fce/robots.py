"""LeRobot's own robots, with a `CorrectedArm` before `send_action`.

Each keeps LeRobot's `name`, so it finds the same calibration, and its datasets have the same type.
"""

import threading
from typing import Any

from lerobot.robots import Robot
from lerobot.robots.bi_so_follower import BiSOFollower
from lerobot.robots.koch_follower import KochFollower
from lerobot.robots.so_follower import SOFollower

from fce_dpc_ros import CorrectedArm, JointCorrector
from fce_dpc_ros.joints.calibration import Scale, servo_scale

from .config import (
    CorrectionOptions,
    FceBiSOFollowerConfig,
    FceKochFollowerConfig,
    FceSOFollowerConfig,
)


class Corrected(Robot):
    """Goes before a robot that has one `bus` of servos, in the bases of a class."""

    # LeRobot's own hold sends the last command as a goal, which would be corrected once more.
    supports_command_hold = True
    bus: Any
    config: Any

    def __init__(self, config: Any) -> None:
        self._lock = threading.RLock()
        self._arm: CorrectedArm | None = None
        super().__init__(config)

    def connect(self, calibrate: bool = True) -> None:
        super().connect(calibrate)
        if not calibrate:  # The caller is about to calibrate it, or to set it up.
            return
        try:
            self._arm = self._corrected_arm()
        except BaseException:
            self.disconnect()
            raise

    def _corrected_arm(self) -> CorrectedArm:
        options: CorrectionOptions = self.config
        scales = {f"{name}.pos": self._scale(name) for name in self.bus.motors}
        corrector = JointCorrector(
            scales,
            {key: each.from_degrees(options.max_correction_deg) for key, each in scales.items()},
            radians_per_unit={key: each.radians_per_unit for key, each in scales.items()},
            limits={key: (each.lowest, each.highest) for key, each in scales.items()},
            shadow=options.shadow,
            model_file=options.model_file,
            tightness=options.tightness,
        )
        return CorrectedArm(corrector, self._positions, super().send_action, self._lock)

    def _scale(self, name: str) -> Scale:
        motor = self.bus.motors[name]
        ticks = self.bus.calibration[name].range_min, self.bus.calibration[name].range_max
        return servo_scale(name, ticks, self.bus.resolution(motor.model), motor.norm_mode.value)

    def _positions(self) -> dict[str, float]:
        """Read afresh, since a policy may have taken long over the latest observation."""
        positions = self.bus.sync_read("Present_Position")
        return {f"{name}.pos": value for name, value in positions.items()}

    def get_observation(self) -> dict[str, Any]:
        with self._lock:
            return super().get_observation()

    def send_action(self, action: dict[str, Any]) -> dict[str, Any]:
        if self._arm is None and self.is_connected:
            self._arm = self._corrected_arm()
        if self._arm is None:
            return super().send_action(action)  # LeRobot says that it is not connected.
        return self._arm.send(action)

    def hold(self) -> None:
        if self._arm:
            self._arm.hold()

    def disconnect(self) -> None:
        arm = self._arm
        self._arm = None
        try:
            if arm:
                arm.close()
        finally:
            super().disconnect()


class FceSOFollower(Corrected, SOFollower):
    config_class = FceSOFollowerConfig


class FceKochFollower(Corrected, KochFollower):
    config_class = FceKochFollowerConfig


class FceBiSOFollower(BiSOFollower):
    config_class = FceBiSOFollowerConfig
    supports_command_hold = True
    left_arm: SOFollower
    right_arm: SOFollower

    def __init__(self, config: FceBiSOFollowerConfig) -> None:
        super().__init__(config)
        self.left_arm = _one_of_two(self.left_arm, config, "left")
        self.right_arm = _one_of_two(self.right_arm, config, "right")
        self.cameras = self.left_arm.cameras | self.right_arm.cameras

    def hold(self) -> None:
        self.left_arm.hold()
        self.right_arm.hold()


def _one_of_two(arm: SOFollower, options: CorrectionOptions, side: str) -> FceSOFollower:
    """The same arm with a correction. It is not connected yet."""
    file = options.model_file
    config = FceSOFollowerConfig(
        **vars(arm.config),
        max_correction_deg=options.max_correction_deg,
        shadow=options.shadow,
        model_file=file.with_stem(f"{file.stem}_{side}") if file else None,
        tightness=options.tightness,
    )
    return FceSOFollower(config)
