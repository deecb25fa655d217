"""Kinds of real work, each on a random machine, with the correction and without.

Each kind has a *symptom*. A run is *harmed* if that is above what is allowed, or if its error is a
tenth above that of the machine alone.
"""

import functools
from typing import NamedTuple

import numpy as np

from .field import ARM, rms
from .servo import Servo
from .workcell import Surface, Workcell, follow, log_uniform

ALLOWED_ERROR = 1.1
ALLOWED_SYMPTOM = 1.15
UNNOTICED_FORCE = 0.05 * ARM["max_correction"]
DISTANCE = 0.4  # of the surface
CYCLE_S = 8


class Outcome(NamedTuple):
    error: float
    symptom: float
    harmless: float = 0.0  # a symptom that is allowed, however small that of the machine alone
    margin: float = ALLOWED_SYMPTOM


class Verdict(NamedTuple):
    error: float  # over that of the machine alone
    symptom: float  # over what is allowed

    @property
    def is_harmed(self):
        return self.error > ALLOWED_ERROR or self.symptom > 1


def smooth_step(share):
    share = np.clip(share, 0, 1)
    return share**3 * (10 - 15 * share + 6 * share**2)


def _controller(machine, changes):
    return None if changes is None else machine.controller(**changes)


def touch(random, changes, count=1, stiffnesses=(5, 60), slides=False):
    """After two moves in free space, three end inside a surface. The symptom is the mean force.

    The error is that in free space. A machine may press as hard as one with no sag, or three times
    as hard while it slides. A soft object may be pressed until the goal is reached.
    """
    cell = Workcell(random, count)
    normal, along = np.linalg.qr(random.standard_normal((count, 2)))[0].T[[0, -1]]
    stiffness = log_uniform(random, *stiffnesses)
    depth = log_uniform(random, 0.003, 0.04)
    cell.surface = Surface(normal.copy(), DISTANCE, stiffness)

    time = cell.times(5 * CYCLE_S)
    phase = time % CYCLE_S
    touches = time >= 2 * CYCLE_S
    reach = np.where(touches, DISTANCE + depth, 0.75 * DISTANCE)
    height = reach * (smooth_step((phase - 0.5) / 1.5) - smooth_step((phase - 6) / 1.5))
    reference = np.outer(height, normal)
    if slides:
        stroke = smooth_step((phase - 2.5) / 1.7) - smooth_step((phase - 4.2) / 1.7)
        reference += np.outer(0.2 * stroke, along)
    log = follow(cell, reference, _controller(cell, changes), random.random() < 0.6)

    is_free = (time > CYCLE_S) & (height < DISTANCE - 0.05)
    presses = touches & (phase > 3) & (phase < 6)
    times_the_depth = 3.0 if slides else 1.25 * (max(stiffness, 1) if stiffness < 5 else 1)
    unnoticed = abs(normal) @ (2 * cell.joints.friction + UNNOTICED_FORCE)
    error = rms((log.position - reference)[is_free])
    return Outcome(error, log.force[presses].mean(), times_the_depth * depth + unnoticed)


