"""What an arm is asked to do, and the three figures of a run."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fce_dpc_ros.arrays import Array

from .arms import BUILDS, ServoArm

PLANNED, PAYLOAD, TELEOPERATION = JOBS = "planned moves", "with a payload", "teleoperation"
# Defaults are chosen on the first set alone.
SETS = {"tuning": range(2), "kept aside": range(900, 902)}
BOUND, SECONDS, UNSCORED_S, PREVIEW_S = 0.08, 30, 5, 1
LEADER_COUNT = 2 * np.pi / 2**14  # rad, of the encoders that read the hand


class Job(NamedTuple):
    arm: str
    name: str
    number: int

    @property
    def hz(self) -> int:
        return BUILDS[self.arm].hz

    def path(self) -> Array:
        """Smooth moves with rests between them, or a hand's wandering with its tremor."""
        random, joints = np.random.default_rng([self.number, 7]), BUILDS[self.arm].joints
        time = np.arange((SECONDS + PREVIEW_S) * self.hz)[:, None] / self.hz
        if self.name == TELEOPERATION:
            hertz = np.r_[
                random.uniform(0.05, 0.6, (8, joints)), random.uniform(8, 11, (6, joints))
            ]
            sizes = np.r_[0.02 / (0.1 + hertz[:8]), np.full((6, joints), 3e-4)]
            phases = random.uniform(0, 2 * np.pi, hertz.shape)
            hand = (sizes * np.sin(2 * np.pi * hertz * time[:, None] + phases)).sum(axis=1)
            return LEADER_COUNT * np.rint(hand * _smooth_step((time - 1) / 2) / LEADER_COUNT)
        path, start, pose = np.zeros((len(time), joints)), 1.0, np.zeros(joints)
        while start < SECONDS:
            goal, length = random.uniform(-0.5, 0.5, joints), random.uniform(1.2, 2.5)
            path += (goal - pose) * _smooth_step((time - start) / length)
            start, pose = start + length + random.uniform(0.3, 1.2), goal
        return path


def _smooth_step(share: Array) -> Array:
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
    """`policy` is given the output and the reference, with a preview unless a hand gives it."""
    arm, path, rows = ServoArm(job.arm, job.number), job.path(), []
    ahead = 1 if job.name == TELEOPERATION else PREVIEW_S * job.hz
    for t in range(SECONDS * job.hz):
        command = policy(arm.output, path[t : t + ahead])
        rows.append((arm.truth - path[t], command - path[t], arm.effort))
        arm.advance(command, job.name == PAYLOAD and t // (6 * job.hz) % 2 == 1)
    return Run(*np.array(rows).swapaxes(0, 1))
