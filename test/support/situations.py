"""Single cases of real work. Like the `surprises`, each gives its symptom over what is allowed."""

import functools
from collections import deque

import numpy as np
from scipy.signal import lfilter

from . import servo
from .field import rms
from .servo import Servo, with_and_without
from .surprises import path
from .work import hand, smooth_step
from .workcell import Joints, Surface, Workcell, follow


def cell_with(rate=100, frequency=(30.0,), friction=1e-3, sag=0.005):
    same = np.ones(len(frequency))
    cell = Workcell(np.random.default_rng(0), len(frequency))
    cell.rate, cell.dead_s, cell.noise = rate, 0.02, 5e-5
    cell.joints = Joints(np.array(frequency), same, friction * same, sag * same)
    cell.position = -cell.joints.sag
    return cell


def past_a_stop():
    """The goal is a degree past a stop. The joint may press as one with no sag would."""
    cell = cell_with()
    cell.surface = Surface(np.ones(1), 0.5, 50.0)
    time = cell.times(8)
    reference = (0.5 + np.radians(1)) * smooth_step(time / 2)
    log = follow(cell, reference[:, None], cell.controller(), is_previewed=True)
    return log.force[time > 3.5].max() / (1.3 * np.radians(1))


def held_by_friction():
    """Alone, friction holds the joint 0.9° from each goal."""
    cell = cell_with(rate=30, frequency=(18.0,), friction=np.radians(0.9), sag=0.0)
    reference = path(28, 30, size=0.5, rest=2.5)[:, None]
    log = follow(cell, reference, cell.controller(), is_previewed=False)
    is_late = (cell.times(28) % 4 > 3.5) & (cell.times(28) > 8)
    is_warned = (log.status != "controlling").mean()
    return max(abs(log.position - reference)[is_late].mean() / np.radians(0.3), is_warned / 0.05)


def dead_zone():
    """A base turns 0.3 rad/s slower than it is told, and is told 0.2."""
    base = Servo(rate=50, takes_speeds=True, frequency=20, noise=0.005)
    controller = base.controller(max_correction=0.5)
    for k in range(250):
        command = controller.step([base.read()], [min(0.05 * k, 0.2)]).item()
        base.advance(command - np.clip(command, -0.3, 0.3))
    return abs(base.value - 0.2) / 0.03


def small_step():
    """A drive has only had steps, so its lag of 0.4 s is not known. It may overshoot by 5 mrad."""
    joint = Servo(rate=100, frequency=15, damping=1.5, dead_s=0.2)
    reference = np.repeat([0.0, 0.3, 0.33], 400)
    run = servo.follow(joint, reference, joint.controller())
    return (run.value.max() - 0.33) / 0.005


def faint_speeds():
    """From its start, a loop asks for speeds that only answer a disturbance. They teach no gain."""
    base = Servo(rate=50, takes_speeds=True, frequency=20, dead_s=0.06, noise=0.002)
    controller = base.controller(max_correction=0.2)
    random = np.random.default_rng(2)
    disturbances = lfilter([0.01], [1, -0.98], random.standard_normal(300))
    position = 0.0
    for disturbance in disturbances:
        base.advance(controller.step([base.read()], [-7 * position]).item() + disturbance)
        position += base.value / 50
    return abs(controller.model.slip.item()) / 0.05


def slower_leader(rate, leader_hz):
    """The error may be twice that with a stream at the node's rate."""
    errors = []
    for stream_hz in (leader_hz, rate):
        cell = cell_with(rate)
        time = cell.times(16)
        motion = hand(np.random.default_rng(3), time)
        stream = np.interp(np.floor(time * stream_hz + 1e-9) / stream_hz, time, motion)
        position = follow(cell, stream[:, None], cell.controller(), False).position[:, 0]
        errors.append(rms((position - motion)[time > 6]))
    bare = follow(cell_with(rate), motion[:, None], None, False).position[:, 0]
    return (errors[0] - errors[1]) / (0.15 * rms((bare - motion)[time > 6]))


def jittery_tracker():
    """A quick joint follows a hand that is read with 2 mrad of noise. It may shake 15% more."""
    shaking = []
    for is_corrected in (True, False):
        cell = cell_with(rate=50, frequency=(40.0,))
        random = np.random.default_rng(3)
        motion = hand(random, cell.times(20))
        stream = motion + 0.002 * random.standard_normal(len(motion))
        log = follow(cell, stream[:, None], cell.controller() if is_corrected else None, False)
        shaking.append(rms(np.diff(log.position[300:, 0], 2)))
    return shaking[0] / shaking[1] / 1.15


