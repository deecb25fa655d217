"""Builds a pipeline from a saved state. Under another baseline, a new law takes over the model."""

from ..arrays import State
from ..settings.parameters import Settings
from .laws import law_for
from .learner import Learner
from .pipeline import Pipeline


def _baseline(settings: Settings) -> object:
    return settings.baseline, settings.feedforward


def restored(state: State, saved: Settings, settings: Settings) -> Pipeline:
    """`saved` are the settings that the state was taken with."""
    kind = law_for(settings, Learner.from_state(settings, state["learner"]).model)
    law = kind(settings, kind.LEARNER.from_state(settings, state["learner"]))
    if state["law"]["name"] != kind.NAME or _baseline(saved) != _baseline(settings):
        state = {**state, "law": {}}
        if model := law.learner.model:
            for output in list(model.masked):
                model.unmask(output)
    pipeline = Pipeline(law)
    pipeline.restore(state)
    return pipeline
