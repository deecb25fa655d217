"""Random drives on random jobs, each run with a correction and alone."""

import math
from typing import NamedTuple

import numpy as np

from .field import rms
from .servo import Servo, follow, with_and_without
from .surprises import path

SECONDS, JUDGED_FROM_S, CYCLE_S, MOVE_S = 44, 16, 4.0, 1.5
JOBS = {"moves": 0.4, "waves": 0.25, "ramps": 0.25, "steps": 0.1}
HARMS = "error", "overshoot", "hunting"


class Verdict(NamedTuple):
    previewed: bool
    ratio: float  # of RMS errors
    activity: float  # the ratio of the commands' mean moves
    largest_move: float  # and of their largest
    harms: tuple[bool, bool, bool]


def draw(random):
    def between(low, high):
        return low * (high / low) ** random.random()

    def sometimes(chance, low, high, otherwise=0.0):
        return between(low, high) if random.random() < chance else otherwise

    rate, takes_speeds = int(random.choice([30, 50, 100, 125, 250])), random.random() < 0.35
    traits = {
        "damping": sometimes(0.35, 0.12, 0.7, between(0.7, 2)),
        "dead_s": random.uniform(*((0, 0.1) if random.random() < 0.75 else (0.1, 0.3))),
        "top": sometimes(0.25, 0.5, 4, math.inf),
        "renewed": max(round(rate / sometimes(0.2, 8, 30, rate)), 1),
    }
    if takes_speeds:
        traits |= {"frequency": between(5, 40), "gain": random.uniform(0.8, 1.08)}
        traits |= {"band": sometimes(0.2, 0.01, 0.05), "quantum": sometimes(0.3, 0.005, 0.03)}
        traits |= {"noise": between(1e-3, 1e-2)}
    else:
        traits |= {"frequency": between(10, 120), "noise": between(1e-6, 2e-4)}
        traits |= {"band": sometimes(0.2, 5e-4, 8e-3), "quantum": sometimes(0.3, 5e-5, 2e-3)}
        traits |= {"play": sometimes(0.2, 1e-3, 0.03), "sag": sometimes(0.4, 1e-3, 0.03)}
        traits |= {"acceleration": sometimes(0.25, 2.5, 40, math.inf)}
    return traits | {"rate": rate, "takes_speeds": takes_speeds}, between(0.15, 0.6)


def path_of(job, time, size, random):
    """The reference, and the goal and the direction of the move in hand."""
    if job == "waves":
        slow, quick = 2 * np.pi * time / random.uniform([[5], [1.8]], [[9], [2.8]])
        return size * np.minimum(time / 2, 1) * (0.7 * np.sin(slow) + 0.3 * np.sin(quick)), 0, 0
    poses = [0.0]
    while len(poses) < SECONDS / CYCLE_S + 2:
        way = -np.sign(poses[-1]) if abs(poses[-1]) > 0.5 else random.choice([-1, 1])
        poses.append(poses[-1] + way * random.uniform(0.3, 1.1))
    start, goal = (size * np.take(poses, (time // CYCLE_S).astype(int) + k) for k in (0, 1))
    x = np.minimum(time % CYCLE_S / MOVE_S, 1)
    share = {"moves": x**3 * (10 - 15 * x + 6 * x * x), "ramps": x, "steps": x > 0}[job]
    return start + share * (goal - start), goal, np.sign(goal - start)


def first_move(seed):
    """The RMS of the command's second difference, from a cold start."""
    traits, size = draw(np.random.default_rng([seed, 32]))
    servo, reference = Servo(**traits), path(4, traits["rate"], size, rest=2.5)
    command = follow(servo, reference, servo.controller(), not servo.takes_speeds).command
    return rms(np.diff(command, 2))


def verdict(seed, **changes):
    """A drive is harmed by a tenth more error or overshoot, or by half as much travel again in the
    last second of its rests, beyond what its sensor can show.
    """
    random = np.random.default_rng([seed, 32])
    traits, size = draw(random)
    servo, job = Servo(**traits), random.choice(list(JOBS), p=list(JOBS.values()))
    previewed = random.random() < (0.15 if servo.takes_speeds else 0.6)
    time = np.arange(SECONDS * servo.rate) / servo.rate
    reference, goal, way = path_of(job, time, size, random)
    runs = with_and_without(traits | {"seed": seed}, reference, previewed, **changes)
    judged, phase = time > JUDGED_FROM_S, time % CYCLE_S
    rests, cycles = (
        judged & (abs(phase - 3.2) < 0.5) & (way != 0),
        judged.mean() * SECONDS / CYCLE_S,
    )
    ours, alone = np.array(
        [
            [
                rms(each.error[judged]),
                ((each.value - goal) * way)[judged & (phase < 3.7)].max(initial=0),
                abs(np.diff(each.value, prepend=0))[rests].sum() / cycles,
                abs(np.diff(each.command)).mean(),
                abs(np.diff(each.command)).max(),
            ]
            for each in runs
        ]
    )
    # A stream that stops dead cannot be foreseen, so to gain on it is to overshoot.
    overshoot = 1 / 8 if previewed or job == "moves" else math.inf
    slack = runs[0].controller.settings.correction_bound[0] * np.array([0, overshoot, 0.05])
    slack += servo.quantum + servo.noise * np.array([1, 3, 10])
    harms = ours[:3] > np.array([1.1, 1.1, 1.5]) * alone[:3] + slack
    return Verdict(previewed, *ours[[0, 3, 4]] / alone[[0, 3, 4]], tuple(harms.tolist()))