def chunks():
    """Each preview runs down to its last row. The error may be a fifth above that of a long one."""
    errors = []
    reference = path(18, travel=1.5, rest=0.0)[:, None]
    for runs_down in (True, False):
        cell = cell_with(sag=0.02)
        controller = cell.controller()
        found = []
        for k in range(len(reference) - 150):
            end = (k // 150 + 1) * 150 if runs_down else k + 150
            found.append(cell.position - reference[k])
            cell.advance(controller.step(cell.read(), reference[k:end]))
        errors.append(rms(found[600:]))
    return errors[0] / errors[1] / 1.5


def averaged_odometry(rate):
    """The reading is the mean of ten. The base may go 0.03 m/s past the top speed of 0.5."""
    base = Servo(rate=rate, takes_speeds=True, frequency=25, noise=0.003, dead_s=0.02)
    controller = base.controller()
    readings = deque([0.0] * 10, 10)
    wanted = fastest = 0.0
    for k in range(60 * rate):
        goal = (0.5, 0.2, 0.5, 0.0)[k // (4 * rate) % 4]
        wanted = round(wanted + np.clip(goal - wanted, -1 / rate, 1 / rate), 9)
        readings.append(base.read())
        base.advance(controller.step([np.mean(readings)], [wanted]).item())
        fastest = max(fastest, base.value)
    return (fastest - 0.5) / 0.03


def differential_wrist():
    """Two motors with unequal lags move the pitch, which is their mean. The roll is to stay."""
    strays = []
    to_motors = np.array([[1.0, 1.0], [1.0, -1.0]])
    reference = np.outer(path(24), [1, 0])
    padded = np.vstack([reference, reference[-1:].repeat(100, axis=0)])
    for is_corrected in (True, False):
        cell = cell_with(frequency=(22.0, 36.0), sag=0.0)
        controller = cell.controller()
        rolls = []
        for k, command in enumerate(reference):
            if is_corrected:
                command = controller.step(to_motors @ cell.read() / 2, padded[k : k + 100])
            cell.advance(to_motors @ command)
            rolls.append(to_motors[1] @ cell.position / 2)
        strays.append(np.abs(rolls).max())
    return strays[0] / strays[1] / 1.1


def ringing(hertz, damping, is_previewed=True):
    """How much the joint swings at rest, from half a second after each move but the first two."""
    traits = {"frequency": 2 * np.pi * hertz, "damping": damping}
    runs = with_and_without(traits, path(40, size=0.5, rest=3.5), is_previewed)
    ours, alone = (run.value.reshape(-1, 500)[2:, 200:440].std(axis=1).mean() for run in runs)
    return ours / (1.15 * alone + 1e-4)


def uneven_loop(gives_times=True):
    """A loop that is meant for 50 Hz runs at 12 to 30 Hz. The error should halve, and more."""
    results = []
    for is_corrected in (True, False):
        joint = Servo(rate=500, frequency=20)
        controller = joint.controller(rate_hz=50)
        random = np.random.default_rng(1)
        motion = hand(random, np.arange(15_100) / 500)
        values = []
        while (k := len(values)) < 15_000:
            command = motion[k]
            if is_corrected:
                time = k / 500 if gives_times else None
                command = controller.step([joint.read()], [command], time=time).item()
            for _ in range(random.integers(17, 42)):
                values.append(joint.value)
                joint.advance(command)
        scored = np.array(values[4000:15_000])
        results.append([rms(scored - motion[4000:15_000]), rms(np.diff(scored, 2))])
    error, shaking = np.divide(*results)
    return max(error / 0.4, shaking / 1.2)


def held_still():
    """A joint's goals are a hair apart, while its neighbour disturbs it. Its lag is not known."""
    cell = cell_with(frequency=(80.0, 80.0), friction=0.003)
    reference = np.outer(hand(np.random.default_rng(0), cell.times(15)), [1, 0.003])
    controller = cell.controller()
    follow(cell, reference, controller, False, loads=0.05 * np.roll(reference, 1, axis=1))
    moved, still = controller.correction()["lag_ms"]
    return max(abs(moved - 50) / 10, 0 if still is None else still / 50)


def creeping_on_a_new_floor():
    """A base learns that it slips by a fifth, and then creeps over a floor on which it does not.

    Such small speeds cannot show whether the correction helps. They may be a tenth too high.
    """
    base = Servo(rate=50, takes_speeds=True, frequency=20, noise=0.005, gain=0.8)
    controller = base.controller()
    time = np.arange(1000) / 50
    servo.follow(base, 0.25 * (1 - np.cos(time * np.pi / 2.5)), controller, previewed=False)

    base.gain = 1.0
    creep = 0.03 * np.minimum(time, 1) * (1 + 0.3 * np.sin(time))
    speeds = servo.follow(base, creep, controller, previewed=False).value
    is_late = time > 12
    return abs(speeds[is_late].mean() / creep[is_late].mean() - 1) / 0.1


def steps_under_gravity():
    """An arm steps between two poses, whose sags differ by 17 mrad. It may land 4 mrad off."""
    cell = cell_with(frequency=(30.0, 25.0), friction=3e-4, sag=0.02)
    controller = cell.controller()
    follow(cell, np.outer(path(20, size=1.4, rest=1.0), [1, 1]), controller, is_previewed=True)

    steps = np.repeat([0.0, 1.4, 0.0, 1.4, 0.0], 200)
    log = follow(cell, np.outer(steps, [1, 1]), controller, is_previewed=True)
    errors = (log.position[:, 0] - steps).reshape(5, 200)
    return rms(errors[1:, 45:]) / 0.004


CASES = {
    "a goal past a stop": past_a_stop,
    "held by friction": held_by_friction,
    "a dead zone": dead_zone,
    "a small step on a slow drive": small_step,
    "faint speeds from the start": faint_speeds,
    "a leader at 41 Hz": functools.partial(slower_leader, 125, 41),
    "a leader at 50 Hz": functools.partial(slower_leader, 250, 50),
    "a jittery tracker": jittery_tracker,
    "a preview that runs down": chunks,
    "a joint that holds still": held_still,
    "averaged odometry at 10 Hz": functools.partial(averaged_odometry, 10),
    "averaged odometry at 20 Hz": functools.partial(averaged_odometry, 20),
    "averaged odometry at 50 Hz": functools.partial(averaged_odometry, 50),
    "a differential wrist": differential_wrist,
    "ringing at 1 Hz": functools.partial(ringing, 1, 0.05),
    "ringing at 3 Hz": functools.partial(ringing, 3, 0.02),
    "ringing at 3 Hz, on a stream": functools.partial(ringing, 3, 0.05, False),
    "ringing at 8 Hz": functools.partial(ringing, 8, 0.03),
    "an uneven loop": uneven_loop,
    "creeping on a new floor": creeping_on_a_new_floor,
    "steps under gravity": steps_under_gravity,
}
