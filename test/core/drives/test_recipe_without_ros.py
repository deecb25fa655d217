"""The recipe for a teleoperation loop, run as it is written."""

import re
from pathlib import Path

import numpy as np

from support.field import rms
from support.servo import Servo, follow
from support.surprises import wandering

RECIPES = Path(__file__).parents[3] / "docs" / "recipes.md"


def test_it_removes_most_of_the_lag_within_its_bound_and_waits_for_a_reading():
    traits = [{"rate": 30, "dead_s": 0.033 * (1 + k % 3), "quantum": 0.088} for k in range(6)]
    servos, goals, rows = [Servo(**each) for each in traits], wandering(30, 30, size=15), []
    state = {"tick": 0}

    def ticks():
        for state["tick"] in range(len(goals)):
            yield

    def read_positions():
        return [each.read() if state["tick"] else np.nan for each in servos]

    def send(command):
        goal = goals[state["tick"]]
        rows.append([[each.value - goal for each in servos], command - goal])
        for each, value in zip(servos, command, strict=True):
            each.advance(value)

    names = {"ticks": ticks(), "read_positions": read_positions, "send": send}
    (program,) = re.findall(r"```python\n(.*?)```", RECIPES.read_text("utf-8"), re.DOTALL)
    exec(program, names | {"read_goal": lambda: np.full(6, goals[state["tick"]])})
    errors, corrections = np.swapaxes(rows, 0, 1)
    alone = [follow(Servo(**each), goals).error[300:] for each in traits]
    assert len(rows) == len(goals) - 1 and abs(corrections).max() <= 5 + 1e-9
    assert rms(errors[300:]) < 0.3 * rms(alone)
