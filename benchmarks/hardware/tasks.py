"""Each machine with references that move, reverse and rest."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from fce_dpc_ros.arrays import Array

from ..robots import signals
from ..robots.plants import between
from ..robots.tasks import Task
from . import arms, coupled, drives

DRIVES, ARMS = ("servo", "gear motor", "base"), ("six-joint arm", "seven-joint arm")
TAKE_POSITIONS = ("position servo", "six-joint position arm", "seven-joint position arm")
COUPLED = ("catamaran", "four tanks")
MACHINES = (*DRIVES, *ARMS, *TAKE_POSITIONS, *COUPLED)
# Defaults are chosen on the first set alone.
SETS = {"tuning": range(6), "kept aside": range(700, 706)}


def names(kinds: tuple[str, ...], numbers: range) -> list[tuple[str, int]]:
    """The machines with several channels are slow to tune, so there are fewer of them."""
    single = (*DRIVES, TAKE_POSITIONS[0])
    return [(kind, n) for kind in kinds for n in (numbers if kind in single else numbers[:2])]


def _motion(lead_in: int, period: float, seed: int) -> Array:
    """Of unit size: two periods of sines that fade out, then moves with rests between them."""
    time = np.arange(-lead_in, round(5 * period))
    fade = np.clip(2.5 - time / period, 0, 1)
    moves = signals.moves(time - 2.5 * period, 0.8 * period, 0.5 * period, "smooth", seed)
    return signals.sines(time, period) * fade**2 * (3 - 2 * fade) + moves


def _task(plant: Callable[..., Any], high: Any, target: Array, hz: float, **more: Any) -> Task:
    target, high = target.reshape(len(target), -1), np.atleast_1d(high).astype(float)
    lead_in, span = more.pop("lead_in", 500), 2 * abs(target).max()
    task = Task(plant, -high, high, 0 * high, target, target, lead_in, span, hz=hz)
    return task._replace(in_bulk=len(high) == 1, **more)


def _arm_task(kind: str, number: int, random: np.random.Generator) -> Task:
    joints, lead_in = 6 + kind.startswith("seven"), 1000
    periods = random.uniform(600, 800, joints)
    motions = [_motion(lead_in, period, number + k) for k, period in enumerate(periods)]
    target = np.column_stack([each[: lead_in + 3000] for each in motions])
    target *= random.uniform(0.3, 0.6, joints) * random.choice((-1, 1), joints)
    if kind in TAKE_POSITIONS:
        plant = partial(arms.PositionArm, joints, number)
        return _task(plant, np.full(joints, np.pi), target, arms.HZ, lead_in=lead_in)
    arm, plant = arms.Arm(joints, number), partial(arms.Arm, joints, number)
    more = {"lead_in": lead_in, "initial": arm.holding, "inertias": arm.inertias}
    return _task(plant, arm.limits, target, arms.HZ, **more)


def _coupled_task(kind: str, number: int) -> Task:
    time = np.arange(-500, 1500)
    first, second = (signals.moves(time - 90 * k, 250, 120, "smooth", number + k) for k in (0, 1))
    if kind == "four tanks":
        plant, target = partial(coupled.Tanks, number=number), np.column_stack([first, second])
        limits = {"low": np.zeros(2), "initial": np.full(2, coupled.Tanks.REST_VOLTS)}
        return _task(plant, [10, 10], 2 * target, 1.0, **limits)
    cruise = 0.9 * np.clip((time + 200) / 100, 0, 1)
    target = np.column_stack([cruise + 0.4 * first, 1.5 * second])
    mixing = np.array([[1.0, -1.0], [1.0, 1.0]])
    return _task(partial(coupled.Catamaran, number=number), [1, 1], target, 10.0, mixing=mixing)


@lru_cache(2)
def hardware_task(kind: str, number: int) -> Task:
    random = np.random.default_rng([number, MACHINES.index(kind)])
    if kind in COUPLED:
        return _coupled_task(kind, number)
    if kind.endswith("arm"):
        return _arm_task(kind, number, random)
    if kind == "base":
        speeds = signals.moves(np.arange(-500, 1500), 150, 20, "ramp", number)
        target = 0.5 * speeds * (np.arange(-500, 1500) // 150 % 3 != 2)
        target = np.convolve(target, np.ones(15) / 15)[: len(target)].round(9)
        return _task(partial(drives.Base, between(random, 0.08, 0.4), 30.0), 1, target, 30.0)
    box = drives.draw_gearbox(random, loaded=kind != "gear motor")
    free_speed = drives.VOLTS * box.torque_per_volt / box.damping
    if kind == "gear motor":
        plant = partial(drives.GearMotor, box, 50.0, between(random, 2000, 12000))
        return _task(plant, 1, 0.55 * free_speed * _motion(500, 300, number), 50.0)
    hz = float(random.choice((50, 100, 200)))
    target = between(random, 0.5, 1.0) * _motion(500, hz * between(random, 2.5, 4), number)
    if kind == "servo":
        return _task(partial(drives.Servo, box, hz), drives.VOLTS, target, hz)
    plant = partial(drives.PositionServo, box, hz, between(random, 12, 20))
    return _task(plant, np.pi, target, hz)