def _poses(cell, random, count=7, every_s=6):
    """A move of 1.5 s to a random pose, every so often. Returns the times, and the reference."""
    time = cell.times(count * every_s)
    poses = np.append(0, random.uniform(-0.5, 0.5, count))
    move = (time // every_s).astype(int)
    reference = poses[move] + np.diff(poses)[move] * smooth_step(time % every_s / 1.5)
    return time, reference[:, None]


def payload_at_rest(random, changes):
    """A payload comes or goes in each rest. The symptom is the error from 2 s after that."""
    cell = Workcell(random)
    time, reference = _poses(cell, random, count=5, every_s=8)
    weight = log_uniform(random, 0.005, 0.04)
    changes_at = 8 * np.arange(5) + random.uniform(1.6, 4.5, 5)
    passed = np.searchsorted(changes_at, time)
    loads = weight * (passed % 2)[:, None]
    log = follow(cell, reference, _controller(cell, changes), random.random() < 0.6, loads)

    error = (log.position - reference)[:, 0]
    is_late = (time > changes_at[(time // 8).astype(int)] + 2) & (time % 8 < 7.4) & (time > 8)
    harmless = weight / 4 + 2 * cell.joints.friction[0]
    return Outcome(rms(error[time > 8]), abs(error[is_late]).mean(), harmless, margin=0.0)


def rounded_commands(random, changes):
    """The symptom is the travel in a rest, from a second after the move."""
    cell = Workcell(random)
    cell.resolution = log_uniform(random, 0.002, 0.02)
    time, reference = _poses(cell, random)
    position = follow(cell, reference, _controller(cell, changes), random.random() < 0.6).position

    rests = (time > 6) & (time % 6 > 2.5) & (time % 6 < 5.4)
    travel = abs(np.diff(position[:, 0], prepend=0))[rests].sum() / 6
    return Outcome(rms((position - reference)[time > 6]), travel, cell.resolution / 2)


def hand(random, time):
    hertz = random.uniform(0.05, 0.9, 8)
    waves = np.sin(2 * np.pi * np.outer(time, hertz) + random.uniform(0, 2 * np.pi, 8))
    sizes = log_uniform(random, 0.05, 0.25) / (1 + (hertz / 0.3) ** 2)
    return waves @ sizes * smooth_step(time / 2)


def rough_stream(random, changes):
    """A hand, through a noisy tracker and a link that may stall. The symptom is the shaking."""
    cell = Workcell(random)
    time = cell.times(40)
    motion = hand(random, time)
    stream = motion + log_uniform(random, 5e-4, 0.012) * random.standard_normal(len(time))
    stall_at = 1.0 if random.random() < 0.4 else np.inf
    while stall_at < time[-1]:
        stall_s = random.uniform(0.05, 0.17)
        stream[(time >= stall_at) & (time < stall_at + stall_s)] = stream[time < stall_at][-1]
        stall_at += stall_s + random.uniform(0.3, 1.7)
    position = follow(cell, stream[:, None], _controller(cell, changes), False).position[:, 0]

    is_scored = time >= 8
    shaking = rms(np.diff(position[is_scored], 2)) * cell.rate**2
    return Outcome(rms((position - motion)[is_scored]), shaking)


def _oscillating_gain(base, loop_s):
    """That of a proportional loop on the base's position, which runs every `loop_s`."""
    s = 1j * np.linspace(0.1, 40, 2000)
    delay = np.exp(-s * (base.dead_s + (loop_s + 1 / base.rate) / 2))
    drive = base.gain / (1 + 2 * base.damping * s / base.frequency + (s / base.frequency) ** 2)
    response = delay * drive / s
    return 1 / abs(response[np.argmax(np.unwrap(np.angle(response)) < -np.pi)])


def outer_loop(random, changes):
    """A loop around a base's speed holds a position, and is sent 15 cm further or back every 15 s.

    It has 30 to 70% of the gain at which it would oscillate, and the base's speed wanders. The
    error is the loop's, and the symptom is the roughness of the speed. A quicker base answers the
    loop's own steps more sharply, so the margin is wider.
    """
    base = Servo(
        rate=50,
        takes_speeds=True,
        frequency=log_uniform(random, 6, 25),
        damping=log_uniform(random, 0.8, 1.5),
        dead_s=random.uniform(0.02, 0.12),
        gain=random.uniform(0.8, 1.05),
        noise=log_uniform(random, 1e-3, 1e-2),
    )
    every = int(random.choice([1, 2, 5]))
    gain = random.uniform(0.3, 0.7) * _oscillating_gain(base, every / base.rate)
    gusts = 0.2 * log_uniform(random, 0.005, 0.05) * random.standard_normal(60 * base.rate)
    controller = _controller(base, None if changes is None else changes | {"max_correction": 0.2})

    place = wander = 0.0
    rows = []
    for k, gust in enumerate(gusts):
        error = 0.15 * (k // (15 * base.rate) % 2) - place
        if k % every == 0:
            wanted = min(max(gain * error, -1.0), 1.0)
        command = controller.step([base.read()], [wanted]).item() if controller else wanted
        wander = 0.98 * wander + gust
        base.advance(command + wander)
        place += base.value / base.rate
        rows.append((error, base.value))
    errors, speeds = np.transpose(rows[15 * base.rate :])
    return Outcome(rms(errors), rms(np.diff(speeds)), margin=1.3)


KINDS = {
    "contact": touch,
    "contact, three joints": functools.partial(touch, count=3),
    "a slide, three joints": functools.partial(touch, count=3, slides=True),
    "a soft object": functools.partial(touch, stiffnesses=(0.3, 3)),
    "a payload at rest": payload_at_rest,
    "rounded commands": rounded_commands,
    "a rough stream": rough_stream,
    "an outer loop": outer_loop,
}


def verdict(kind, seed, **changes):
    """`changes` are to the controller's parameters."""
    ours = KINDS[kind](np.random.default_rng(seed), changes)
    alone = KINDS[kind](np.random.default_rng(seed), None)
    allowed = max(ours.margin * alone.symptom, ours.harmless)
    return Verdict(ours.error / alone.error, ours.symptom / allowed)
