"""One run of one controller on one task, and its figures."""

from typing import Any, NamedTuple

import numpy as np

from fce_dpc_ros.arrays import Array

from .tasks import Task

LOST = 20  # spans away, a run ends, and is scored as if it had stayed there


class Score(NamedTuple):
    error: float  # mean square, of the true output against the wanted reference
    activity: float  # mean |Δu| a sample, in % of the range
    excursion: float  # furthest from the reference during the lead-in, in spans
    overshoot: float  # furthest past a reference that has stopped, in spans
    largest_move: float  # of |Δu|, in % of the range
    start_move: float  # the same during the lead-in


def run(task: Task, policy: Any, seed: int) -> tuple[Array, Array]:
    """The true outputs and the commands, lead-in included."""
    plant, outputs, commands = task.plant(seed, 1), [], []
    for reference in task.sent:
        outputs.append(plant.truth)
        if not abs(plant.truth).max() < LOST * task.span:
            outputs[-1] = 0 * plant.truth + LOST * task.span
            break
        commands.append(policy.step(plant.output, reference[None]))
        plant.advance(commands[-1])
    rows = np.arange(len(task.sent))
    return np.take(outputs, rows, 0, mode="clip"), np.take(commands, rows, 0, mode="clip")


def score(task: Task, outputs: Array, commands: Array) -> Score:
    errors, start = outputs - task.target, task.lead_in
    moves = np.sign(np.diff(task.target, axis=0, prepend=task.target[:1]))
    latest = np.maximum.accumulate(np.arange(len(moves))[:, None] * (moves != 0))
    past = errors * np.take_along_axis(moves, latest, axis=0) * (moves == 0)
    changes = 100 * abs(np.diff(commands, axis=0)) / (task.high - task.low)
    return Score(
        float((errors[start:] ** 2).sum(axis=1).mean()),
        float(changes[start:].mean()),
        float(abs(errors[:start]).max() / task.span),
        float(past[start:].max() / task.span),
        float(changes[start - 1 :].max()),
        float(changes[: start - 1].max()),
    )
