"""Brings the state that an earlier release saved to today's form."""

from ..arrays import State


def upgraded(state: State) -> State:
    """A part that is missing from the result starts afresh."""
    if "additions" in state:
        return state
    handover, failures, frozen = state["counts"]
    return {
        **state,
        "parameters": {**state["parameters"], "predict_reference": False},
        "additions": [],
        "frozen": frozen,
        "pilot": {"handover": handover, "failures": failures},
        "target": {"setpoint": state["reference"]},
    }
