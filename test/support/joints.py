"""Several simple drives side by side, and smooth moves for them. All is in radians and seconds."""

import numpy as np

MOVE_S = 1.5
REST_S = 1.0
PREVIEW_S = 0.6


class Joints:
    """First-order lags with friction, a sag that follows the pose, and an error in the gain."""

    def __init__(self, rate, lags_s, sags=0.0, friction=0.003, gain=1.0, noise=1e-4):
        self.rate, self.lags_s, self.sags = rate, np.asarray(lags_s), sags
        self.friction, self.gain, self.noise = friction, gain, noise
        self.position = np.zeros(len(self.lags_s))
        self.command = np.zeros(len(self.lags_s))

    def advance(self, command):
        """The new command acts for the second half of the period."""
        share = 1 - np.exp(-0.5 / (self.rate * self.lags_s))
        for acting in (self.command, command):
            error = self.gain * acting - self.sags * np.cos(self.position) - self.position
            sliding = np.sign(error) * np.maximum(abs(error) - self.friction, 0)
            self.position = self.position + share * sliding
        self.command = command


def path_through(poses, rate):
    """A row for each measurement: a smooth move to each pose, and a rest there."""
    per_pose = round((MOVE_S + REST_S) * rate)
    move, since = np.divmod(np.arange((len(poses) - 1) * per_pose), per_pose)
    share = np.minimum(since / (MOVE_S * rate), 1)[:, None]
    smooth = share**3 * (10 - 15 * share + 6 * share**2)
    return poses[move] + (poses[move + 1] - poses[move]) * smooth


def random_poses(seed, count, joints):
    """The first is zero."""
    poses = np.random.default_rng(seed).uniform(-0.5, 0.5, (count, joints))
    poses[0] = 0.0
    return poses


def follow(controller, joints, path, steps, unit=1.0, has_preview=True):
    """The errors and the commands at these `steps` of the path. The controller counts in `unit`s.

    The noise at a step is the same in every run, and on every joint.
    """
    rows = round(PREVIEW_S * joints.rate) if has_preview else 1
    noise = joints.noise * np.random.default_rng(0).standard_normal(len(path))
    errors, commands = [], []
    for k in steps:
        command = controller.step((joints.position + noise[k]) / unit, path[k : k + rows] / unit)
        errors.append(joints.position - path[k])
        commands.append(command * unit)
        joints.advance(command * unit)
    return np.array(errors), np.array(commands)
