"""Brings the state that an earlier release saved to today's form."""

from typing import Any

import numpy as np

from ..arrays import State
from ..settings.parameters import POSITION, SPEED, UNKNOWN_KIND
from ..settings.validation import resolve
from .named_fields import with_keys_renamed, with_named_fields

EARLIER_STREAM_FILTERS = 15


def upgraded(state: State) -> State:
    """A part that is missing from the result starts afresh."""
    if "counts" in state:
        state = _from_version_1(state)
    if "law" in state:
        state = _from_version_5(state)
    else:
        state = _from_version_3(state if "mode" in state else _from_version_2(state))
    return _without_old_stream(_with_offset(_with_kinds(with_named_fields(state))))


def _without_old_stream(state: State) -> State:
    """Formats 8 and 9 had fewer filters for a stream. A new bank settles within seconds."""
    reference = state["law"].get("reference", {})
    weights = reference.get("stream", {}).get("weights")
    if weights is None or weights.shape[1] != EARLIER_STREAM_FILTERS:
        return state
    reference = {name: part for name, part in reference.items() if name != "stream"}
    return {**state, "law": {**state["law"], "reference": reference}}


def _with_offset(state: State) -> State:
    """Up to format 8, a drive's last coefficient was a load that lasted.

    That is now the offset, and a load of zero comes after it.
    """
    model = state["learner"].get("model", {})
    if model.get("kind") != "step response" or "description" in model["drives"]:
        return state
    model = _with_one_more_coefficient(model)
    model["regressors"] = np.pad(model["regressors"], ((0, 0), (0, 1)), constant_values=1.0)
    law = state["law"]
    if backup := law.get("supervisor", {}).get("backup"):
        supervisor = {**law["supervisor"], "backup": _with_one_more_coefficient(backup)}
        law = {**law, "supervisor": supervisor}
    return {**state, "law": law, "learner": {**state["learner"], "model": model}}


def _with_one_more_coefficient(estimate: State) -> State:
    """Its mean and its variance are zero."""
    padded = dict(estimate)
    for name, axes in {"mean": 1, "last_mean": 1, "covariance": 2, "last_covariance": 2}.items():
        if name in estimate:
            others = estimate[name].ndim - axes
            padded[name] = np.pad(estimate[name], [(0, 0)] * others + [(0, 1)] * axes)
    return padded


def _with_kinds(state: State) -> State:
    """Up to format 6 there was no `takes`, and terms for gravity were on every joint or on none.

    Drives that had those terms were taken to be an arm in radians, and so they stay.
    """
    model = state["learner"].get("model", {})
    if model.get("kind") != "step response" or "drives" in model:
        return state
    parameters = state["parameters"]
    n = parameters["n_outputs"]
    # With several joints and a bound of 1 or more, this count was written as an array.
    has_gravity = int(model["known"]) > 0
    kinds = resolve(parameters).kinds
    if has_gravity and UNKNOWN_KIND in kinds:
        kinds = (POSITION,) * n
        parameters = {**parameters, "takes": kinds}
    drives = {
        "takes_position": [kind == POSITION for kind in kinds],
        "takes_speed": [kind == SPEED for kind in kinds],
        "radians_per_unit": [float(has_gravity)] * n,
    }
    learner = {**state["learner"], "model": {**model, "drives": drives}}
    return {**state, "parameters": parameters, "learner": learner}


def _from_version_5(state: State) -> State:
    """The law over a drive held the rows that `input_max_move` had kept waiting."""
    path = state["law"].get("path", {})
    if "waiting" not in path:
        return state
    pacer = {"waiting": path["waiting"], "place": path["place"]}
    return {**state, "target": {**state["target"], "pacer": pacer}}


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
    supervision = {"worth": {"handbacks": authority["handbacks"]}} if authority else {}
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


# Attributes that version 3 saved under other names.
_RENAMED = {
    "room": "step",
    "earned": "trust",
    "usual": "usual_surprise",
    "shaken": "extra_chatter",
    "leeway": "mean_errors",
    "sight": "stopping_distance",
    "restraints": "spells",
    "surprised": "share",
    "bends": "accelerations",
    "tempo": "samples_per_level",
    "beats": "levels",
    "full_beats": "full_levels",
}


def _renamed(part: Any) -> Any:
    return with_keys_renamed(part, _RENAMED)


def _from_version_3(state: State) -> State:
    """One pipeline ran every kind of control. Its parts go to the law that has them now."""
    settings, supervision = resolve(state["parameters"]), _renamed(state["supervision"])
    alone = "paper" if settings.is_algorithm_1 else "standalone"
    law = {
        **_renamed(state["policy"]),
        "name": "pid" if settings.has_baseline else alone,
        "wanted": state["part"],
        "correction": {"value": state["part"]},
        "pid": state.get("pid", {}),
        "benefit": {"handbacks": (supervision.get("worth") or {}).get("handbacks", 0)},
        "predictions": supervision,
        "response": supervision.get("response"),
        "horizon": state["horizon"],
        "random": state["random"],
    }
    flags = dict(zip(("frozen", "parked", "has_sent"), state["flags"], strict=True))
    state = {**state, "screen": _renamed(state["screen"])}
    parts = {"law": law, "learner": _renamed(state["learner"]), "trip": supervision.get("trip", {})}
    return state | flags | parts
