"""The whole state of a pipeline, as plain data."""

import dataclasses

import numpy as np

from ..arrays import State
from ..settings.parameters import Settings
from ..storage.checkpoint import fill_arrays
from ..storage.stateful import Stateful
from .learner import Learner
from .modes import Mode
from .pipeline import Pipeline
from .status import Status


def _parts(stages: Pipeline) -> dict[str, Stateful]:
    names = "screen", "renewals", "target", "policy", "pid"
    return {name: part for name in names if (part := getattr(stages, name))}


def _completed(saved: State, fresh: State) -> State:
    return fresh | {
        name: _completed(value, fresh[name]) if isinstance(fresh.get(name), dict) else value
        for name, value in saved.items()
    }


def taken(stages: Pipeline) -> State:
    planner = stages.policy.planner
    return {
        "parameters": dataclasses.asdict(stages.settings),
        "learner": stages.learner.state(),
        "supervision": stages.supervision.state(),
        **{name: part.state() for name, part in _parts(stages).items()},
        **{name: getattr(stages, name).copy() for name in ("command", "part", "output")},
        "mode": stages.mode.value,
        "stopped": stages.stopped,
        "flags": [stages.frozen, stages.parked, stages.has_sent],
        "horizon": planner.horizon if planner else None,
        "random": stages.random.bit_generator.state,
    }


def restore(stages: Pipeline, state: State, saved: Settings) -> None:
    """A part that `state` lacks starts afresh. `saved` are the settings that it was taken with."""
    settings = stages.settings
    stages.learner = Learner.from_state(settings, state["learner"])
    model = stages.learner.model
    stages.supervision.resume(state["supervision"], settings, model)
    for name, part in _parts(stages).items():
        part.restore(_completed(state.get(name, {}), part.state()))
    arrays = {name: np.empty_like(getattr(stages, name)) for name in ("command", "part", "output")}
    fill_arrays(arrays, state)
    vars(stages).update(arrays)
    stages.frozen, stages.parked, stages.has_sent = state["flags"]
    stages.parked &= settings.stop_at_zero
    stages.mode, stages.random.bit_generator.state = Mode(state["mode"]), state["random"]
    if stopped := state["stopped"]:
        stages.stopped = Status(stopped[0]), stopped[1]
    if (saved.baseline, saved.feedforward) != (settings.baseline, settings.feedforward):
        stages.change_baseline()
    if model and state["horizon"]:
        stages.policy.prepare(settings, model, state["horizon"])
