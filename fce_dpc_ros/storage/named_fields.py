"""Up to format 6, some state was in arrays with a row for each quantity, or under other names."""

from typing import Any

import numpy as np

from ..arrays import Array, State

_KEYS = {"objection": "fade_reason", "patience": "longest_interval", "pull": "filter_gain"}
_USAGE = ("at_bound", "squared_error", "squared_error_at_bound")
_SCORE = ("with_correction", "without_correction", "effect", "scored_s", "wait_s", "failures")
_SENSOR = ("latest", "age", "hold", "count", "total")
_JOINT = (
    *("unfiltered_load", "load_activity", "shortfall", "clamp_s", "recovery_s", "rest_s"),
    *("rest_output", "aim", "stuck_samples", "blocked_output", "anchor", "side", "onset_command"),
    *("ignoring_s", "needs_backup", "far_share", "static_offset", "static_slope"),
)


def with_named_fields(state: State) -> State:
    """A state that has the names already comes back as it is."""
    state = with_keys_renamed(state, _KEYS)
    law = _with_named_parts(state["law"])
    if "earlier" in law:
        law = _drive_law(law)
    learner = state["learner"]
    if "teaches" in learner.get("model", {}):
        learner = {**learner, "model": _drive_model(learner["model"])}
    return {**state, "law": law, "learner": learner}


def with_keys_renamed(part: Any, new_keys: dict[str, str]) -> Any:
    """At any depth. `new_keys` gives the new key for each old one."""
    if isinstance(part, list):
        return [with_keys_renamed(each, new_keys) for each in part]
    if not isinstance(part, dict):
        return part
    return {new_keys.get(key, key): with_keys_renamed(each, new_keys) for key, each in part.items()}


def _named(fields: tuple[str, ...], rows: Array) -> State:
    return dict(zip(fields, rows, strict=True))


def _renamed(part: State, **old_names: str) -> State:
    new_names = {old: new for new, old in old_names.items()}
    return {new_names.get(name, name): value for name, value in part.items()}


def _with_named_parts(part: State) -> State:
    """The parts that several laws have, at any depth."""
    result = {}
    for name, value in part.items():
        if isinstance(value, dict):
            value = _with_named_parts(value)
            if name == "freezes":
                value = _renamed(value, changes_in_a_row="lively", reversals="turns")
            elif name in ("benefit", "check") and "state" in value:
                value = {"scores": _named(_SCORE, value["state"])}
        elif name == "usage":
            value = _named(_USAGE, value)
        result[name] = value
    return result


def _drive_law(law: State) -> State:
    path = _renamed(law["path"], wanted_delay="wanted")
    path["travel"] = _named(("direction", "position"), path["directions"])
    return {
        **{name: law[name] for name in ("name", "failures", "horizon", "random", "correction")},
        "reference": {"forecast": law["forecast"], "is_preview": law["is_known"]},
        "path": path,
        "supervisor": _supervisor(law),
        "schedule": {"corrections": law["planned"], "age": law["age"], "reference": law["rows"]},
        "last_baselines": law["earlier"][:2],
        "earlier_correction": law["earlier"][2],
    }


def _supervisor(law: State) -> State:
    """Each joint's mode follows at the next plan."""
    supervisor = {
        "tasks": {"is_planned": law["trust"]},
        "corrections": law["effects"],
        "benefit": law["benefit"],
        "echo": _renamed(law["echo"], references="last", outputs_at_changes="gaps"),
        "freezes": law["freezes"],
    }
    if guards := law["guards"]:
        supervisor["joints"] = _named(_JOINT, guards["rows"]) | {"is_out_of_range": law["is_cut"]}
        supervisor["blocks"] = int(guards["alarms"])
        supervisor["backup"] = _renamed(guards, age_s="age")
    return supervisor


def _drive_model(model: State) -> State:
    from_commands = model["rows"].shape[1] - model["context"].shape[1] - 1
    return _renamed(model, path_regressors="context", regressors="rows", learning="teaches") | {
        "noise": model["noises"][0],
        "least_noise": model["noises"][1],
        "learning": model["teaches"].astype(np.int64).tolist(),
        "readings": {
            "sensors": _named(_SENSOR, model["sensor"]),
            "sums": model["sums"][:, :from_commands],
        },
        "counts": model["counts"][:3],
        "history": model["counts"][3:],
    }
