"""What an arm is asked to do, and the three figures of a run."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fce_dpc_ros import Controller
from fce_dpc_ros.arrays import Array

from .arms import BUILDS, Build, MakersArm, ServoArm, makers_build
from .quick_paths import Moves, quick_moves

PLANNED = "planned moves"
PAYLOAD = "with a payload"
TELEOPERATION = "teleoperation"
SLOW_LEADER = "from a slower leader"
STREAMS = (TELEOPERATION, SLOW_LEADER)
JOBS = (PLANNED, PAYLOAD, *STREAMS)
FULL_SPEED = {"1.5 rad/s": 1.5, "3 rad/s": 3.0}
# Defaults are chosen on the first set alone.
SETS = {"tuning": range(2), "kept aside": range(900, 902)}
BOUND, SECONDS, UNSCORED_S, PREVIEW_S = 0.08, 30, 5, 1
LEADER_COUNT = 2 * np.pi / 2**14  # rad, of the encoders that read the hand
SLOW_LEADER_HZ = 41  # or, if that is less, this share of the node's rate:
SLOW_LEADER_SHARE = 0.6


class Job(NamedTuple):
    arm: str  # one of `BUILDS`, or the path of a maker's MJCF file
    name: str
    number: int

    @property
    def build(self) -> Build:
        return BUILDS[self.arm] if self.arm in BUILDS else makers_build(self.arm)

    def new_arm(self) -> ServoArm:
        return (ServoArm if self.arm in BUILDS else MakersArm)(self.arm, self.number)

    @property
    def hz(self) -> int:
        return self.build.hz

    def moves(self) -> Moves:
        random, joints = np.random.default_rng([self.number, 8]), self.build.joints
        return quick_moves(random, joints, self.hz, SECONDS + PREVIEW_S, FULL_SPEED[self.name])

    def path(self) -> Array:
        """Quick moves or smooth ones, with rests between, or a hand's wandering with its tremor."""
        if self.name in FULL_SPEED:
            return self.moves().rows
        random, joints = np.random.default_rng([self.number, 7]), self.build.joints
        time = np.arange((SECONDS + PREVIEW_S) * self.hz)[:, None] / self.hz
        if self.name in STREAMS:
            hertz = np.r_[
                random.uniform(0.05, 0.6, (8, joints)), random.uniform(8, 11, (6, joints))
            ]
            sizes = np.r_[0.02 / (0.1 + hertz[:8]), np.full((6, joints), 3e-4)]
            phases = random.uniform(0, 2 * np.pi, hertz.shape)
            hand = (sizes * np.sin(2 * np.pi * hertz * time[:, None] + phases)).sum(axis=1)
            return LEADER_COUNT * np.rint(hand * smooth_step((time - 1) / 2) / LEADER_COUNT)
        path, start, pose = np.zeros((len(time), joints)), 1.0, np.zeros(joints)
        while start < SECONDS:
            goal, length = random.uniform(-0.5, 0.5, joints), random.uniform(1.2, 2.5)
            path += (goal - pose) * smooth_step((time - start) / length)
            start, pose = start + length + random.uniform(0.3, 1.2), goal
        return path

    def reference(self) -> Array:
        """What the controller is given: the path, or a slower leader's latest reading of it."""
        path = self.path()
        if self.name != SLOW_LEADER:
            return path
        rows_per_reading = self.hz / min(SLOW_LEADER_HZ, SLOW_LEADER_SHARE * self.hz)
        rows = np.arange(len(path))
        read_at = rows // rows_per_reading * rows_per_reading
        readings = np.column_stack([np.interp(read_at, rows, joint) for joint in path.T])
        return LEADER_COUNT * np.rint(readings / LEADER_COUNT)


def controller_for(job: Job, **options: Any) -> Controller:
    joints = job.build.joints
    sizes = {"n_inputs": joints, "n_outputs": joints, "rate_hz": job.hz}
    drive = {"input_min": -3, "input_max": 3, "baseline_feedforward": 1, "max_correction": BOUND}
    return Controller.from_parameters({**sizes, **drive, "hold_on_fault": True, **options})


def described(job: Job) -> dict[str, Any]:
    """The options that give the controller the arm's description."""
    return job.new_arm().description()


def smooth_step(share: Array) -> Array:
    share = share.clip(0, 1)
    return share**3 * (10 - 15 * share + 6 * share**2)


class Run(NamedTuple):
    errors: Array
    corrections: Array
    efforts: Array  # the motors' torques, as shares of their range

    def figures(self, hz: int) -> Array:
        """The RMS error after the first seconds; the motors' mean and largest step throughout."""
        steps = 100 * abs(np.diff(self.efforts, axis=0))
        return np.array(
            [np.sqrt((self.errors[UNSCORED_S * hz :] ** 2).mean()), steps.mean(), steps.max()]
        )


def run(job: Job, policy: Callable[[Array, Array], Array]) -> Run:
    """`policy` is given the output and the reference, with a preview unless a hand gives it.

    A quick move is a goal, which is shown only from its first sample.
    """
    arm, path, rows = job.new_arm(), job.path(), []
    reference = job.reference()
    ahead = 1 if job.name in STREAMS else PREVIEW_S * job.hz
    hidden = np.append(job.moves().starts if job.name in FULL_SPEED else [], len(path)).astype(int)
    for t in range(SECONDS * job.hz):
        shown = reference[t : min(t + ahead, hidden[hidden > t][0])]
        padded = shown if len(shown) == ahead else shown.take(np.arange(ahead), 0, mode="clip")
        command = policy(arm.output, padded)
        rows.append((arm.truth - path[t], command - reference[t], arm.effort))
        arm.advance(command, job.name == PAYLOAD and t // (6 * job.hz) % 2 == 1)
    return Run(*np.array(rows).swapaxes(0, 1))
