"""Feeds the actions of LeRobot datasets to a MuJoCo SO-101, with a `JointCorrector` and without.

python -m benchmarks.drives.streams SO101.xml DATASET[,DEGREES_PER_UNIT[,ZERO]] ...

The first six actions go to the six joints. The gripper closes on a rigid object.
"""

import argparse
import json
import math
from collections import deque
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fce_dpc_ros import JointCorrector
from fce_dpc_ros.arrays import Array
from fce_dpc_ros.errors import require
from fce_dpc_ros.sim.parallel import run_all
from fce_dpc_ros.smoothness import accelerations, overshoots

from ..tables import print_table

BOUND_DEG = 8.0  # the plug-in's default
TICK_DEG = 360 / 4095
JOINTS = 5  # before the gripper
PAUSE_S = 1.0  # between episodes
OBJECT_SHARE = 0.3  # of the gripper's travel, at which it meets the object
HEADER = ["servos", "dataset", "error alone (°)", "ours ÷ that", "as reported", "shaking ÷ alone"]
HEADER += ["command's", "overshoot alone (°)", "ours", "its 99th percentile", "ours", "grip"]


class Servos(NamedTuple):
    stiffness: float | None  # N·m/rad. None keeps the model's own.
    dead_s: float


# The first is fitted to the log of a real SO-101, and lags by about 135 ms as that does.
SERVOS = {
    "as logged": Servos(8.9, 0.05),
    "twice as stiff": Servos(17.8, 0.02),
    "the model's own": Servos(None, 0.01),
}


class Stream(NamedTuple):
    name: str
    fps: float
    episodes: list[Array]  # in degrees


def read_stream(argument: str, start_s: float, seconds: float) -> Stream:
    """Whole episodes from `start_s` on, or from the first if the dataset is shorter."""
    folder, *numbers = argument.split(",")
    scale, zero = [*map(float, numbers), *(1.0, 0.0)[len(numbers) :]]
    fps = json.loads(Path(folder, "meta/info.json").read_text("utf-8"))["fps"]
    episodes = []
    for file in sorted(Path(folder, "data/chunk-000").glob("*.parquet")):
        table = require("pyarrow.parquet", "This benchmark").read_table(file)
        actions = (np.array(table["action"].to_pylist())[:, : JOINTS + 1] - zero) * scale
        episodes += np.split(actions, np.flatnonzero(np.diff(table["episode_index"])) + 1)
    starts = np.cumsum([0, *map(len, episodes[:-1])]) / fps
    if starts[-1] < start_s:
        start_s = 0.0
    chosen = np.flatnonzero((starts >= start_s) & (starts < start_s + seconds))
    return Stream(folder, fps, [episodes[k] for k in chosen])


class So101:
    """Its commands arrive after a dead time. They and its readings are whole encoder ticks."""

    def __init__(self, file: str, servos: Servos) -> None:
        self._mujoco = mujoco = require("mujoco", "This benchmark")
        self.model = model = mujoco.MjModel.from_xml_path(file)
        model.opt.disableflags |= int(mujoco.mjtDisableBit.mjDSBL_CONTACT)
        model.opt.integrator = mujoco.mjtIntegrator.mjINT_IMPLICITFAST
        if servos.stiffness:
            model.actuator_gainprm[:, 0] = servos.stiffness
            model.actuator_biasprm[:, 1:3] = -servos.stiffness, 0.0
        self.data = mujoco.MjData(model)
        self.names = [model.joint(k).name for k in range(model.njnt)]
        self.ranges = np.degrees(model.jnt_range)
        self._dead_s = servos.dead_s
        self._commands: deque[tuple[float, Array]] = deque()

    def put_at(self, degrees: Array) -> None:
        self.data.qpos[:] = self.data.ctrl[:] = np.radians(degrees)
        self.data.qvel[:] = 0.0
        self._commands.clear()

    def send(self, degrees: Array) -> None:
        rounded = np.floor(degrees / TICK_DEG) * TICK_DEG
        self._commands.append((self.data.time + self._dead_s, np.radians(rounded)))

    def run_until(self, time: float) -> None:
        while self.data.time < time - self.model.opt.timestep / 2:
            while self._commands and self._commands[0][0] <= self.data.time:
                self.data.ctrl[:] = self._commands.popleft()[1]
            self._mujoco.mj_step(self.model, self.data)

    @property
    def pose(self) -> Array:
        return np.degrees(self.data.qpos)

    def read(self) -> Array:
        return np.rint(self.pose / TICK_DEG) * TICK_DEG


