"""Brings the state that an earlier release saved to today's form."""

import numpy as np

from ..arrays import State


def upgraded(state: State) -> State:
    """A part that is missing from the result starts afresh."""
    if "counts" in state:
        state = _from_version_1(state)
    return state if "mode" in state else _from_version_2(state)


def _from_version_1(state: State) -> State:
    handover, failures, frozen = state["counts"]
    return {
        **state,
        "parameters": {**state["parameters"], "predict_reference": False},
        "frozen": frozen,
        "pilot": {"handover": handover, "failures": failures},
        "target": {"setpoint": state["reference"]},
    }


def _from_version_2(state: State) -> State:
    """The model carries over whole. With a baseline it resumes as a correction, from zero."""
    command, pilot, authority = state["command"], state["pilot"], state.get("authority")
    unknown = np.full(state["parameters"]["n_outputs"], np.nan)
    latest, kept = state.get("unwrapped", unknown), ("handover", "failures", "planned_at")
    supervision: State = {}
    if authority:
        supervision = {"worth": {"handbacks": authority["handbacks"]}}
        supervision |= {"reviewed": 1} if authority["proven"] else {"watch": authority["watch"]}
    screen = {"glitches": state["glitches"]} if "glitches" in state else {}
    return {
        **state,
        "mode": "stopped" if state.get("stopped") else "starting",
        "stopped": state.get("stopped"),
        "flags": [state["frozen"], False, bool(np.isfinite(latest).all())],
        "part": 0 * command if authority else command,
        "output": np.nan_to_num(latest),
        "screen": {**screen, "latest": latest},
        "policy": {"wanted": command, **{name: pilot[name] for name in kept if name in pilot}},
        "pid": {"terms": np.array([authority["pid"]["integral"], 0 * command, unknown])}
        if authority
        else {},
        "supervision": supervision,
    }
