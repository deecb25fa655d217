"""A teleoperation loop on the `Controller` itself, as users of a release have written it."""

import numpy as np

from support.field import rms
from support.servo import Servo, follow
from support.surprises import wandering

PROGRAM = """
from fce_dpc_ros import Controller

joints = {"n_inputs": 6, "n_outputs": 6, "rate_hz": 30, "input_min": -110, "input_max": 110}
servos = {"takes": "position", "radians_per_unit": 0.01745, "hold_on_fault": True}
correction = {"baseline_feedforward": 1, "max_correction": 5}
controller = Controller.from_parameters(joints | servos | correction)
for _ in ticks:  # one for each period
    command = controller.step(read_positions(), read_goal())
    if controller.safe_command is not None:  # There is none before the first valid reading.
        send(command)
"""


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
    exec(PROGRAM, names | {"read_goal": lambda: np.full(6, goals[state["tick"]])})
    errors, corrections = np.swapaxes(rows, 0, 1)
    alone = [follow(Servo(**each), goals).error[300:] for each in traits]
    assert len(rows) == len(goals) - 1 and abs(corrections).max() <= 5 + 1e-9
    assert rms(errors[300:]) < 0.3 * rms(alone)
