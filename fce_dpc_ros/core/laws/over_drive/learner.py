"""A drive has a model from its first reading: the prior, or what another law had learnt."""

import numpy as np

from ....arrays import Array, State
from ....errors import DataError
from ....settings.parameters import Settings
from ...learner import Learner
from ...model import Model
from .conversion import as_drive_model
from .model import DriveModel


class DriveLearner(Learner):
    has_converted = False  # whether the model was made from one with other coefficients

    def prepare(self, settings: Settings, output: Array) -> None:
        if self.model is None:
            self.model = DriveModel(settings, output)

    def seeks_hold(self, settings: Settings) -> bool:
        """The model itself leaves out the repeats of a slow sensor; see `readings`."""
        return False

    @staticmethod
    def model_for_log(settings: Settings, log: Array) -> Model:
        outputs = log[np.isfinite(log).all(axis=1), : settings.n_outputs]
        if len(outputs) < 2:
            raise DataError("the log has no whole rows; give a drive's commands and its readings")
        model = DriveModel(settings, outputs[0])
        model.learns_steps = True
        return model

    def adopt(self, settings: Settings, model: Model) -> None:
        """A model of another kind, or one with other terms, is converted."""
        self.has_converted = not (isinstance(model, DriveModel) and model.suits(settings))
        self.model = as_drive_model(settings, model) if self.has_converted else model

    @classmethod
    def from_state(cls, settings: Settings, state: State) -> Learner:
        learner = cls(settings)
        if saved := state.get("model"):
            kind = DriveModel if saved.get("kind") == DriveModel.KIND else Model
            learner.adopt(settings, kind.from_state(settings, saved))
        return learner
