"""One run on one machine, in each of the ways that the controller is used."""

from typing import Any, NamedTuple

import numpy as np

from fce_dpc_ros.arrays import Array

from ..robots.rivals import BASELINE, CALM, rival
from ..robots.scoring import Score, run, score
from ..robots.tasks import Task
from ..robots.trial import controller_without, raised
from .tasks import ARMS, hardware_task

ALONE, SOFT, TUNED, THROUGH = "alone", "soft PID", "tuned PID", "reference passed through"


class Result(NamedTuple):
    ours: Score
    rival: Score
    alarms: dict[str, Any]


class PassThrough:
    def step(self, output: Array, reference: Array) -> Array:
        return reference[0]


class Metered:
    """Logs the effort of a drive that takes positions, in place of its command."""

    def __init__(self, task: Task) -> None:
        self._make, self.efforts = task.plant, []

    def __call__(self, seed: int, copies: int) -> Any:
        plant = self._make(seed, copies)
        advance = plant.advance

        def metered(command: Array) -> None:
            advance(command)
            self.efforts.append(getattr(plant, "effort", command / 2))

        plant.advance = metered
        return plant


def baseline_for(kind: str, number: int, use: str) -> dict[str, Any]:
    if use == ALONE:
        return {}
    if use == THROUGH:
        if kind == "base":
            return {"baseline_feedforward": 1, "max_correction": 0.1, "stop_at_zero": True}
        return {"baseline_feedforward": 1, "max_correction": 0.15, "hold_on_fault": True}
    p, i, d = rival(CALM if kind in ARMS else BASELINE, kind, number)[0][:3]
    hz, share = hardware_task(kind, number).hz, 1 / 3 if use == SOFT else 1.0
    # With a third of the bandwidth. A speed loop is of first order, and a position loop of second.
    p, i, d = (p, i, d) * share ** (np.array([[2], [3], [1]]) - (kind in ("gear motor", "base")))
    return {"baseline_p": p, "baseline_i": i * hz, "baseline_d": d / hz}


def _of_motors(task: Task, policy: Any) -> Score:
    meter = Metered(task)
    outputs, _ = run(task._replace(plant=meter), policy, 1)
    efforts = np.take(meter.efforts, np.arange(len(outputs)), 0, mode="clip")
    return score(task, outputs, efforts * (task.high - task.low))


def trial(
    kind: str, number: int, use: str, options: dict[str, Any] | None = None, without: str = ""
) -> Result:
    """Where the reference is passed through, the rival is the machine with no correction."""
    task = hardware_task(kind, number)
    parameters = {**task.parameters, "seed": number + 1, **baseline_for(kind, number, use)}
    controller = controller_without({**parameters, **(options or {})}, without)
    if use == THROUGH:
        ours, theirs = _of_motors(task, controller), _of_motors(task, PassThrough())
    else:
        ours = score(task, *run(task, controller, 1))
        theirs = rival(BASELINE if use == TUNED and kind not in ARMS else CALM, kind, number)[1]
    return Result(ours, theirs, raised(controller))
