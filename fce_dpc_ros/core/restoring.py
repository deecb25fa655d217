"""Builds a pipeline from a saved state. Under another baseline, a new law takes over the model."""

from ..arrays import State
from ..settings.parameters import Settings
from .laws import law_for
from .pipeline import Pipeline


def _baseline(settings: Settings) -> object:
    return settings.baseline, settings.feedforward


def restored(state: State, saved: Settings, settings: Settings) -> Pipeline:
    """`saved` are the settings that the state was taken with."""
    if saved.corrects_a_drive and not settings.corrects_a_drive:
        from .laws.over_drive.conversion import as_arx  # It is compiled only if it is chosen.

        learner = law_for(settings).LEARNER(settings)
        if model := law_for(saved).LEARNER.from_state(saved, state["learner"]).model:
            learner.model = as_arx(settings, model)
    else:
        learner = law_for(settings).LEARNER.from_state(settings, state["learner"])
    kind = law_for(settings, learner.model)
    law = kind(settings, learner)
    if state["law"]["name"] != kind.NAME or _baseline(saved) != _baseline(settings):
        # A correction goes on from where it was, if it is added to the same baseline.
        kept = ("correction",) * (settings.has_baseline and _baseline(saved) == _baseline(settings))
        state = {**state, "law": {name: state["law"][name] for name in kept}}
        if model := law.learner.model:
            for output in list(model.masked):
                model.unmask(output)
    pipeline = Pipeline(law)
    pipeline.restore(state)
    return pipeline
