"""A task is a plant, the reference that is wanted, and the one that reaches the controller."""

import dataclasses
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from fce_dpc_ros.arrays import Array

from . import signals
from .plants import FAMILIES, DrawnPlant, between, draw

KINDS = (
    *("load steps", "drifting load", "sines", "ramps", "smooth moves", "slow stream", "jitter"),
    *("joystick", "dead stop", "long rest", "rate 1", "rate 10", "rate 50", "fast sines"),
    *("quantised", "limited driver"),
)
PRECISE = "precise rate 10"  # for the ablation: a sensor too good to call for a stride
RATES = {PRECISE: 10, "rate 10": 10, "rate 50": 50, "fast sines": 10}
# Defaults are chosen on the first set alone.
SETS = {"tuning": range(12), "kept aside": range(1200, 1212)}
LEAD_IN, STEPS, LONG_REST = 400, 1200, 5000


class Task(NamedTuple):
    plant: Callable[[int, int], Any]  # from a seed and a number of copies
    low: Array
    high: Array
    initial: Array
    target: Array  # (samples, outputs)
    sent: Array
    lead_in: int  # unscored samples
    span: float  # of the references that suit the plant
    rate: int = 1
    in_bulk: bool = True  # whether the plant can be copied
    activity_bound: float = 2.0
    hz: float = 50.0
    mixing: Array | None = None  # from a PID per output to the inputs
    inertias: Array | None = None  # of an arm's joints, from which its PIDs' search starts

    @property
    def parameters(self) -> dict[str, Any]:
        counts = {"n_inputs": len(self.low), "n_outputs": self.target.shape[1]}
        limits = {"input_min": self.low, "input_max": self.high}
        return {**counts, **limits, "input_initial": self.initial, "rate_hz": self.hz}


def names(numbers: range) -> list[tuple[str, int]]:
    return [(kind, number) for kind in KINDS for number in numbers]


def family_of(kind: str, number: int) -> str:
    return "speed" if kind == "limited driver" else FAMILIES[number % len(FAMILIES)]


@lru_cache(2)
def drawn_task(kind: str, number: int) -> Task:
    """The three rates share their plants. Every other kind draws its own."""
    random = np.random.default_rng([number, KINDS.index("rate 1" if "rate" in kind else kind)])
    design, rate = draw(family_of(kind, number), random), RATES.get(kind, 1)
    lead_in = LEAD_IN + LONG_REST * (kind == "long rest")
    time = np.arange(-lead_in * rate, STEPS * rate) / rate
    period = design.shortest_period() * between(random, 1.2, 3)
    dwell, load = max(150.0, 0.8 * period), between(random, 0.1, 0.4)
    load_steps = load * signals.moves(time - 40, 170, 1, "step", number + 1)
    loads, target = 0 * time, signals.sines(time, period)

    if kind in ("load steps", "drifting load"):
        target = 0.5 * signals.moves(time + 150, 1e9, 60, "smooth", number)
        loads = load_steps if kind == "load steps" else load * signals.sines(time, 400)
    elif kind == "ramps":
        target = signals.triangle(time, 2 * period)
    elif kind in ("smooth moves", "dead stop", "long rest", "quantised"):
        shape = "ramp" if kind == "dead stop" else "smooth"
        target = signals.moves(time, dwell, period / 2, shape, number)
    elif "rate" in kind or kind == "limited driver":
        target, loads = signals.moves(time, dwell, 1, "step", number), load_steps / 2
    if kind == "quantised":
        quantum = design.size * between(random, 0.005, 0.04)
        design, loads = dataclasses.replace(design, quantum=quantum, noise=0.0), load_steps / 4
    if kind == PRECISE:
        design = dataclasses.replace(design, noise=design.noise / 300)
    if kind == "limited driver":
        design = dataclasses.replace(design, slew=between(random, 0.01, 0.06))

    sent = target = design.size * target
    if kind == "slow stream":
        sent = signals.streamed(target, int(random.integers(2, 7)), 0, random)
    elif kind == "jitter":
        every = int(random.integers(1, 5))
        sent = signals.streamed(target, every, 1 + every / 2, random)
    elif kind == "joystick":
        noise = design.size * between(random, 0.003, 0.03) * random.standard_normal(len(time))
        sent = signals.streamed(target + noise, int(random.integers(1, 4)), 0, random)
    return Task(
        partial(DrawnPlant, design, rate, loads),
        *(-np.ones(1), np.ones(1), np.zeros(1), target[:, None], sent[:, None]),
        *(lead_in * rate, 2 * design.size, rate),
    )