class Run(NamedTuple):
    episodes: list[Array]  # For each row: the goal, the command, the pose and the torque.
    reported: float  # the corrector's own estimate of its error ratio


def run(file: str, servos: Servos, stream: Stream, is_corrected: bool) -> Run:
    arm = So101(file, servos)
    grips = np.concatenate(stream.episodes)[:, JOINTS].clip(*arm.ranges[JOINTS])
    arm.model.jnt_range[JOINTS, 0] = math.radians(grips.min() + OBJECT_SHARE * np.ptp(grips))
    corrector = JointCorrector(
        arm.names,
        BOUND_DEG,
        radians_per_unit=math.pi / 180,
        limits=dict(zip(arm.names, arm.ranges, strict=True)),
        shadow=not is_corrected,
        clock=lambda: arm.data.time,
    )
    episodes = []
    for actions in stream.episodes:
        goals = actions.clip(*arm.ranges.T)
        arm.put_at(goals[0])
        start = arm.data.time + PAUSE_S
        rows = []
        for k, goal in enumerate(goals):
            arm.run_until(start + k / stream.fps)
            named = (dict(zip(arm.names, each, strict=True)) for each in (arm.read(), goal))
            command = np.array([*corrector.step(*named).values()])
            arm.send(command)
            rows.append([goal, command, arm.pose, arm.data.actuator_force.copy()])
        episodes.append(np.swapaxes(rows, 0, 1))
    return Run(episodes, corrector.close().error_ratio)


def _rms(parts: list[Array]) -> float:
    return float(np.sqrt(np.mean(np.concatenate(parts) ** 2)))


def figures(result: Run, period: float) -> Array:
    """The error, two kinds of shaking, two of overshoot, and the mean torque of the grip."""
    joints = [each[:3, :, :JOINTS] for each in result.episodes]
    error = _rms([pose - goal for goal, _, pose in joints])
    shaking = _rms([accelerations(pose, period) for _, _, pose in joints])
    of_command = _rms([accelerations(command, period) for _, command, _ in joints])
    past = np.concatenate([overshoots(pose, goal, period) for goal, _, pose in joints])

    goal, _, _, torque = np.concatenate(result.episodes, axis=1)[:, :, JOINTS]
    is_closed = goal < goal.min() + OBJECT_SHARE / 2 * np.ptp(goal)
    grip = abs(torque[is_closed]).mean() if is_closed.any() else math.nan
    return np.array([error, shaking, of_command, past.max(), np.quantile(past, 0.99), grip])


def measure(file: str, servos: str, stream: Stream) -> list[object]:
    runs = [run(file, SERVOS[servos], stream, is_corrected) for is_corrected in (False, True)]
    alone, ours = (figures(each, 1 / stream.fps) for each in runs)
    error, shaking, of_command, _, _, grip = ours / alone
    overshoot = alone[3], ours[3], alone[4], ours[4]
    reported = runs[1].reported
    return [servos, stream.name, alone[0], error, reported, shaking, of_command, *overshoot, grip]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("datasets", nargs="+")
    parser.add_argument("--start", type=float, default=110, help="seconds of each to leave out")
    parser.add_argument("--seconds", type=float, default=180)
    options = parser.parse_args()
    streams = [read_stream(each, options.start, options.seconds) for each in options.datasets]
    jobs = [(options.model, servos, stream) for servos in SERVOS for stream in streams]
    print_table("real streams", HEADER, run_all(measure, jobs, "streams"))


if __name__ == "__main__":
    main()
